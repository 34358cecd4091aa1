"""Asks a router for road times, and leaves one that has failed alone until it answers again."""

import asyncio
import logging
import math
from collections.abc import Callable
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

Watcher = Callable[[str, str, float], None]  # A router's name, how a call ended, and its seconds.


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
        watch = partial(watcher or (lambda *_: None), name)
        self._caller = Caller(url, settings.router_timeout_seconds, limits, watch)
        self._health = Health(name, self._caller)
        self._islands = Islands(self._call, settings.max_snap_metres)
        self._turns = asyncio.Semaphore(settings.router_connections)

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
        rows, columns = self._piece(*seconds.shape)
        for row in range(0, len(sources), rows):
            for column in range(0, len(destinations), columns):
                ends = sources[row : row + rows], destinations[column : column + columns]
                seconds[row : row + rows, column : column + columns] = await self._whole_or_halved(*ends)
        return seconds

    def _piece(self, rows: int, columns: int) -> tuple[int, int]:
        """The largest part of a table that one call takes. A router's work grows with rows + columns."""
        limits = self.limits
        short = min(rows, columns, math.isqrt(limits.cells), limits.points // 2)
        long = min(limits.cells // short, limits.points - short)
        return (short, long) if rows <= columns else (long, short)

    async def _whole_or_halved(self, sources: Floats, destinations: Floats) -> Floats:
        try:
            return await self._islands.seconds(sources, destinations)
        except TooBig:
            if len(sources) >= len(destinations):
                return np.vstack(
                    [await self.table(half, destinations) for half in np.array_split(sources, 2)]
                )
            return np.hstack([await self.table(sources, half) for half in np.array_split(destinations, 2)])

    async def _call(self, sources: Floats, destinations: Floats, radii: Floats | None) -> Table:
        """One call. Whatever goes wrong with it, only the router's trial can have the router given up."""
        self._raise_any_fault()
        async with self._turns:
            self._raise_any_fault()
            try:
                with self._health.watching():
                    table = await self._caller.call(sources, destinations, radii)
            except CallError as error:
                if not await self._health.is_to_blame(str(error)) and isinstance(error, HungUp):
                    self._caller.shorten(error.call_bytes)
                    raise TooBig from None
                self._raise_any_fault()
                logger.info(
                    "A call to the router %s failed, though it passes its trial: %s", self.name, error
                )
                raise RouterError(f"A call to the router {self.name} failed: {error}.") from None
        if table.has_impossible_time and await self._health.is_to_blame(IMPOSSIBLE_TIMES):
            self._raise_any_fault()
        return table

    def _raise_any_fault(self) -> None:
        if self.fault:
            raise RouterError(f"The router {self.name} cannot be used: {self.fault}.")
