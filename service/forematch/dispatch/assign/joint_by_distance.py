"""Matches a joint batch by straight line and price.

The matching is solved on a pool of likely servers. It is the best for the whole fleet once each request has
an unmatched server in the pool that it likes no less than any outside: no chain of exchanges can then gain by
ending outside. Until that holds, the pool grows.
"""

import asyncio
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from forematch.dispatch.ranking.by_distance import rank, scores_in, surcharges
from forematch.dispatch.ranking.pool import Pool, Ranked, pool_of
from forematch.dispatch.views.view import View
from forematch.matching.blocks import Flags
from forematch.matching.search import grown
from forematch.matching.serving import serve_most
from forematch.matching.spaces import Floats, Ints
from forematch.store.requests import Request

SOLVES_WHILE_MOVING = 3  # A fleet that keeps changing has no one best matching to wait for.
REQUESTS_A_STEP = 20  # The work is on the event loop, as the view is. Other calls are answered between steps.
FEWEST_CLAIMED = 2  # Servers that each unsure request adds to the pool before a solve.


def _steps(count: int) -> Iterator[slice]:
    return (slice(first, first + REQUESTS_A_STEP) for first in range(0, count, REQUESTS_A_STEP))


class _GrowingPool:
    """The servers among which a batch is matched."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._is_in: Flags = np.zeros(view.fleet.count, np.bool_)

    def now(self) -> Pool:
        """The longest idle come first, since of equal matchings the solver prefers the earlier servers."""
        return pool_of(self._view, np.flatnonzero(self._is_in)).in_turn()

    async def claim(self, requests: Sequence[Request], each: int) -> None:
        """Add so many servers for each request that are its own, so that a crowd at one place gets enough."""
        for step in _steps(len(requests)):
            some = requests[step]
            claimed: set[int] = set()
            for ranked in rank(self._view, some, each * len(some), left_out=self._is_in):
                claimed.update([server for server in ranked.servers if server not in claimed][:each])
            self._add(list(claimed))
            await asyncio.sleep(0)

    async def add_next_best(self, requests: Sequence[Request]) -> Floats:
        """Add each request's best server outside the pool. Returns its score, which none outside beats."""
        added = []
        floors = np.empty(len(requests))
        for step in _steps(len(requests)):
            rankings = rank(self._view, requests[step], 1, left_out=self._is_in)
            best = [server for ranked in rankings for server in ranked.servers]
            scores = scores_in(self._view, requests[step], pool_of(self._view, np.array(best, np.int64)))
            floors[step] = scores.min(axis=1, initial=np.inf)
            added += best
            await asyncio.sleep(0)
        self._add(added)
        return floors

    def _add(self, servers: list[int]) -> None:
        self._is_in = grown(self._is_in, self._view.fleet.count)
        self._is_in[servers] = True


async def _score_matrix(view: View, requests: Sequence[Request], pool: Pool) -> Floats:
    scores = np.empty((len(requests), len(pool.servers)))
    for step in _steps(len(requests)):
        scores[step] = scores_in(view, requests[step], pool)
        await asyncio.sleep(0)
    return scores


def _matches(view: View, pool: Pool, scores: Floats, columns: Ints) -> list[Ranked]:
    extras = surcharges(view, pool)
    matches = [Ranked([], [])] * len(columns)
    for row, column in enumerate(columns.tolist()):
        if column >= 0:
            distance = float(scores[row, column] - extras[column])
            matches[row] = Ranked([int(pool.servers[column])], [distance])
    return matches


async def match_by_distance(
    view: View, requests: Sequence[Request], credits: Floats | None = None
) -> list[Ranked]:
    """Each request's match, as a ranking of one server or of none. `credits` are as for `serve_most`."""
    growing = _GrowingPool(view)
    floors = np.zeros(len(requests))  # No server outside the pool scores less for the request.
    unsure = np.arange(len(requests))  # The requests for which the pool may be too small.
    claimed_each = FEWEST_CLAIMED
    first_version = view.version
    for solves in itertools.count(1):
        unsure_requests = [requests[row] for row in unsure.tolist()]
        await growing.claim(unsure_requests, claimed_each)
        floors[unsure] = await growing.add_next_best(unsure_requests)

        pool = growing.now()
        scores = await _score_matrix(view, requests, pool)
        columns, best_unmatched = await asyncio.to_thread(serve_most, scores, credits)
        unsure = np.flatnonzero(best_unmatched > floors)
        has_fleet_moved = view.version != first_version
        if not len(unsure) or (has_fleet_moved and solves >= SOLVES_WHILE_MOVING):
            break
        # The claims double, as long as the pool then grows by no more than it did at first.
        affordable = FEWEST_CLAIMED * len(requests) // len(unsure)
        claimed_each = max(FEWEST_CLAIMED, min(2 * claimed_each, affordable))
    return _matches(view, pool, scores, columns)
