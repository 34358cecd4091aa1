"""Available servers as they stand at one moment. The view may change afterwards, and these do not."""

from typing import NamedTuple

import numpy as np

from forematch.dispatch.travel.interface import Place
from forematch.dispatch.views.availability import FREE_NOW
from forematch.dispatch.views.view import View
from forematch.matching.spaces import Floats, Ints


class Ranked(NamedTuple):
    """A request's best servers, the best first."""

    servers: list[int]
    distances: list[float]


class Pool(NamedTuple):
    """Some available servers, as arrays with one item for each."""

    servers: Ints
    points: Floats  # From which each would set off.
    prices: Floats
    waits: Floats  # Seconds until each can set off.
    turns: Floats  # Of servers that tie, the one with the least has been idle longest. Busy ones come last.

    def in_turn(self) -> "Pool":
        """The same servers, the longest idle first."""
        order = np.lexsort((self.servers, self.turns))
        return Pool._make(column[order] for column in self)


class Candidate(NamedTuple):
    """One server that was ranked for a request. Of two that tie, the lesser tuple goes first."""

    turn: float
    server: int
    place: Place  # From which it would set off.
    distance: float
    price: float
    wait_seconds: float
    is_busy: bool


def _waits(view: View, servers: Ints | slice) -> Floats:
    return view.availability.waits(view.fleet.free_at[servers], view.fleet.seen_at[servers])


def available(view: View) -> Ints:
    """All the servers that are available."""
    return np.flatnonzero(_waits(view, slice(view.fleet.count)) < np.inf)


def soon_free(view: View) -> Ints:
    """The servers that are available though they are busy. The search does not hold them."""
    with_job_ends = np.flatnonzero(np.isfinite(view.fleet.free_at))
    return with_job_ends[_waits(view, with_job_ends) < np.inf]


def pool_of(view: View, servers: Ints) -> Pool:
    """Those of the servers that are available, in the same order."""
    fleet = view.fleet
    search = fleet.search
    waits = _waits(view, servers)
    are_available = waits < np.inf
    servers = servers[are_available]

    count = len(servers)
    points = np.empty((count, search.points.shape[1]))
    pool = Pool(servers, points, np.empty(count), waits[are_available], np.full(count, np.inf))

    are_free = fleet.free_at[servers] == FREE_NOW
    free = servers[are_free]
    pool.points[are_free] = search.points[free]
    pool.prices[are_free] = search.prices[free]
    pool.turns[are_free] = search.turns[free]
    if len(free) < count:
        busy = servers[~are_free]
        pool.points[~are_free] = fleet.job_ends.points[busy]
        pool.prices[~are_free] = fleet.job_ends.prices(busy, search.field)
    return pool


def candidates_of(view: View, ranked: Ranked) -> list[Candidate]:
    """The clock has run on since the ranking, so a server at the edge of being available may drop out."""
    pool = pool_of(view, np.array(ranked.servers, np.int64))
    distances = dict(zip(ranked.servers, ranked.distances, strict=True))
    places = view.fleet.locations[pool.servers]
    are_busy = view.fleet.free_at[pool.servers] != FREE_NOW
    columns = (pool.turns, pool.servers, places, pool.prices, pool.waits, are_busy)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [
        Candidate(turn, server, tuple(place), distances[server], price, wait_seconds, is_busy)
        for turn, server, place, price, wait_seconds, is_busy in rows
    ]
