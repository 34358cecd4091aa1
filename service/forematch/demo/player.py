"""Carries one simulated fleet's day to its session."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

from forematch.demo.day import Day
from forematch.dispatch.assign.answers import answer_all
from forematch.dispatch.service import Service
from forematch.problems import Problem
from forematch.simulation.live import PATIENCE, LiveFleet, Step
from forematch.store.outcomes import Assigned

T = TypeVar("T")

RETRY_SECONDS = 1.0


async def _insist(call: Callable[[], Awaitable[T]]) -> T | None:
    """Wait out a passing problem. A refusal gives None: a visitor may have changed that server."""
    while True:
        try:
            return await call()
        except Problem as problem:
            if problem.code == "session_not_found":
                raise
            if not problem.passing:
                return None
        await asyncio.sleep(RETRY_SECONDS)


class Player:
    """Plays a day to one session. An *advised* one decides its requests jointly, and follows the moves."""

    def __init__(self, service: Service, session_id: str, day: Day, *, is_advised: bool) -> None:
        self._service = service
        self._session_id = session_id
        self._is_advised = is_advised
        self.fleet = LiveFleet(day.scenario.trips, day.speed, servers=day.scenario.servers, patience=PATIENCE)

    async def advance(self, until: float, *, is_watched: bool) -> None:
        service = self._service
        while step := self.fleet.step(until):
            await _insist(partial(service.timers.set_clock, self._session_id, self.fleet.now))
            releases = (partial(service.fleet.release, self._session_id, *each) for each in step.releases)
            await asyncio.gather(*map(_insist, releases))
            await self._report(is_watched)
            await self._dispatch(step)
            if self._is_advised and self.fleet.on_the_minute:
                moves = await _insist(partial(service.advisor.moves, self._session_id))
                self.fleet.advise(json.loads(moves)["items"] if moves else [])

    async def _report(self, is_watched: bool) -> None:
        """Where busy cars are decides nothing, so it is sent only for the picture."""
        driving = self.fleet.under_way() if is_watched else {}
        updates = {name: {"id": name, "location": place} for name, place in driving.items()}
        for update in self.fleet.reports():
            updates[update["id"]] = updates.get(update["id"], {}) | update
        if updates:
            await _insist(partial(self._service.fleet.put_all, self._session_id, list(updates.values())))

    async def _dispatch(self, step: Step) -> None:
        if not step.arrivals:
            return
        assigner = self._service.assigner
        decide = assigner.jointly if self._is_advised else assigner.in_order
        requests = [self.fleet.request(arrival) for arrival in step.arrivals]
        answers = await _insist(partial(answer_all, decide, self._session_id, requests))
        for arrival, answer in zip(step.arrivals, answers or (), strict=False):
            if isinstance(answer, Assigned):
                self.fleet.assigned(arrival, answer.assignment["server_id"], answer.assignment["distance"])
