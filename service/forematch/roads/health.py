"""Tells a router that has failed from a call that has, by a trial that is the same whatever was asked.

Every session of a worker shares the router, so no session's places may decide whether it is used.
"""

import asyncio
import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from forematch.matching.spaces import Floats, Space
from forematch.roads.calls import Caller
from forematch.roads.failures import CallError, TooBig

logger = logging.getLogger(__name__)

IMPOSSIBLE_TIMES = "its times are too short or too long for any vehicle"
FIRST_PAUSE_SECONDS = 0.25
RETRY_PAUSE_SECONDS = 1.0
LONGEST_PAUSE_SECONDS = 4.0
STEADY_SECONDS = 30.0  # A router that fails again sooner than this is left alone for longer.
# As shares of the timeout: how long a call waits before a trial starts, and before it counts as hung.
SLOW_SHARE = 0.25
HUNG_SHARE = 0.5

_ANYWHERE = np.zeros((1, 2))  # OSRM moves it to the nearest road of its map, however far that is.
_DIRECTIONS = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
_TRIAL_METRES = np.concatenate([300.0 * _DIRECTIONS, 2000.0 * _DIRECTIONS])  # East and north.


def _around(place: Floats) -> Floats:
    space = Space(2, geographic=True, origin=(place[0], place[1]))
    return space.locate(space.embed(place) + np.pad(_TRIAL_METRES, ((0, 0), (0, 1))))


async def _try_out(caller: Caller) -> str | None:
    """Find a road of the map, and time a few trips from it. Returns what is wrong with the router, if any."""
    try:
        start = (await caller.call(_ANYWHERE, _ANYWHERE, np.full(2, np.inf))).snapped[:1]
        ends = _around(start[0])
        with suppress(TooBig):
            table = await caller.call(start, ends, np.full(1 + len(ends), np.inf))
            if table.has_impossible_time and not table.has_credible_time:
                return IMPOSSIBLE_TIMES
    except CallError as error:
        return str(error)
    return None


class Health:
    """Whether one router may be used. One that has failed is tried in the background until it passes."""

    def __init__(self, name: str, caller: Caller) -> None:
        self.fault: str | None = None
        self._name = name
        self._caller = caller
        self._trial: asyncio.Task[str | None] | None = None
        self._recovery: asyncio.Task[None] | None = None
        self._pause_seconds = FIRST_PAUSE_SECONDS
        self._recovered_at = -math.inf

    async def close(self) -> None:
        for task in filter(None, (self._recovery, self._trial)):
            task.cancel()
            await asyncio.wait([task])

    async def is_to_blame(self, cause: str) -> bool:
        """After a call has gone wrong: whether the router fails its trial too, and so has been given up."""
        if not self.fault:
            failure = await asyncio.shield(self._start_trial())
            if failure:
                self._give_up(cause)
        return bool(self.fault)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Around a call. A slow one starts the trial early, so that a hung router costs only one timeout."""
        timeout_seconds = self._caller.timeout_seconds
        trials: list[asyncio.Task[str | None]] = []
        timer = asyncio.get_running_loop().call_later(
            SLOW_SHARE * timeout_seconds, lambda: trials.append(self._start_trial())
        )
        began = time.monotonic()
        try:
            yield
        except (CallError, asyncio.CancelledError):
            has_hung = time.monotonic() - began >= HUNG_SHARE * timeout_seconds
            if has_hung and trials and not _has_passed(trials[0]):
                self._give_up(f"it did not answer within {timeout_seconds:g} s")
            raise
        finally:
            timer.cancel()

    def _start_trial(self) -> asyncio.Task[str | None]:
        """Or join the one that is under way."""
        if not self._trial or self._trial.done():
            self._trial = asyncio.create_task(_try_out(self._caller))
        return self._trial

    def _give_up(self, cause: str) -> None:
        if not self.fault:
            self.fault = cause
            logger.warning("The router %s failed, so requests go by straight line: %s", self._name, cause)
            self._recovery = asyncio.create_task(self._recover())

    async def _recover(self) -> None:
        # A router that passes the trial and fails under load would cost a timeout again and again.
        has_relapsed = time.monotonic() - self._recovered_at < STEADY_SECONDS
        longer = min(2 * self._pause_seconds, LONGEST_PAUSE_SECONDS)
        self._pause_seconds = longer if has_relapsed else FIRST_PAUSE_SECONDS
        await asyncio.sleep(self._pause_seconds)
        self._caller.forget()
        while await self._start_trial():
            await asyncio.sleep(max(self._pause_seconds, RETRY_PAUSE_SECONDS))
        self.fault = None
        self._recovered_at = time.monotonic()
        logger.info("The router %s answers again", self._name)


def _has_passed(trial: asyncio.Task[str | None]) -> bool:
    return trial.done() and not trial.cancelled() and trial.result() is None
