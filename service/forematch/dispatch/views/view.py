"""A worker's view of one session: a copy of its fleet that follows the log. Losing one loses nothing.

Changes reach a view in two steps. `follow` takes them in from a reply of the script, and `settle` applies
them to the arrays, a few at a time so that other calls are answered in between.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from forematch.dispatch.tasks import Tasks
from forematch.dispatch.travel.by_speed import BySpeed
from forematch.dispatch.views.availability import Availability
from forematch.dispatch.views.fleet import ViewFleet
from forematch.dispatch.views.priced_search import PricedSearch
from forematch.matching.prices import PriceField
from forematch.matching.spaces import Ints
from forematch.store.fleet_copy import FleetCopy
from forematch.store.log import Changes, News, latest_rows, row_type

T = TypeVar("T")

COORDINATES_A_STEP = 4000  # Servers with this many between them can be priced in a few milliseconds.
# Assignments are applied this many at a time, which is much cheaper. Until then the script passes over the
# servers that they took.
ASSIGNMENTS_AT_ONCE = 16
BYTES_BESIDES_THE_FLEET = 60_000  # Two price fields, and Python's objects.
# A view is loaded again once it has this many servers or sets of tags beyond twice the session's servers.
MOST_LEFTOVERS = 1000


class _LogEnd(NamedTuple):
    """Where a reply said that the log ended, and when. A view that reaches it is synced as of then."""

    position: int
    asked_at: float  # Like `answered_at`, by `time.monotonic`.
    answered_at: float
    clock_ms: float


async def _run(work: Callable[[], T], *, is_long: bool) -> T:
    return await asyncio.to_thread(work) if is_long else work()


class View:
    """A copy of one session's fleet, with what is known of how current it is."""

    def __init__(self, copy: FleetCopy, fleet: ViewFleet, synced_at: float, tasks: Tasks) -> None:
        self.config = copy.config
        self.form = copy.ledger.form
        self.token = copy.token  # It tells the session from any other of the same id.
        self.by_speed = BySpeed(copy.speed)
        self.fleet = fleet
        self.cursor = copy.cursor
        self.cursor.clock = copy.clock

        self.synced_at = synced_at  # It has every change that was acknowledged before this time.
        self.was_behind = False  # Whether the last call found that it lacked a change.
        self.calls_up_to_date = 0  # How many calls in a row have found that it did not.
        self.is_lost = False  # Whether it must be loaded again.
        self.version = 0  # It rises with each change to the view that could move a server up in a ranking.

        self._tasks = tasks
        self._servers_a_step = COORDINATES_A_STEP // copy.ledger.space.dimension
        self._row_bytes = row_type(self.form).itemsize
        self._clock_read_at = time.monotonic()
        self._unreached_end: _LogEnd | None = None
        self._unapplied: deque[Changes] = deque()
        self._applied_to = self.cursor.position
        self._needed_to = self.cursor.position  # It may not rank until it has applied the log this far.
        self._latest_field = fleet.search.field
        self._renewal: asyncio.Task[None] | None = None
        self._changed_in_renewal: deque[Ints] | None = None

    @classmethod
    async def of(cls, copy: FleetCopy, synced_at: float, tasks: Tasks) -> "View":
        is_long = copy.rows["location"].size > COORDINATES_A_STEP
        return cls(copy, await _run(partial(ViewFleet, copy), is_long=is_long), synced_at, tasks)

    @property
    def nbytes(self) -> int:
        return BYTES_BESIDES_THE_FLEET + self.fleet.nbytes

    @property
    def availability(self) -> Availability:
        """The rule as it stands now. A real clock is a little behind the script's."""
        since_read_ms = 0.0 if self.config.manual else 1000 * (time.monotonic() - self._clock_read_at)
        return Availability.of(self.config, self.cursor.clock + since_read_ms)

    @property
    def is_settled(self) -> bool:
        """Whether it may rank. A large fleet goes on with the last plan's prices until it has the next's."""
        if self._applied_to < self._needed_to:
            return False
        if self._latest_field is self.fleet.search.field:
            return True
        return not self.config.blocking and self.fleet.count > self._servers_a_step

    @property
    def lacks_pages(self) -> bool:
        """Whether the log went on past the last page that it was sent."""
        return self._unreached_end is not None

    def follow(self, news: News, asked_at: float) -> None:
        """Take in the reply to a call that carried this view's cursor, and was sent at `asked_at`."""
        ledger = news.ledger
        kept = max(self.fleet.count, len(self.fleet.tag_sets))
        is_littered = kept > 2 * ledger.records + MOST_LEFTOVERS
        if news.entries is None or ledger.form != self.form or is_littered:
            self.is_lost = True
            return

        self._unapplied += self.cursor.advance(news.entries)
        has_only_assignments = ledger.changed_at <= self._applied_to
        if not has_only_assignments or self.cursor.position - self._applied_to >= ASSIGNMENTS_AT_ONCE:
            self.need_all()
        if news.field is not None and self.cursor.note_plan(ledger):
            self._latest_field = PriceField.from_bytes(news.field)

        self.was_behind = bool(news.behind)
        self.calls_up_to_date = 0 if news.behind else self.calls_up_to_date + 1
        # The log comes a page at a time, and its end may keep moving away. So an earlier end is kept until
        # it has been reached.
        if self._unreached_end is None or self._aim_for(self._unreached_end):
            self._aim_for(_LogEnd(ledger.position, asked_at, time.monotonic(), news.clock))

    def need_all(self) -> None:
        """Have it apply all that it has been sent before it ranks again, the latest assignments included."""
        self._needed_to = self.cursor.position

    def step(self) -> None:
        """Apply some of what it has been sent."""
        if self._applied_to < self._needed_to:
            self._apply_some()
        search = self.fleet.search
        if not self._renewal and (search.field is not self._latest_field or search.is_worn):
            self._renewal = self._tasks.start(self._renew())

    async def settle(self) -> None:
        """Get ready to rank."""
        self.step()
        while not self.is_settled:
            if self._renewal and self._applied_to >= self._needed_to:
                await asyncio.shield(self._renewal)
            else:
                await asyncio.sleep(0)
            self.step()

    def _aim_for(self, end: _LogEnd) -> bool:
        """Returns whether it has reached this end of the log."""
        if end.position > self.cursor.position:
            self._unreached_end = end
            return False
        self._unreached_end = None
        if end.asked_at > self.synced_at:
            if self.config.manual and end.clock_ms != self.cursor.clock:
                self.version += 1
            self.synced_at = end.asked_at
            self.cursor.clock = end.clock_ms
            self._clock_read_at = end.answered_at
        return True

    def _apply_some(self) -> None:
        some = []
        step_ends = self._applied_to + self._servers_a_step
        while self._unapplied and self._applied_to < step_ends:
            changes = self._unapplied.popleft()
            some.append(changes)
            self._applied_to += len(changes.rows) // self._row_bytes
        try:
            changed = self.fleet.apply(latest_rows(self.form, some), some)
        except BaseException:
            self.is_lost = True
            raise
        if changed.may_reorder:
            self.version += 1
        if self._changed_in_renewal is not None:
            self._changed_in_renewal.append(changed.servers)

    async def _renew(self) -> None:
        """Give the search a new index and the latest plan's prices. The old one serves meanwhile."""
        old = self.fleet.search
        reprice = old.field is not self._latest_field
        changed = deque[Ints]()
        self._changed_in_renewal = changed
        try:
            arrays = (old.points.copy(), old.prices.copy(), old.turns.copy())
            make = partial(PricedSearch, old.space, self._latest_field, *arrays, reprice=reprice)
            new = await _run(make, is_long=self.fleet.count > self._servers_a_step)
            while changed:
                some = changed.popleft()
                while changed and len(some) < self._servers_a_step:
                    some = np.concatenate([some, changed.popleft()])
                new.copy_from(old, some)
                if changed:
                    await asyncio.sleep(0)
            self.fleet.search = new
            if reprice:
                self.version += 1
        finally:
            self._renewal = None
            self._changed_in_renewal = None
