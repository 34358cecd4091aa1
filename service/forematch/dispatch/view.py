"""A worker's view of one session: a copy of its fleet that follows the log. Losing one loses nothing."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from forematch.dispatch.tasks import Tasks
from forematch.dispatch.view_fleet import PricedSearch, ViewFleet
from forematch.matching.prices import PriceField
from forematch.matching.spaces import Ints
from forematch.store.fleet_copy import FleetCopy
from forematch.store.log import Changes, News, latest_rows, row_type

T = TypeVar("T")

NUMBERS_A_STEP = 4000  # Coordinates of servers that can be priced in a few milliseconds.
TAKEN_AT_ONCE = 16  # Assignments are applied this many at a time. Until then Redis passes over their servers.
BYTES_BESIDES = 60_000  # Two price fields, and Python's objects.
FARTHEST = 2.0  # A server that has moved this many times as far as it was ranked at is passed over.
LEFTOVERS = 1000  # Servers that have left and sets of tags that nobody has, besides one for each server.


async def _run(work: Callable[[], T], *, is_long: bool) -> T:
    return await asyncio.to_thread(work) if is_long else work()


class View:
    def __init__(self, copy: FleetCopy, fleet: ViewFleet, started: float, tasks: Tasks) -> None:
        self.config, self.form, self.cursor, self.fleet = (
            copy.config,
            copy.ledger.form,
            copy.cursor,
            fleet,
        )
        self.token = copy.token
        self.synced_at = started  # It has every change that was acknowledged before this time.
        self.contended = False  # Whether the last call found it behind.
        self.calm_calls = 0  # How many in a row have not.
        self.lost = False  # Whether it must be loaded again.
        self.version = 0  # While this stays the same, servers only leave the order in which it ranks them.
        self._tasks = tasks
        self._step = NUMBERS_A_STEP // copy.ledger.space.dimension
        self._row_size = row_type(self.form).itemsize
        self.speed = copy.speed  # 0 if the session has none.
        self.cursor.clock, self._clock_read = copy.clock, time.monotonic()
        self._goal: tuple[int, float, float, float] | None = None
        self._unapplied: deque[Changes] = deque()
        self._applied_to = self._needed_to = self.cursor.position
        self._field = fleet.search.field
        self._renewal: asyncio.Task[None] | None = None
        self._since_renewal: deque[Ints] | None = None

    @classmethod
    async def of(cls, copy: FleetCopy, started: float, tasks: Tasks) -> "View":
        fleet = await _run(partial(ViewFleet, copy), is_long=copy.rows["location"].size > NUMBERS_A_STEP)
        return cls(copy, fleet, started, tasks)

    @property
    def nbytes(self) -> int:
        return BYTES_BESIDES + self.fleet.nbytes

    @property
    def clock(self) -> float:
        """The session's time, as rows count it. A real clock is a little behind the script's."""
        since = 0.0 if self.config.manual else 1000 * (time.monotonic() - self._clock_read)
        return self.cursor.clock + since

    @property
    def oldest(self) -> float:
        """The earliest report that counts. The script checks for itself."""
        return self.clock - self.config.max_age if self.config.max_age else -math.inf

    def farthest(self, distance: float) -> float:
        """How far a server that was ranked at this distance may be when it is sent."""
        return FARTHEST * distance + 1e-6 * (self.form == 0)

    @property
    def is_settled(self) -> bool:
        """Whether it may rank. A large fleet goes on with the last plan's prices until it has the next's."""
        waits = self.config.blocking or self.fleet.count <= self._step
        return self._applied_to >= self._needed_to and not (
            waits and self._field is not self.fleet.search.field
        )

    @property
    def lacks_pages(self) -> bool:
        """Whether the log went on past the last page that it was sent."""
        return self._goal is not None

    def follow(self, news: News, sent_at: float, *, ran_out: bool = False) -> None:
        """Take in the reply to a call that carried this view's cursor, in which a shortlist `ran_out`."""
        ledger, cursor = news.ledger, self.cursor
        littered = max(self.fleet.count, len(self.fleet.tag_sets)) > 2 * ledger.records + LEFTOVERS
        if news.entries is None or ledger.form != self.form or littered:
            self.lost = True
            return
        self._unapplied += cursor.advance(news.entries)
        if (
            ledger.changed_at > self._applied_to
            or cursor.position - self._applied_to >= TAKEN_AT_ONCE
            or ran_out
        ):
            self._needed_to = cursor.position
        self.contended = bool(news.behind)
        self.calm_calls = 0 if news.behind else self.calm_calls + 1
        if news.field is not None and cursor.note_plan(ledger):
            self._field = PriceField.from_bytes(news.field)
        # The log comes a page at a time, and its end may keep moving away.
        for goal in filter(None, (self._goal, (ledger.position, sent_at, news.clock, time.monotonic()))):
            position, since, clock, read_at = goal
            self._goal = goal if position > cursor.position else None
            if self._goal:
                break
            if since > self.synced_at:
                self.version += self.config.manual and clock != cursor.clock
                self.synced_at, cursor.clock, self._clock_read = since, clock, read_at

    def step(self) -> None:
        """Apply some of what it has been sent."""
        if self._applied_to < self._needed_to:
            self._apply_some()
        search = self.fleet.search
        if not self._renewal and (search.field is not self._field or search.is_worn):
            self._renewal = self._tasks.start(self._renew())

    async def settle(self, *, wholly: bool = False) -> None:
        """Get ready to rank, in steps between which other calls are answered. `wholly` leaves nothing out."""
        if wholly:
            self._needed_to = self.cursor.position
        while True:
            self.step()
            if self.is_settled:
                return
            waits = self._renewal if self._applied_to >= self._needed_to else None
            await (asyncio.shield(waits) if waits else asyncio.sleep(0))

    def _apply_some(self) -> None:
        some, last = [], self._applied_to + self._step
        while self._unapplied and self._applied_to < last:
            some.append(self._unapplied.popleft())
            self._applied_to += len(some[-1].rows) // self._row_size
        try:
            servers, any_available = self.fleet.apply(latest_rows(self.form, some), some)
        except BaseException:
            self.lost = True
            raise
        self.version += any_available
        if self._since_renewal is not None:
            self._since_renewal.append(servers)

    async def _renew(self) -> None:
        """Give the search a new index and the latest plan. The old one serves meanwhile."""
        old, backlog = self.fleet.search, deque[Ints]()
        reprice, self._since_renewal = old.field is not self._field, backlog
        try:
            arrays = (old.points.copy(), old.prices.copy(), old.turns.copy())
            make = partial(PricedSearch, old.space, self._field, *arrays, reprice=reprice)
            search = await _run(make, is_long=self.fleet.count > self._step)
            while backlog:
                some = backlog.popleft()
                while backlog and len(some) < self._step:
                    some = np.concatenate([some, backlog.popleft()])
                search.copy_from(old, some)
                if backlog:
                    await asyncio.sleep(0)
            self.fleet.search = search
            self.version += reprice
        finally:
            self._renewal = self._since_renewal = None
