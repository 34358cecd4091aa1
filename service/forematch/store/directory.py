"""The list of sessions, and the sweeping of those that expire or were never finished.

A session is entered here before its first key is written and struck out after its last is erased,
so a crash at any point leaves something for the sweeper to find.
"""

import sys
from typing import Any, NamedTuple

from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.keys import DIRECTORY_KEYS
from forematch.store.pool import Argument
from forematch.store.scripts import script

NEVER = -1  # In place of the time until a look.
SWEEP_BATCH = 100
SWEEP_AGAIN_MS = 10_000


class Entry(NamedTuple):
    """A session in the directory. The token tells it from any other that has had its id."""

    session_id: str
    token: str

    def pack(self) -> bytes:
        return f"{self.session_id}\0{self.token}".encode()

    @classmethod
    def unpack(cls, data: bytes) -> "Entry":
        session_id, _, token = data.decode().rpartition("\0")
        return cls(session_id, token)


class Directory:
    """Lists every session, with the time at which the sweeper should next look at it."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def _run(self, *args: Argument, confirm: bool = False) -> Any:
        return await self._database.run(script("directory"), DIRECTORY_KEYS, args, confirm=confirm)

    async def enter(self, entry: Entry, look_in_ms: int, limit: int = sys.maxsize) -> bool:
        """Returns False if the directory already has `limit` entries."""
        (had_room,) = await self._run("enter", entry.pack(), look_in_ms, limit, confirm=True)
        return bool(had_room)

    async def schedule(self, entry: Entry, look_in_ms: int) -> None:
        await self._run("schedule", entry.pack(), look_in_ms)

    async def strike(self, entry: Entry) -> None:
        await self._run("strike", entry.pack())

    async def page(self, after: bytes, limit: int) -> list[Entry]:
        found = await self._database.run(script("list"), DIRECTORY_KEYS, (after, limit))
        return [Entry.unpack(data) for data in found]

    async def sweep(self) -> int:
        """Look at the entries that are due, and return how many there were."""
        due = await self._run("due", SWEEP_BATCH, SWEEP_AGAIN_MS)
        for entry in map(Entry.unpack, due):
            try:
                verdict, *details = await self._database.on_session("sweep", *entry)
            except Problem as problem:
                if problem.passing:
                    raise
                continue  # One that is damaged, or of a newer format, must not hold up the rest.
            if verdict == b"gone":
                await self.strike(entry)
            elif verdict == b"permanent":
                await self.schedule(entry, NEVER)
            else:
                (look_in_ms,) = details
                await self.schedule(entry, look_in_ms)
        return len(due)
