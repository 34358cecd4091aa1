"""The directory's reminders to look at a session's timers, which keep a timer alive when its worker is not.

A session's timers are in its own keys, and may be on another Cluster shard than the reminders, so the two
cannot change in one step. Instead a reminder always comes first:

- The script takes a client's operation only while a reminder that its worker has set is yet to come.
- Whoever takes up a reminder looks at the session, sets one for its next timer, and only then strikes it out.

So a session that has a timer always has a reminder, and one that has none soon costs nothing.
"""

from typing import Any, NamedTuple

from forematch.store.database import Database
from forematch.store.keys import REMINDERS_KEY
from forematch.store.pool import Argument
from forematch.store.scripts import script

COVERED_MS = 2000  # How long one reminder covers a worker's operations on a session.
_LEAVE_ALONE_MS = 2000  # A reminder that has been taken up is due again after this, unless it is struck out.


class Reminder(NamedTuple):
    """A reminder that has fallen due."""

    packed: bytes  # Its first time, a space, and the session's id.

    @property
    def session_id(self) -> str:
        return self.packed.partition(b" ")[2].decode()


class Reminders:
    """Sets reminders, and hands each one that is due to a single worker."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def _run(self, *args: Argument, confirm: bool = False) -> Any:
        return await self._database.run(script("reminders"), [REMINDERS_KEY], args, confirm=confirm)

    async def add(self, session_id: str, due_in_ms: float) -> None:
        await self._run("add", session_id, round(due_in_ms), confirm=True)

    async def strike(self, reminder: Reminder) -> None:
        await self._run("strike", reminder.packed)

    async def take_due(self, most: int) -> list[Reminder]:
        return [Reminder(packed) for packed in await self._run("due", most, _LEAVE_ALONE_MS)]
