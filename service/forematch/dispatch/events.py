"""Follows a session's events.

Readers poll through a few connections of their own, and hold none while they wait or while their client
is slow, so they cannot starve dispatch. Those that are up to date with one session share each poll.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, Sequence, Set
from functools import partial
from typing import NamedTuple

from forematch.dispatch.tasks import SharedTasks, Tasks
from forematch.problems import Problem
from forematch.settings import Settings
from forematch.store.database import Database
from forematch.store.events import FLEET_KINDS, KINDS, Event, EventPage
from forematch.store.reader import Reader

CONNECTIONS = 2
EVENTS_A_READ = 500
MOST_READS_A_PAGE = 20  # A reader of a rare kind may get an empty page, and then asks for the next.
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
    kinds: Sequence[str]  # Those that its events can have had so far.


class Page(NamedTuple):
    """The events that one poll of a client's gets."""

    events: list[Event]
    after: int  # The id from which to go on.
    has_more: bool


class _Follower:
    """One reader's place in a session's events."""

    def __init__(self, session_id: str, token: str, after: int | None, kinds: Set[str]) -> None:
        """With None for `after`, it starts from the oldest event that is kept, and so has missed none."""
        self._session_id = session_id
        self._token = token
        self._kinds = kinds
        self.after = after
        self.is_behind = True  # Whether the last read may have left events unread.

    @property
    def question(self) -> _Question:
        return _Question(self._session_id, self.after or 0, "server_updated" in self._kinds)

    def take(self, answer: _Answer) -> list[Event]:
        """Moves past what a read has found. Returns the events that are wanted, after any gap."""
        page = answer.page
        if page is None or answer.token != self._token:
            self._token = answer.token
            self.after = None
            self.is_behind = True
            return [Event(0, "gap", {"reason": "unknown_event_id", "missed": None})]

        events = [event for event in page.events if event.kind in self._kinds]
        if self.after is not None and page.missed:
            missed = page.missed if self._kinds >= set(answer.kinds) else None
            events.insert(0, Event(page.start_id, "gap", {"reason": "past_retention", "missed": missed}))
        self.after = page.end_id
        self.is_behind = len(page.events) == EVENTS_A_READ
        return events


class Events:
    """A worker's readers of events, who hold a stream open or ask for pages."""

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
        self._check_room()
        return self._follow(_Follower(session_id, reader.token, after, kinds))

    async def page(
        self, session_id: str, after: int | None, kinds: Set[str], limit: int, wait_seconds: float
    ) -> Page:
        """Up to `limit` such events. With none yet, it waits for one as long as it may."""
        gives_up_at = time.monotonic() + wait_seconds
        answer = await self._read(_Question(session_id, after or 0, "server_updated" in kinds))
        follower = _Follower(session_id, answer.token, after, kinds)
        events = follower.take(answer)
        for _ in range(MOST_READS_A_PAGE - 1):
            if len(events) < limit and follower.is_behind:
                events += follower.take(await self._read(follower.question))
        if not events and wait_seconds:
            events = await self._wait_for_events(follower, gives_up_at)
        if len(events) > limit:
            return Page(events[:limit], events[limit - 1].id or 0, has_more=True)
        return Page(events, follower.after or 0, follower.is_behind)

    def _check_room(self) -> None:
        if self._readers >= self._limit:
            detail = f"{self._limit} readers are following events, the limit (FOREMATCH_MAX_EVENT_READERS)."
            raise Problem("overloaded", detail)

    async def _read(self, question: _Question) -> _Answer:
        reader = Reader(self._database, question.session_id)
        page = await reader.events(question.after, EVENTS_A_READ, updates=question.wants_updates)
        return _Answer(reader.token, page, KINDS if reader.ledger.ride_events else FLEET_KINDS)

    async def _poll(self, question: _Question) -> _Answer:
        await asyncio.sleep(POLL_SECONDS)
        return await self._read(question)

    async def _read_on(self, follower: _Follower) -> list[Event]:
        """A follower that is up to date pauses first."""
        question = follower.question
        if follower.is_behind:
            return follower.take(await self._read(question))
        return follower.take(await self._polls.join(question, partial(self._poll, question)))

    async def _wait_for_events(self, follower: _Follower, gives_up_at: float) -> list[Event]:
        self._check_room()
        self._readers += 1
        try:
            events: list[Event] = []
            while not events and not self._closing and time.monotonic() < gives_up_at:
                events = await self._read_on(follower)
            return events
        finally:
            self._readers -= 1

    async def _follow(self, follower: _Follower) -> AsyncGenerator[list[Event]]:
        self._readers += 1
        try:
            yield []
            spoke_at = time.monotonic()
            while not self._closing:
                events = await self._read_on(follower)
                if events or time.monotonic() - spoke_at > QUIET_SECONDS:
                    yield events
                    spoke_at = time.monotonic()
        except Problem as problem:
            yield [Event(None, "end", problem.document())]
        finally:
            self._readers -= 1

    def end_streams(self) -> None:
        self._closing = True

    async def close(self) -> None:
        await self._database.close()
