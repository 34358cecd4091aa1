"""Travel by road, with times from a router."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forematch.dispatch.travel.by_speed import BySpeed
from forematch.dispatch.travel.interface import Drives, Eta, Fallback, Place, Travel, TravelError
from forematch.dispatch.travel.patience import Patience
from forematch.matching.spaces import Floats
from forematch.roads.router import Router, RouterError

GOOD_SECONDS_PER_METRE = 0.1  # A router's own, for a metre of straight line on a good route through a city.
CALLS_AT_ONCE = 2  # More would mostly wait inside the router, with their timeouts running.


class _Table(NamedTuple):
    """The drives of one call to a router: from each start to each end."""

    starts: list[Place]
    ends: list[Place]


async def road_seconds(router: Router, time_factor: float, starts: Floats, ends: Floats) -> Floats:
    """A session's seconds from each start (row) to each end. `Router.table` says which are not finite."""
    return time_factor * await router.table(starts, ends)


def _why_no_time(seconds: float) -> Fallback:
    return "no_route" if seconds == math.inf else "off_road"


class ByRoad(Travel):
    """Times drives in as few calls as it can. One that the router has no time for goes by speed."""

    def __init__(
        self, router: Router | None, time_factor: float, by_speed: BySpeed, patience: Patience
    ) -> None:
        """`router` is None if this worker has none of the name that the session gives."""
        self._router = router
        self._time_factor = time_factor
        self._by_speed = by_speed
        self._patience = patience
        self._seconds: defaultdict[Place, dict[Place, float]] = defaultdict(dict)  # By end, and then start.

    @property
    def follows_distance(self) -> bool:
        return False

    @property
    def least_seconds_per_metre(self) -> float:
        return self._time_factor * GOOD_SECONDS_PER_METRE

    def check(self) -> None:
        self._usable_router()

    async def time(self, drives: Drives) -> None:
        router = self._usable_router()
        tables = deque(self._tables(router, drives))
        if not tables:
            return
        try:
            async with self._patience.spending():
                await self._ask_for_all(router, tables)
        except (RouterError, TimeoutError):
            self.check()
            raise TravelError("unavailable") from None  # One call failed, and the router may be well.

    def eta(self, start: Place, end: Place, distance: float, wait_seconds: float = 0.0) -> Eta | None:
        seconds = self._seconds[end].get(start)
        if seconds is None:
            return None
        if math.isfinite(seconds):
            return Eta(wait_seconds, seconds, "router")
        return self.falling_back(_why_no_time(seconds)).eta(start, end, distance, wait_seconds)

    def why_by_speed(self, start: Place, end: Place) -> Fallback:
        return _why_no_time(self._seconds[end].get(start, math.nan))

    def falling_back(self, reason: Fallback) -> BySpeed:
        return self._by_speed.falling_back(reason)

    def _usable_router(self) -> Router:
        if self._router is None:
            raise TravelError("unknown_router")
        if self._router.fault:
            raise TravelError("unavailable")
        if self._patience.has_run_out:
            raise TravelError("overloaded")
        return self._router

    def _tables(self, router: Router, drives: Drives) -> Iterator[_Table]:
        """Deals the drives that have no time yet into tables, each with as many ends as one call allows."""
        starts: dict[Place, None] = {}  # A set that keeps its order.
        ends: list[Place] = []
        for end, wanted in drives.items():
            untimed = dict.fromkeys(start for start in wanted if start not in self._seconds[end])
            if not untimed:
                continue
            rows = len(starts) + len(untimed.keys() - starts.keys())
            if ends and not router.limits.allow(rows, len(ends) + 1):
                yield _Table(list(starts), ends)
                starts = {}
                ends = []
            starts |= untimed
            ends.append(end)
        if ends:
            yield _Table(list(starts), ends)

    async def _ask_for_all(self, router: Router, tables: deque[_Table]) -> None:
        other_calls = min(len(tables), CALLS_AT_ONCE) - 1
        others = [asyncio.create_task(self._ask_in_turn(router, tables)) for _ in range(other_calls)]
        try:
            await self._ask_in_turn(router, tables)
            for other in others:
                await other
        finally:
            for other in others:
                other.cancel()
                await asyncio.gather(other, return_exceptions=True)

    async def _ask_in_turn(self, router: Router, tables: deque[_Table]) -> None:
        while tables:
            starts, ends = tables.popleft()
            seconds = await road_seconds(router, self._time_factor, np.array(starts), np.array(ends))
            for end, column in zip(ends, seconds.T.tolist(), strict=True):
                self._seconds[end].update(zip(starts, column, strict=True))
