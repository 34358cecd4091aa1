"""Decides a batch of requests together: as many as can be served, at the least total score.

The matching is solved on a pool of likely servers. It is the best for the whole fleet once each request has
an unmatched server in the pool that it likes no less than any outside: no chain of exchanges can then gain by
ending outside. Until that holds, the pool grows.
"""

import asyncio
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from forematch.dispatch.candidates import pool_of, rank, score
from forematch.dispatch.lanes import Lanes, Result
from forematch.dispatch.requests import Decide, Named
from forematch.dispatch.road_etas import Etas
from forematch.dispatch.road_matching import match_by_road
from forematch.dispatch.road_requests import TOGETHER
from forematch.dispatch.road_times import RoadTimes, Routers
from forematch.dispatch.view import View
from forematch.dispatch.views import Views
from forematch.matching.blocks import Flags
from forematch.matching.search import grown
from forematch.matching.serving import serve_most
from forematch.matching.spaces import Floats
from forematch.problems import Problem, invalid
from forematch.roads.router import RouterError
from forematch.store import operations
from forematch.store.operations import WAITING, Operation, Wish

ROUNDS = 5  # Requests that have lost their servers this often are then decided one by one.
SOLVES_WHILE_MOVING = 3  # A fleet that keeps changing has no one best matching to wait for.
REQUESTS_A_STEP = 20

Match = tuple[int, float]  # A server and its distance.


def _steps(count: int) -> Iterable[slice]:
    return (slice(first, first + REQUESTS_A_STEP) for first in range(0, count, REQUESTS_A_STEP))


class _Matcher:
    """It works on the event loop, as the view does, in steps between which other calls are answered."""

    def __init__(self, view: View, wishes: Sequence[Wish]) -> None:
        self._view, self._wishes = view, wishes
        self._pooled: Flags = np.zeros(view.fleet.count, np.bool_)

    def _add(self, servers: list[int]) -> None:
        self._pooled = grown(self._pooled, self._view.fleet.count)
        self._pooled[servers] = True

    async def _claim(self, wishes: Sequence[Wish], each: int) -> None:
        """Add servers for each request that are its own, so that a crowd at one place gets enough."""
        for step in _steps(len(wishes)):
            claimed: set[int] = set()
            for servers, _ in rank(self._view, wishes[step], each * len(wishes[step]), self._pooled):
                claimed.update([server for server in servers if server not in claimed][:each])
            self._add(list(claimed))
            await asyncio.sleep(0)

    async def _close_in(self, wishes: Sequence[Wish]) -> Floats:
        """Add each request's best server outside the pool. Returns what none that is left out can beat."""
        view, added, floors = self._view, [], np.empty(len(wishes))
        for step in _steps(len(wishes)):
            best = [server for servers, _ in rank(view, wishes[step], 1, self._pooled) for server in servers]
            _, scores = score(view, wishes[step], pool_of(view, np.array(best, np.int64)))
            floors[step] = scores.min(axis=1, initial=np.inf)
            added += best
            await asyncio.sleep(0)
        self._add(added)
        return floors

    async def solve(self) -> list[Match | None]:
        view, wishes = self._view, self._wishes
        floors, unsure, each = np.zeros(len(wishes)), np.arange(len(wishes)), 2
        version = view.version
        for attempt in itertools.count(1):
            some = [wishes[number] for number in unsure.tolist()]
            await self._claim(some, each)
            floors[unsure] = await self._close_in(some)
            pool = pool_of(view, np.flatnonzero(self._pooled)).in_turn()
            scores = np.empty((len(wishes), len(pool.servers)))
            for step in _steps(len(wishes)):
                scores[step] = score(view, wishes[step], pool)[1]
                await asyncio.sleep(0)
            columns, fallbacks = await asyncio.to_thread(serve_most, scores)
            unsure = np.flatnonzero(fallbacks > floors)
            if not len(unsure) or (attempt >= SOLVES_WHILE_MOVING and view.version != version):
                break
            each = max(2, min(2 * each, 2 * len(wishes) // len(unsure)))
        extras = pool.prices + view.speed * pool.waits
        return [
            None if column < 0 else (int(pool.servers[column]), float(scores[row, column] - extras[column]))
            for row, column in enumerate(columns.tolist())
        ]


async def _by_speed(view: View, requests: dict[int, Operation]) -> dict[int, Operation]:
    requests = {number: operations.by_speed(request) for number, request in requests.items()}
    matches = await _Matcher(view, [request.wish for request in requests.values() if request.wish]).solve()
    return {
        number: operations.offer(request, view.fleet.slots_of([match[0]]), view.farthest(match[1]))
        for (number, request), match in zip(requests.items(), matches, strict=True)
        if match
    }


async def _by_road(
    view: View, requests: dict[int, Operation], times: RoadTimes
) -> dict[int, Operation] | None:
    """None if the router fails."""
    if times.obstacle:
        return None
    wishes = [request.wish for request in requests.values() if request.wish]
    try:
        matches = await match_by_road(view, wishes, await _Matcher(view, wishes).solve(), times)
    except RouterError:
        return None
    timed = zip(requests.items(), matches, strict=True)
    return {
        number: operations.timed_offer(request, own, view.token) for (number, request), own in timed if own
    }


async def decide_jointly(
    lanes: Lanes,
    views: Views,
    routers: Routers,
    etas: Etas,
    in_order: Decide,
    session_id: str,
    requests: Sequence[Named],
) -> list[Result]:
    """An outcome for each request, given with its id. After a problem, none is sent."""
    view = await views.current(session_id)
    config, token = view.config, view.token
    if config.walk and not config.guided:
        raise invalid(
            "/matching", "rs and bbgn decide one request at a time. Use in_order, or guided or greedy"
        )
    results: dict[int, Result] = {}
    patience = routers.settings.router_timeout_seconds * math.ceil(len(requests) / TOGETHER)
    times = RoadTimes(routers, config.router, patience) if config.router else None

    async def send(batch: dict[int, Operation], reason: str = "") -> None:
        outcomes = await lanes.submit_all(session_id, list(batch.values()))
        if times:
            outcomes = await etas.finish(
                session_id, outcomes, times, dict.fromkeys(range(len(batch)), reason)
            )
        results.update(pair for pair in zip(batch, outcomes, strict=True) if pair[1] != WAITING)
        if outcomes and isinstance(outcomes[-1], Problem):
            results.update({number: outcomes[-1] for number in range(len(requests)) if number not in results})

    def undecided(numbers: Iterable[int]) -> dict[int, Operation]:
        return {number: requests[number][1] for number in numbers if number not in results}

    # Repeats take no part: not of requests that were assigned before, nor of an id within the batch.
    firsts = sorted({name: number for number, (name, _) in reversed(list(enumerate(requests)))}.values())
    try:
        await send({number: operations.offer(request) for number, request in undecided(firsts).items()})
        for _ in range(ROUNDS):
            if not (waiting := undecided(firsts)):
                break
            view = await views.current(session_id)
            if view.token != token:  # The session has been made again, perhaps with another router.
                break
            timed = await _by_road(view, waiting, times) if times else None
            offers = await _by_speed(view, waiting) if timed is None else timed
            await send(offers, times.excuse if times and timed is None else "")
            if not undecided(offers):
                break
        rest = undecided(range(len(requests)))  # This gives those with no server their reasons.
        results.update(
            zip(rest, await in_order(session_id, [requests[number] for number in rest]), strict=True)
        )
    except Problem as problem:  # Those that have been assigned must still be told so.
        results |= dict.fromkeys(undecided(range(len(requests))), problem)
    return [results[number] for number in range(len(requests))]
