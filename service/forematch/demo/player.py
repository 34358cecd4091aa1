"""Carries one simulated fleet's day to its session, through rides."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

from forematch.dispatch.fleet.positions import track
from forematch.dispatch.service import Service
from forematch.problems import Problem
from forematch.simulation._relay import (
    EVENT_KINDS,
    EVENTS_A_PAGE,
    Book,
    Call,
    Relay,
    ReportPositions,
    SetClock,
    TakeStep,
)
from forematch.simulation.live import LiveFleet
from forematch.store.rides.codes import Step

T = TypeVar("T")

RETRY_SECONDS = 1.0


async def _insist(call: Callable[[], Awaitable[T]]) -> T | None:
    """Wait out a passing problem. A refusal gives None: a visitor may have changed that server or ride."""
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
    """Makes a relay's calls inside the service, and brings it the session's events."""

    def __init__(self, service: Service, session_id: str, fleet: LiveFleet, relay: Relay) -> None:
        self._service = service
        self._session_id = session_id
        self._relay = relay
        self._last_event_id = 0
        self.fleet = fleet

    async def advance(self, until: float, *, is_watched: bool) -> None:
        while self.fleet.step(until):
            calls = self._relay.calls(is_watched=is_watched)
            for call in calls:
                await _insist(partial(self._make, call))
            if calls:
                await _insist(self._listen)

    async def _make(self, call: Call) -> None:
        service = self._service
        session_id = self._session_id
        match call:
            case SetClock(now):
                await service.timers.set_clock(session_id, now)
            case TakeStep(ride_id, step, server_id):
                await service.rides.take_step(session_id, ride_id, Step[step.upper()], server_id)
            case ReportPositions(positions):
                await track(service.writes, service.reader(session_id), positions)
            case Book(fields):
                await service.rides.book(session_id, fields)

    async def _listen(self) -> None:
        has_more = True
        while has_more:
            page = await self._service.events.page(
                self._session_id, self._last_event_id, set(EVENT_KINDS), EVENTS_A_PAGE, wait_seconds=0.0
            )
            for event in page.events:
                self._relay.hear(event.kind, event.data)
            self._last_event_id = page.after
            has_more = page.has_more
