"""Starts a worker's demo, and keeps its two sessions in step: one with moves, and one by nearest driver."""

import asyncio
import logging
import secrets
import time
from contextlib import suppress
from typing import NamedTuple

from forematch.demo.day import START, Day, demo_day
from forematch.demo.player import Player
from forematch.dispatch.service import Service
from forematch.dispatch.sessions.specs import make_spec
from forematch.problems import Problem
from forematch.simulation._relay import Relay, ride_rules
from forematch.simulation.live import PATIENCE, ROUND, LiveFleet

logger = logging.getLogger(__name__)

SPEED_UP = 60  # The city's seconds in each real one.
RUN_SECONDS = 15 * 60
GRACE_SECONDS = 60  # A demo runs this much longer at most, if the worker or Redis is slow.
# The fleet starts all free, as no real one is. The run-up to a working day's state is played at full speed.
RUN_UP_CITY_SECONDS = 60 * 60
TTL_SECONDS = 30 * 60


class Side(NamedTuple):
    """One of the demo's two ways to dispatch."""

    lookahead_seconds: float
    effort: str | None  # Of its moves, if it has any.


SIDES_BY_POLICY = {"guided": Side(300.0, "normal"), "greedy": Side(0.0, None)}


class Started(NamedTuple):
    """The demo that a worker is playing."""

    session_ids: dict[str, str]  # By policy.
    is_new: bool


def _fleet_of(day: Day) -> LiveFleet:
    return LiveFleet(day.scenario.trips, day.speed, servers=day.scenario.servers, patience=PATIENCE)


class Demos:
    """Plays one demo at a time."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._starting = asyncio.Lock()
        self._session_ids: dict[str, str] = {}
        self._playing: asyncio.Task[None] | None = None

    async def start(self) -> Started:
        async with self._starting:
            if self._playing and not self._playing.done():
                if await self._is_intact():
                    return Started(self._session_ids, is_new=False)
                self._playing.cancel()
            seed = secrets.randbelow(2**31)
            city_seconds = RUN_UP_CITY_SECONDS + RUN_SECONDS * SPEED_UP
            day = await asyncio.to_thread(demo_day, seed, city_seconds, self._service.settings.roads)
            fleets = {policy: _fleet_of(day) for policy in SIDES_BY_POLICY}
            self._session_ids = await self._create(day, fleets, seed)
            self._playing = self._service.tasks.start(self._play(fleets, self._session_ids))
            return Started(self._session_ids, is_new=True)

    async def _is_intact(self) -> bool:
        try:
            for session_id in self._session_ids.values():
                await self._service.reader(session_id).snapshot()
        except Problem as problem:
            if problem.code != "session_not_found":
                raise
            return False
        return True

    async def _create(self, day: Day, fleets: dict[str, LiveFleet], seed: int) -> dict[str, str]:
        name = f"demo-{secrets.token_hex(2)}"
        body = {
            "servers": [{"id": each, "location": place} for each, place in day.scenario.servers.items()],
            "samples": day.scenario.timed_samples(),
            "seed": seed,
            "speed": day.speed,
            "manual_clock": START,
            "ttl_seconds": TTL_SECONDS,
            "replanning": "blocking",  # Plans in the background would fall behind during the run-up.
        }
        session_ids: dict[str, str] = {}
        try:
            for policy, side in SIDES_BY_POLICY.items():
                options = {
                    "id": f"{name}-{policy}",
                    "policy": policy,
                    "lookahead_seconds": side.lookahead_seconds,
                    "rides": ride_rules(fleets[policy], side.effort),
                }
                spec = make_spec(body | options, self._service.settings)
                await self._service.creation.create(spec, wait=True)
                session_ids[policy] = spec.id
        except Problem:
            for session_id in session_ids.values():
                with suppress(Problem):
                    await self._service.sessions.delete(session_id)
            raise
        return session_ids

    async def _play(self, fleets: dict[str, LiveFleet], session_ids: dict[str, str]) -> None:
        """The city's clock waits for both sessions, so that they have always had the same riders."""
        players = []
        for policy, fleet in fleets.items():
            relay = Relay(fleet, START, has_moves=SIDES_BY_POLICY[policy].effort is not None)
            players.append(Player(self._service, session_ids[policy], fleet, relay))
        clock = START
        with suppress(TimeoutError):
            async with asyncio.timeout(RUN_SECONDS + GRACE_SECONDS):
                while not all(player.fleet.finished for player in players):
                    is_watched = clock >= START + RUN_UP_CITY_SECONDS
                    next_tick = time.monotonic() + (ROUND / SPEED_UP if is_watched else 0.0)
                    clock += ROUND
                    for player in players:
                        await player.advance(clock, is_watched=is_watched)
                    await asyncio.sleep(max(0.0, next_tick - time.monotonic()))
        logger.info("The demo has ended", extra={"session_id": session_ids["guided"]})
