"""Tells a router that has failed from a call that has, by a trial that is the same whatever was asked.

Every session of a worker shares the router, so no session's places may decide whether it is used.
"""

import asyncio
import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from forematch.matching.spaces import Floats, Space
from forematch.roads.calls import Caller
from forematch.roads.failures import CallError, TooBig
from forematch.roads.tables import Table

logger = logging.getLogger(__name__)

IMPOSSIBLE_TIMES = "its times are too short or too long for any vehicle"

# A router that has been given up gets its first trial after a pause, which doubles with each relapse.
FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 4.0
RELAPSE_SECONDS = 30.0  # A failure this soon after a recovery is a relapse.
RETRY_PAUSE_SECONDS = 1.0  # The least pause between two later trials.

SLOW_SHARE_OF_TIMEOUT = 0.25  # A call that has taken this long starts a trial.
HUNG_SHARE_OF_TIMEOUT = 0.5  # One that ends unanswered after this long has hung, unless that trial passed.

_ANYWHERE = np.zeros((1, 2))  # OSRM moves it to the nearest road of its map, however far that is.
_DIRECTIONS = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])  # The axes are east, north and up.
_TRIAL_TRIPS_METRES = np.concatenate([300.0 * _DIRECTIONS, 2000.0 * _DIRECTIONS])

Trial = asyncio.Task[str | None]  # Its result is what is wrong with the router, or None.


def _trial_destinations(start: Floats) -> Floats:
    space = Space(2, geographic=True, origin=(start[0], start[1]))
    return space.locate(space.embed(start) + _TRIAL_TRIPS_METRES)


async def _call_with_any_radius(caller: Caller, sources: Floats, destinations: Floats) -> Table:
    return await caller.call(sources, destinations, np.full(len(sources) + len(destinations), np.inf))


async def _run_trial(caller: Caller) -> str | None:
    """Find a road of the map, and time a few trips from it. Returns what is wrong with the router, if any."""
    try:
        nearest_road = await _call_with_any_radius(caller, _ANYWHERE, _ANYWHERE)
        start = nearest_road.snapped[0]
        trips = await _call_with_any_radius(caller, start[None], _trial_destinations(start))
    except TooBig:  # It has answered the first call, and its limits are too tight for the second.
        return None
    except CallError as error:
        return str(error)
    if trips.has_impossible_time and not trips.has_credible_time:
        return IMPOSSIBLE_TIMES
    return None


class Health:
    """Whether one router may be used. One that has failed is tried in the background until it passes."""

    def __init__(self, name: str, caller: Caller) -> None:
        self.fault: str | None = None
        self._name = name
        self._caller = caller
        self._trial: Trial | None = None
        self._recovery: asyncio.Task[None] | None = None
        self._pause_seconds = FIRST_PAUSE_SECONDS
        self._recovered_at = -math.inf

    async def close(self) -> None:
        for task in (self._recovery, self._trial):
            if task:
                task.cancel()
                await asyncio.wait([task])

    async def check(self, cause: str) -> None:
        """After a call has gone wrong: if the router fails its trial too, give it up for that cause."""
        if self.fault:
            return
        failure = await asyncio.shield(self._start_trial())  # Other calls may be awaiting the same trial.
        if failure:
            self._give_up(cause)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Around a call. A slow one starts the trial early, so that a hung router costs only one timeout."""
        timeout_seconds = self._caller.timeout_seconds
        early_trial: Trial | None = None

        def start_early_trial() -> None:
            nonlocal early_trial
            early_trial = self._start_trial()

        loop = asyncio.get_running_loop()
        timer = loop.call_later(SLOW_SHARE_OF_TIMEOUT * timeout_seconds, start_early_trial)
        began = time.monotonic()
        try:
            yield
        except (CallError, asyncio.CancelledError):
            took_long = time.monotonic() - began >= HUNG_SHARE_OF_TIMEOUT * timeout_seconds
            if took_long and early_trial and not _has_passed(early_trial):
                self._give_up(f"it did not answer within {timeout_seconds:g} s")
            raise
        finally:
            timer.cancel()

    def _start_trial(self) -> Trial:
        """Start a trial, or join the one that is under way."""
        if not self._trial or self._trial.done():
            self._trial = asyncio.create_task(_run_trial(self._caller))
        return self._trial

    def _give_up(self, cause: str) -> None:
        if not self.fault:
            self.fault = cause
            logger.warning("The router %s failed, so requests go by straight line: %s", self._name, cause)
            self._recovery = asyncio.create_task(self._recover())

    async def _recover(self) -> None:
        if time.monotonic() - self._recovered_at < RELAPSE_SECONDS:
            # A router that passes the trial and fails under load would cost a timeout again and again.
            self._pause_seconds = min(2 * self._pause_seconds, LONGEST_PAUSE_SECONDS)
        else:
            self._pause_seconds = FIRST_PAUSE_SECONDS
        await asyncio.sleep(self._pause_seconds)
        self._caller.forget_limits()
        while await self._start_trial() is not None:
            await asyncio.sleep(max(self._pause_seconds, RETRY_PAUSE_SECONDS))
        self.fault = None
        self._recovered_at = time.monotonic()
        logger.info("The router %s answers again", self._name)


def _has_passed(trial: Trial) -> bool:
    return trial.done() and not trial.cancelled() and trial.result() is None
