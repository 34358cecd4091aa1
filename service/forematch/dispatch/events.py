"""Follows a session's events.

Readers poll through a few connections of their own, and hold none while they wait or while their client
is slow, so they cannot starve dispatch. Those that are up to date with one session share each poll.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, Set
from functools import partial
from typing import NamedTuple

from forematch.dispatch.tasks import SharedTasks, Tasks
from forematch.problems import Problem
from forematch.settings import Settings
from forematch.store.database import Database
from forematch.store.events import KINDS, Event, EventPage
from forematch.store.reader import Reader

CONNECTIONS = 2
EVENTS_A_READ = 500
POLL_SECONDS = 0.05
QUIET_SECONDS = 10.0  # A stream that has had no event for so long gets an empty batch, to keep it open.


class _Question(NamedTuple):
    """What a reader wants next. Those that want the same share a poll."""

    session_id: str
    after: int
    wants_updates: bool  # Whether it reads `server_updated`, which most events are.


class _Answer(NamedTuple):
    """What one read found."""

    token: str  # Of the session that has the id now.
    page: EventPage | None  # None if that session has had no event with the reader's id.


class Events:
    """A worker's event streams."""

    def __init__(self, settings: Settings, tasks: Tasks) -> None:
        self._database = Database(settings, CONNECTIONS)
        self._limit = settings.max_event_readers
        self._readers = 0
        self._polls = SharedTasks[_Question, _Answer](tasks)
        self._closing = False

    async def open(self, session_id: str, after: int | None, kinds: Set[str]) -> AsyncGenerator[list[Event]]:
        """Batches of such events after the id `after`, or of all that are kept; empty when it is quiet."""
        reader = Reader(self._database, session_id)
        await reader.description()
        if self._readers >= self._limit:
            detail = f"{self._limit} event streams are open, the limit (FOREMATCH_MAX_EVENT_READERS)."
            raise Problem("overloaded", detail)
        return self._follow(session_id, reader.token, after, kinds)

    async def _read(self, question: _Question) -> _Answer:
        reader = Reader(self._database, question.session_id)
        page = await reader.events(question.after, EVENTS_A_READ, updates=question.wants_updates)
        return _Answer(reader.token, page)

    async def _poll(self, question: _Question) -> _Answer:
        await asyncio.sleep(POLL_SECONDS)
        return await self._read(question)

    async def _read_after_a_pause(self, question: _Question) -> _Answer:
        return await self._polls.join(question, partial(self._poll, question))

    async def _follow(
        self, session_id: str, token: str, after: int | None, kinds: Set[str]
    ) -> AsyncGenerator[list[Event]]:
        self._readers += 1
        try:
            yield []
            spoke_at = time.monotonic()
            read = self._read
            while not self._closing:
                answer = await read(_Question(session_id, after or 0, "server_updated" in kinds))
                page = answer.page
                if page is None or answer.token != token:
                    yield [Event(0, "gap", {"reason": "unknown_event_id", "missed": None})]
                    token = answer.token
                    after = None
                    continue
                if after is not None and page.missed:
                    missed = page.missed if kinds >= set(KINDS) else None
                    yield [Event(page.start_id, "gap", {"reason": "past_retention", "missed": missed})]
                events = [event for event in page.events if event.kind in kinds]
                if events or time.monotonic() - spoke_at > QUIET_SECONDS:
                    yield events
                    spoke_at = time.monotonic()
                after = page.end_id
                read = self._read if len(page.events) == EVENTS_A_READ else self._read_after_a_pause
        except Problem as problem:
            yield [Event(None, "end", problem.document())]
        finally:
            self._readers -= 1

    def end_streams(self) -> None:
        self._closing = True

    async def close(self) -> None:
        await self._database.close()
