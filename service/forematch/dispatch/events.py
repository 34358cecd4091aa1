"""Follows a session's events.

Readers poll through a few connections of their own, and hold none while they wait or while their client
is slow, so they cannot starve dispatch. Those that are up to date with one session share each poll.
"""

import asyncio
import time
from collections.abc import AsyncGenerator

from forematch.problems import Problem
from forematch.settings import Settings
from forematch.store.database import Database
from forematch.store.reader import Reader
from forematch.store.records import Event

CONNECTIONS = 2
EVENTS_A_READ = 500
POLL_SECONDS = 0.05
QUIET_SECONDS = 10.0


class Events:
    def __init__(self, settings: Settings) -> None:
        self._database = Database(settings, CONNECTIONS)
        self._limit = settings.max_event_readers
        self._readers = 0
        self._polls: dict[tuple[str, int], asyncio.Task[list[Event] | Problem]] = {}
        self._closing = False

    async def open(self, session_id: str, after: int | None) -> AsyncGenerator[list[Event]]:
        """Batches of the events after number `after`, or of all that are kept; empty when it is quiet."""
        reader = Reader(self._database, session_id)
        await reader.description()
        if self._readers >= self._limit:
            detail = f"{self._limit} event streams are open, the limit (FOREMATCH_MAX_EVENT_READERS)."
            raise Problem("overloaded", detail)
        return self._follow(reader, after)

    async def _poll(self, reader: Reader, after: int) -> list[Event] | Problem:
        try:
            await asyncio.sleep(POLL_SECONDS)
            return await reader.events(after, EVENTS_A_READ)
        except Problem as problem:
            return problem
        finally:
            # Not in a callback: a reader that joined a finished poll would spin without ever yielding.
            del self._polls[reader.token, after]

    async def _next(self, reader: Reader, after: int) -> list[Event]:
        key = (reader.token, after)
        if key not in self._polls:
            self._polls[key] = asyncio.create_task(self._poll(reader, after))
        found = await asyncio.shield(self._polls[key])
        if isinstance(found, Problem):
            raise found.adding()
        return found

    async def _follow(self, reader: Reader, after: int | None) -> AsyncGenerator[list[Event]]:
        self._readers += 1
        try:
            yield []
            if after is not None and after > reader.ledger.events:  # From an earlier session of this id.
                yield [Event(0, "gap", {"reason": "unknown_event_id", "missed": None})]
                after = None
            spoke, behind = time.monotonic(), True
            while not self._closing:
                last = after or 0
                events = await (reader.events(last, EVENTS_A_READ) if behind else self._next(reader, last))
                behind = len(events) == EVENTS_A_READ
                if events and after is not None and (missed := events[0].number - after - 1):
                    yield [Event(after + missed, "gap", {"reason": "past_retention", "missed": missed})]
                if events or time.monotonic() - spoke > QUIET_SECONDS:
                    yield events
                    spoke = time.monotonic()
                after = events[-1].number if events else last
        except Problem as problem:
            yield [Event(-1, "end", problem.document())]
        finally:
            self._readers -= 1

    def end_streams(self) -> None:
        self._closing = True

    async def close(self) -> None:
        await self._database.close()
