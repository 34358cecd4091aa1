"""Gets road times from a worker's routers, in shared tables and within the time that a request may wait."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from forematch.dispatch.calls import Observer
from forematch.dispatch.view import View
from forematch.matching.prices import PriceField
from forematch.matching.spaces import EARTH
from forematch.roads.router import Router, RouterError
from forematch.settings import Settings

logger = logging.getLogger(__name__)

Place = tuple[float, ...]
Needs = Mapping[Place, Sequence[Place]]  # For each request's place, the servers' places to time.

USUAL_PACE = 0.1  # A router's seconds for a metre of straight line, on a good route through a city.
PACE_METRES = 300.0  # Shorter trips say more about turns than about pace.
PACE_ANCHORS = 16
CALLS_AT_ONCE = 2  # More would mostly wait inside the router, with their timeouts running.
QUIET_SECONDS = 60.0

FALLBACKS = {
    "unavailable": "the router has failed, or a call to it did",
    "overloaded": "more requests came than the router could time",
    "off_road": (
        "it or its server is far from any road of the map (FOREMATCH_MAX_SNAP_METRES), "
        "or the map gives their trip an impossible time"
    ),
    "no_route": "no road leads from its server to it",
    "contended": "its servers kept being taken or moved",
    "unknown_router": "this worker has no such router (FOREMATCH_ROUTERS)",
}


class Routers:
    def __init__(self, settings: Settings, observer: Observer) -> None:
        self.settings, self._observer = settings, observer
        self.named = {
            name: Router(name, url, settings, observer.on_table) for name, url in settings.routers.items()
        }
        self.paces: WeakKeyDictionary[PriceField, float] = WeakKeyDictionary()
        self._logged_at: dict[tuple[str, str], float] = {}

    def fell_back(self, name: str, reason: str) -> None:
        """Note an ETA by speed. Each reason is logged once a minute at most."""
        self._observer.on_fallback(name, reason)
        if (now := time.monotonic()) > self._logged_at.get((name, reason), -math.inf) + QUIET_SECONDS:
            self._logged_at[name, reason] = now
            logger.warning("A request for the router %s went by straight line: %s", name, FALLBACKS[reason])

    async def close(self) -> None:
        for router in self.named.values():
            await router.close()


def why_by_speed(seconds: float) -> str | None:
    """The reason for which a cell of a table gives no ETA."""
    return "off_road" if math.isnan(seconds) else "no_route" if seconds == math.inf else None


class RoadTimes:
    """The times that one decision has learned. It waits for the router for `patience` seconds in all."""

    def __init__(self, routers: Routers, name: str, patience: float | None = None) -> None:
        self.routers, self.name = routers, name
        self.known: defaultdict[Place, dict[Place, float]] = defaultdict(dict)
        """The router's own seconds, to a request's place from a server's. See `Router.table`."""
        self._patience = routers.settings.router_timeout_seconds if patience is None else patience
        self._waited = 0.0
        self._since = math.inf  # When the wait that is under way began.

    @property
    def waited(self) -> float:
        return self._waited + max(0.0, time.monotonic() - self._since)

    @property
    def obstacle(self) -> str:
        """Why the router cannot be asked now, as one of FALLBACKS; or nothing."""
        if (router := self.routers.named.get(self.name)) is None or router.fault:
            return "unavailable" if router else "unknown_router"
        return "overloaded" if self._waited >= self._patience else ""

    @property
    def excuse(self) -> str:
        """The same after a failure, from which the router may already have recovered."""
        return self.obstacle or "unavailable"

    def _tables(self, router: Router, needs: Needs) -> Iterator[tuple[list[Place], list[Place]]]:
        """Runs of requests with all their servers, each as long as one call allows."""
        requests, servers = list[Place](), dict[Place, None]()
        for request, wanted in needs.items():
            if own := dict.fromkeys(place for place in wanted if place not in self.known[request]):
                rows, columns = len(servers) + len(own.keys() - servers.keys()), len(requests) + 1
                if requests and not router.limits.allow(rows, columns):
                    yield list(servers), requests
                    requests, servers = [], {}
                requests.append(request)
                servers |= own
        if requests:
            yield list(servers), requests

    async def _ask(self, router: Router, tables: list[tuple[list[Place], list[Place]]]) -> None:
        while tables:
            servers, requests = tables.pop(0)
            seconds = await router.table(np.array(servers), np.array(requests))
            for request, column in zip(requests, seconds.T.tolist(), strict=True):
                self.known[request].update(zip(servers, column, strict=True))

    async def fetch(self, needs: Needs) -> None:
        """Raises RouterError. What was learned until then stays."""
        if self.obstacle:
            raise RouterError(f"The router {self.name} cannot be used.")
        router = self.routers.named[self.name]
        if not (tables := list(self._tables(router, needs))):
            return
        self._since = time.monotonic()
        helpers = [asyncio.create_task(self._ask(router, tables)) for _ in tables[1:CALLS_AT_ONCE]]
        try:
            async with asyncio.timeout(self._patience - self._waited):
                await self._ask(router, tables)
                for helper in helpers:
                    await helper
        except TimeoutError:
            self._patience = 0.0
            raise RouterError(f"The router {self.name} is too slow.") from None
        finally:
            self._waited, self._since = self.waited, math.inf
            for helper in helpers:
                helper.cancel()
                await asyncio.gather(helper, return_exceptions=True)

    async def fetch_if_possible(self, needs: Needs) -> bool:
        """For a wider search, which a decision can do without."""
        try:
            await self.fetch(needs)
        except RouterError:
            return False
        return True

    async def fetch_with_pace(self, view: View, needs: Needs) -> float | None:
        """Also returns what turns the prices in force into the router's seconds, if there are any.

        It is measured across the plan's area. A request's own short trips would make it much too high.
        """
        field, paces = view.fleet.search.field, self.routers.paces
        count = len(field.anchors)
        if not count or field in paces:
            await self.fetch(needs)
            return paces.get(field)
        chosen = field.anchors[np.unique(np.linspace(0, count - 1, PACE_ANCHORS).astype(int))]
        places = view.fleet.search.space.locate(chosen)
        starts, ends = (list(map(tuple, places[half::2].tolist())) for half in (0, 1))
        await self.fetch({**needs, **{end: [*needs.get(end, ()), *starts] for end in ends}})
        metres = EARTH.distances(EARTH.embed(places[1::2]), EARTH.embed(places[::2])).ravel()
        seconds = np.array([self.known[end][start] for end in ends for start in starts])
        usable = np.isfinite(seconds) & (seconds > 0) & (metres > PACE_METRES)
        # Below the median, as a river may lie between half of the pairs.
        paces[field] = (
            float(np.quantile(seconds[usable] / metres[usable], 0.3)) if usable.any() else USUAL_PACE
        )
        return paces[field]
