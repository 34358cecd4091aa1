"""One call to a router's table service, and what a router's refusals teach about how much a call may hold."""

import asyncio
import os
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from forematch.matching.spaces import Floats
from forematch.roads.failures import CallError, Dropped, HungUp, Nonsense, TooBig
from forematch.roads.tables import Table, read_code, read_table, routeless_table, table_path, write_call

SHORT_CALL_BYTES = 1000  # A router that hangs up on a call this short has some other reason than its length.

Watcher = Callable[[str, float], None]  # How a call ended, and its seconds.


class Limits(NamedTuple):
    """The most that one call may hold."""

    cells: int = 100**2  # OSRM's default.
    points: int = 300  # So many usually fit in `request_bytes`.
    request_bytes: int = 8000  # With its headers. Proxies allow 8 KiB, and so does OSRM at the least.

    def allow(self, rows: int, columns: int) -> bool:
        return rows * columns <= self.cells and rows + columns <= self.points


class Caller:
    """Makes the calls to one router, each within the timeout and within the limits that it has learned."""

    def __init__(self, url: str, timeout_seconds: float, limits: Limits, watcher: Watcher) -> None:
        from forematch.roads.connections import Connections  # A process with no router never loads aiohttp.

        self.limits = limits
        self.timeout_seconds = timeout_seconds
        self._first_limits = limits
        self._watcher = watcher
        self._connections = Connections(url)
        self._path = table_path(url)
        self._overhead_bytes = self._connections.request_bytes(self._path)
        self._lifts_radius = False

    async def close(self) -> None:
        await self._connections.close()

    def forget(self) -> None:
        """Learn the router's limits anew, as it may have been started with others."""
        self.limits = self._first_limits
        self._lifts_radius = False

    def shorten(self, refused_bytes: int) -> None:
        """Keep later calls to half of a length that was refused. The path and the headers cannot shrink."""
        request_bytes = min(self.limits.request_bytes, self._overhead_bytes + refused_bytes // 2)
        self.limits = self.limits._replace(request_bytes=request_bytes)

    async def call(self, sources: Floats, destinations: Floats, radii: Floats | None = None) -> Table:
        """Raises TooBig or CallError. `radii` are as for `write_call`."""
        rows, columns = len(sources), len(destinations)
        is_divisible = rows * columns > 1
        if radii is None and self._lifts_radius:
            radii = np.full(rows + columns, np.inf)
        call = write_call(sources, destinations, radii)
        is_too_long = self._overhead_bytes + len(call) > self.limits.request_bytes
        if is_divisible and (is_too_long or not self.limits.allow(rows, columns)):
            raise TooBig

        began = time.monotonic()
        outcome = "ok"
        try:
            async with asyncio.timeout(self.timeout_seconds):
                status, body, _ = await self._connections.get(self._path + call)
            if status == 200:
                return read_table(body, sources, destinations)
            code = read_code(body)
            if is_divisible and self._learn_limit(status, code, rows * columns, len(call)):
                raise TooBig
            if code not in ("NoSegment", "NoTable"):
                raise Nonsense(f"it answered {status} {code}".rstrip())
        except asyncio.CancelledError:  # The caller's own time has run out.
            outcome = "timeout"
            raise
        except TimeoutError:
            outcome = "timeout"
            raise CallError(f"it did not answer within {self.timeout_seconds:g} s") from None
        except OSError as error:
            outcome = "unreachable"
            raise _explain(error, len(call)) from None
        except Nonsense as error:
            outcome = "bad_answer"
            raise CallError(str(error)) from None
        finally:
            self._watcher(outcome, time.monotonic() - began)

        if code == "NoSegment" and radii is None:  # Under --default-radius, one stray point fails a table.
            self._lifts_radius = True
            return await self.call(sources, destinations)
        return routeless_table(sources, destinations, on_roads=code == "NoTable")

    def _learn_limit(self, status: int, code: str, cells: int, call_bytes: int) -> bool:
        """Returns whether the refusal was for the call's size."""
        if code == "TooBig":
            self.limits = self.limits._replace(cells=min(self.limits.cells, cells // 2))
            return True
        if status in (414, 431):
            self.shorten(call_bytes)
            return True
        return False


def _explain(error: OSError, call_bytes: int) -> CallError:
    """The system's own message for a refused connection would name the router's address."""
    if isinstance(error, Dropped) and call_bytes > SHORT_CALL_BYTES:
        return HungUp(str(error), call_bytes)
    if isinstance(error, ConnectionError) and error.errno:
        return CallError(os.strerror(error.errno).lower())
    return CallError(str(error))
