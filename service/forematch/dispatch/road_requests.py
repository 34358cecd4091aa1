"""Decides requests by road time, in order. Those of a session that wait together share their tables.

Nothing waits for a router in a lane. A request enters that only as an offer of servers that have been timed.
"""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from forematch.dispatch.lanes import Lanes, Result
from forematch.dispatch.requests import Named
from forematch.dispatch.road_etas import Etas
from forematch.dispatch.road_ranking import FIRST, Option, Ranking
from forematch.dispatch.road_times import Place, RoadTimes, Routers
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.view import View
from forematch.dispatch.views import Views
from forematch.problems import Problem
from forematch.roads.router import RouterError
from forematch.store import operations
from forematch.store.operations import WAITING, Operation, Outcome

TOGETHER = 16  # With the servers that each has timed first, they fit in one call.
TRIES = 8
CALM_CALLS = 8


@dataclass
class _Party:
    """A lone request, or the next few of a batch."""

    requests: Sequence[Named]
    is_lone: bool
    is_synced: bool
    arrived: float  # By its queue's `waited`.
    future: asyncio.Future[list[Result]]


@dataclass
class _Queue:
    parties: deque[_Party] = field(default_factory=deque)
    times: RoadTimes | None = None  # Of the requests in hand.
    waited_before: float = 0.0

    @property
    def waited(self) -> float:
        """A clock that runs only while the router is awaited, and not, say, a plan."""
        return self.waited_before + (self.times.waited if self.times else 0.0)


class _Round:
    """Requests of one session that are decided together, and their results so far."""

    def __init__(self, lanes: Lanes, session_id: str, parties: Sequence[_Party]) -> None:
        self.session_id = session_id
        self.requests = [request for party in parties for request in party.requests]
        self.results: list[Result] = [WAITING] * len(self.requests)
        self.reasons: dict[int, str] = {}  # Why requests went by speed, by their numbers.
        self.is_synced = all(party.is_synced for party in parties)
        self.must_ask = not all(party.is_lone for party in parties)
        self._lanes = lanes

    @property
    def numbers_waiting(self) -> list[int]:
        return [number for number, result in enumerate(self.results) if result == WAITING]

    @property
    def waiting(self) -> list[Named]:
        return [self.requests[number] for number in self.numbers_waiting]

    async def send(self, sent: Sequence[Operation]) -> None:
        """One operation each for the first of the requests that wait."""
        outcomes = await self._lanes.submit_all(self.session_id, sent)
        for number, result in zip(self.numbers_waiting, outcomes, strict=False):
            if isinstance(result, Problem):
                self.fail(result)
                break
            # Those before it may yet change the reason for a refusal.
            if result[0] != Outcome.NO_SERVER or WAITING not in self.results[:number]:
                self.results[number] = result

    async def ask(self) -> None:
        """Let the script answer those that need no router. This waits for any plan, and syncs the view."""
        await self.send([request for _, request in self.waiting])
        self.is_synced = True

    async def go_by_speed(self, reason: str) -> None:
        self.reasons = dict.fromkeys(self.numbers_waiting, reason)
        await self.send([operations.by_speed(request) for _, request in self.waiting])

    def fail(self, problem: Problem) -> None:
        """Those that have been decided keep their results."""
        for number in self.numbers_waiting:
            self.results[number] = problem


async def _choose(
    view: View, requests: Sequence[Operation], times: RoadTimes
) -> list[tuple[Ranking, list[Option]]]:
    """What each request would be offered if those before it got their first choices.

    It ends before a request that has no candidates, whose reason is the script's to give.
    """
    rankings, taken = [], set[int]()
    needs: dict[Place, list[Place]] = {}
    for request in requests:
        assert request.wish
        ranking = Ranking(view, request.wish, times)
        if not (first := ranking.first(taken)):
            break
        rankings.append(ranking)
        taken.add(first[0].server)
        needs.setdefault(ranking.place, []).extend(each.place for each in first)
    pace, can_widen = await times.fetch_with_pace(view, needs), True
    while True:
        chosen, taken, needs = [], set(), {}
        for ranking in rankings:
            if not ranking.first(taken, 1):
                break
            options, untimed, sure = ranking.judge(pace, taken)
            if untimed and not options and not can_widen:
                break
            taken.update(option.candidate.server for option in options[:1])
            chosen.append((ranking, options[:1] + [each for each in options[1:FIRST] if each.score <= sure]))
            if untimed:
                needs.setdefault(ranking.place, []).extend(untimed)
        if not needs or not can_widen:
            return chosen
        can_widen = await times.fetch_if_possible(needs)


async def _offers(
    view: View, requests: Sequence[Named], times: RoadTimes, *, synced: bool
) -> list[Operation]:
    """For the first of the requests. Each offer holds only if those before it took their first choices."""
    names = [name for name, _ in requests]
    repeat = next((n for n, name in enumerate(names) if name in names[:n]), len(names))
    as_of = b"" if synced else view.cursor.pack()
    chosen = await _choose(view, [request for _, request in requests[:repeat]], times)
    offers = []
    after = ""
    reserved = b""
    for (name, request), (ranking, options) in zip(requests, chosen, strict=False):
        timings = ranking.timings(options)
        offers.append(operations.timed_offer(request, timings, view.token, after, reserved, as_of))
        if timings:
            after = name
            reserved += timings[0].slot
    return offers


