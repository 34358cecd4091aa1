"""Reads, lists and deletes sessions, and erases those that have expired."""

import asyncio
import logging
from contextlib import suppress
from typing import NamedTuple

from forematch.dispatch.sessions.available import AvailableCounter
from forematch.dispatch.sessions.showing import show_session
from forematch.dispatch.views.cache import Views
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.directory import SWEEP_BATCH, Directory, Entry
from forematch.store.loader import LEASE_MS
from forematch.store.reader import Json, Reader, Snapshot

logger = logging.getLogger(__name__)

LONGEST_ID = 128  # The service's own scratch sessions have longer ids, which no client can name.
SWEEP_SECONDS = 0.5


class Listed(NamedTuple):
    """One session in the list of them all."""

    position: bytes  # The list goes on after this.
    session: Json


class Sessions:
    """The sessions that exist, as the API shows them."""

    def __init__(self, database: Database, views: Views) -> None:
        self._database = database
        self._views = views
        self._directory = Directory(database)
        self._counter = AvailableCounter(database, views)

    async def get(self, session_id: str) -> Json:
        return await self.show(session_id, await Reader(self._database, session_id).snapshot())

    async def show(self, session_id: str, snapshot: Snapshot) -> Json:
        return await self._counter.corrected(show_session(session_id, snapshot))

    async def page(self, after: bytes, limit: int) -> list[Listed]:
        """Up to `limit` sessions, in the order of their ids."""
        found: list[Listed] = []
        while len(found) < limit and (entries := await self._directory.page(after, limit - len(found))):
            for entry in entries:
                after = entry.pack()
                if session := await self._listed(entry):
                    found.append(Listed(after, session))
        return found

    async def delete(self, session_id: str) -> None:
        entry = Entry(session_id, (await Reader(self._database, session_id).snapshot()).token)
        await self._directory.schedule(entry, LEASE_MS)  # In case this worker dies before the last step.
        await self._database.on_session("delete", *entry, confirm=True)
        with suppress(Problem):
            await self._directory.strike(entry)
        self._views.drop(session_id)
        logger.info("Session deleted", extra={"session_id": session_id})

    async def sweep_forever(self) -> None:
        while True:
            with suppress(Problem):
                if await self._directory.sweep() == SWEEP_BATCH:
                    continue  # There may be more.
            await asyncio.sleep(SWEEP_SECONDS)

    async def _listed(self, entry: Entry) -> Json | None:
        """None for an entry whose session has gone, or is none of a client's business."""
        try:
            snapshot = await Reader(self._database, entry.session_id).snapshot()
        except Problem as problem:
            if problem.code not in ("session_not_found", "unsupported_format"):
                raise
            return None
        if snapshot.token != entry.token or len(entry.session_id) > LONGEST_ID:
            return None
        return await self._counter.corrected(show_session(entry.session_id, snapshot), is_listed=True)
