"""Asks a router for road times, and leaves one that has failed alone until it answers again."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Self

import numpy as np

from forematch.matching.spaces import Floats
from forematch.roads.calls import Caller, Limits
from forematch.roads.failures import CallError, HungUp, TooBig
from forematch.roads.health import IMPOSSIBLE_TIMES, Health
from forematch.roads.islands import Islands
from forematch.roads.tables import Table
from forematch.settings import Settings

logger = logging.getLogger(__name__)

USUAL_LIMITS = Limits()
# A router that hangs up on a call this short has some other reason than its length.
SHORT_CALL_BYTES = 1000

Watcher = Callable[[str, str, float], None]  # A router's name, how a call ended, and its seconds.


def _ignore_call(name: str, outcome: str, seconds: float) -> None:
    """The watcher of a router whose calls nobody counts."""


class RouterError(Exception):
    """The router cannot give this table, or any for now. The message says why."""


class Router:
    """Gives tables of any size from one OSRM server. It belongs to the event loop that first uses it."""

    def __init__(
        self,
        name: str,
        url: str,
        settings: Settings,
        watcher: Watcher | None = None,
        *,
        limits: Limits = USUAL_LIMITS,
    ) -> None:
        self.name = name
        call_watcher = partial(watcher or _ignore_call, name)
        self._caller = Caller(url, settings.router_timeout_seconds, limits, call_watcher)
        self._health = Health(name, self._caller)
        self._islands = Islands(self._call, settings.max_snap_metres)
        self._free_connections = asyncio.Semaphore(settings.router_connections)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._health.close()
        await self._caller.close()

    @property
    def fault(self) -> str | None:
        """Why the router has been given up, if it has. Meanwhile every table fails at once."""
        return self._health.fault

    @property
    def limits(self) -> Limits:
        """They shrink if the router refuses a call for its size."""
        return self._caller.limits

    async def table(self, sources: Floats, destinations: Floats) -> Floats:
        """Seconds from each source (rows) to each destination, both given as (lat, lon), in any number.

        Infinite where there is no route. NaN where either end is far from every road, or the router's time
        is impossible. Each call to the router has the timeout to itself.
        """
        seconds = np.empty((len(sources), len(destinations)))
        if not seconds.size:
            return seconds
        height, width = self._largest_piece(len(sources), len(destinations))
        for top in range(0, len(sources), height):
            rows = slice(top, top + height)
            for left in range(0, len(destinations), width):
                columns = slice(left, left + width)
                seconds[rows, columns] = await self._whole_or_halved(sources[rows], destinations[columns])
        return seconds

    def _largest_piece(self, rows: int, columns: int) -> tuple[int, int]:
        """The rows and columns of the largest part of a table that one call takes.

        It is as nearly square as the table allows, since a router's work grows with rows + columns.
        """
        limits = self.limits
        short_side = min(rows, columns, math.isqrt(limits.cells), limits.points // 2)
        long_side = min(limits.cells // short_side, limits.points - short_side)
        return (short_side, long_side) if rows <= columns else (long_side, short_side)

    async def _whole_or_halved(self, sources: Floats, destinations: Floats) -> Floats:
        """The seconds of one piece. If it proves too big, its longer side is halved."""
        with suppress(TooBig):
            return await self._islands.seconds(sources, destinations)
        if len(sources) >= len(destinations):
            return np.vstack([await self.table(half, destinations) for half in np.array_split(sources, 2)])
        return np.hstack([await self.table(sources, half) for half in np.array_split(destinations, 2)])

    async def _call(self, sources: Floats, destinations: Floats, radii: Floats | None) -> Table:
        """One call. Whatever goes wrong with it, only the router's trial can have the router given up."""
        self._raise_any_fault()
        async with self._free_connections:
            self._raise_any_fault()  # It may have failed while this call was queued.
            try:
                with self._health.watching():
                    table = await self._caller.call(sources, destinations, radii)
            except CallError as error:
                raise await self._diagnose(error) from None
        if table.has_impossible_time:
            await self._health.check(IMPOSSIBLE_TIMES)
            self._raise_any_fault()
        return table

    async def _diagnose(self, error: CallError) -> RouterError | TooBig:
        """What a failed call should raise, once the trial has shown whether the router itself works."""
        await self._health.check(str(error))
        if self.fault:
            return self._given_up_error()
        if isinstance(error, HungUp):
            if error.call_bytes > SHORT_CALL_BYTES:
                self._caller.shorten_calls(error.call_bytes)
                return TooBig()
            # Halving did not help, so one call's places must not leave every later call short.
            self._caller.restore_call_length()
        logger.info("A call to the router %s failed, though it passes its trial: %s", self.name, error)
        return RouterError(f"A call to the router {self.name} failed: {error}.")

    def _raise_any_fault(self) -> None:
        if self.fault:
            raise self._given_up_error()

    def _given_up_error(self) -> RouterError:
        return RouterError(f"The router {self.name} cannot be used: {self.fault}.")