class RoadRequests:
    def __init__(self, lanes: Lanes, views: Views, routers: Routers, etas: Etas, tasks: Tasks) -> None:
        self._lanes, self._views, self._routers, self._etas, self._tasks = lanes, views, routers, etas, tasks
        self._queues: dict[str, _Queue] = {}

    def is_calm(self, session_id: str) -> bool:
        """Whether it goes by road and its view has been up to date, so the script need not be asked first."""
        held = self._views.get(session_id)
        return held is not None and held.view.config.by_road and held.view.calm_calls >= CALM_CALLS

    async def decide(
        self, session_id: str, requests: Sequence[Named], *, synced: bool = True
    ) -> list[Result]:
        """`synced` says that the script has just called the first WAITING. After a problem, none is sent."""
        results: list[Result] = []
        while some := requests[len(results) : len(results) + TOGETHER]:
            if (queue := self._queues.get(session_id)) is None:
                queue = self._queues[session_id] = _Queue()
                self._tasks.start(self._serve(session_id, queue))
            party = _Party(
                some, len(requests) == 1, synced, queue.waited, asyncio.get_running_loop().create_future()
            )
            queue.parties.append(party)
            results += await party.future
            if problems := [result for result in results[-len(some) :] if isinstance(result, Problem)]:
                results += problems[:1] * (len(requests) - len(results))
        return results

    async def _serve(self, session_id: str, queue: _Queue) -> None:
        parties: list[_Party] = []
        try:
            while queue.parties:
                parties = self._take(queue)
                results = await self._play(_Round(self._lanes, session_id, parties), queue, parties)
                for party in parties:
                    own, results = results[: len(party.requests)], results[len(party.requests) :]
                    if not party.future.done():
                        party.future.set_result(own)
                queue.waited_before, queue.times = queue.waited, None
        finally:
            del self._queues[session_id]
            failure = Problem("internal_error", "The call was interrupted. Retry with the same id.")
            for party in (*parties, *queue.parties):
                if not party.future.done():
                    party.future.set_result([failure] * len(party.requests))

    def _patience(self, queue: _Queue, party: _Party) -> float:
        """How long it may still wait for the router, or 0. A batch's own length is its caller's choice.

        With less than half left a request goes without, or under load every table would come too late.
        """
        timeout = self._routers.settings.router_timeout_seconds
        left = timeout - (queue.waited - party.arrived) * party.is_lone
        return left if 2 * left > timeout else 0.0

    def _take(self, queue: _Queue) -> list[_Party]:
        if late := [party for party in queue.parties if not self._patience(queue, party)]:
            queue.parties = deque(party for party in queue.parties if self._patience(queue, party))
            return late
        parties, room = [], TOGETHER
        while queue.parties and (room := room - len(queue.parties[0].requests)) >= 0:
            parties.append(queue.parties.popleft())
        return parties

    async def _view(self, session_id: str) -> View:
        view = (self._views.get(session_id, to_rank=True) or await self._views.load(session_id)).view
        await view.settle(wholly=True)
        return view

    async def _play(self, current: _Round, queue: _Queue, parties: Sequence[_Party]) -> list[Result]:
        session_id = current.session_id
        patience = min(self._patience(queue, party) for party in parties)
        times = None
        try:
            while current.waiting:  # More than once only if the session has been made again.
                view = await self._view(session_id)
                if not view.config.by_road:
                    times = None
                    await current.ask()
                    continue
                queue.waited_before = queue.waited
                times = queue.times = RoadTimes(self._routers, view.config.router, patience)
                reason = await self._offer(current, view.token, times)
                # The router that could not help may be that of an earlier session of this id.
                if current.waiting and (await self._views.current(session_id)).token == view.token:
                    await current.go_by_speed(reason)
                current.must_ask = True
        except Problem as problem:
            current.fail(problem)
        return await self._etas.finish(session_id, current.results, times, current.reasons)

    async def _offer(self, current: _Round, token: str, times: RoadTimes) -> str:
        """Offer timed servers while the session has this token. Returns why any requests still wait."""
        fruitless = 0
        with suppress(RouterError):
            while current.waiting and fruitless < TRIES and not times.obstacle:
                if current.must_ask:
                    await current.ask()
                waiting = current.waiting
                if not waiting or (view := await self._view(current.session_id)).token != token:
                    break
                offers = await _offers(view, waiting, times, synced=current.is_synced)
                await current.send(offers)
                fruitless = fruitless + 1 if len(current.waiting) == len(waiting) else 0
                current.must_ask = True
                if current.waiting and offers and not current.is_synced:
                    view.calm_calls = 0
        return "contended" if fruitless == TRIES else times.excuse
