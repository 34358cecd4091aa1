"""One call to a router's table service, and what a router's refusals teach about how much a call may hold."""

import asyncio
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import NamedTuple

import numpy as np

from forematch.matching.spaces import Floats
from forematch.roads.failures import CallError, Dropped, HungUp, Nonsense, TooBig
from forematch.roads.tables import Table, read_code, read_table, routeless_table, table_path, write_call

_TOO_LONG_STATUSES = (HTTPStatus.REQUEST_URI_TOO_LONG, HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)

# The codes with which OSRM refuses a table.
_TOO_MANY_CELLS = "TooBig"
_NO_ROAD_NEARBY = "NoSegment"
_NO_ROUTE = "NoTable"

CallWatcher = Callable[[str, float], None]  # How a call ended, and its seconds.


class Limits(NamedTuple):
    """The most that one call may hold."""

    cells: int = 100**2  # OSRM's default.
    points: int = 300  # So many usually fit in `request_bytes`.
    request_bytes: int = 8000  # With its headers. Proxies allow 8 KiB, and so does OSRM at the least.

    def allow(self, rows: int, columns: int) -> bool:
        return rows * columns <= self.cells and rows + columns <= self.points


class Caller:
    """Makes the calls to one router, each within the timeout and within the limits that it has learned."""

    def __init__(self, url: str, timeout_seconds: float, limits: Limits, watcher: CallWatcher) -> None:
        from forematch.roads.connections import Connections  # A process with no router never loads aiohttp.

        self.limits = limits
        self.timeout_seconds = timeout_seconds
        self._first_limits = limits
        self._watcher = watcher
        self._connections = Connections(url)
        self._path = table_path(url)
        self._overhead_bytes = self._connections.request_bytes(self._path)
        self._has_default_radius = False

    async def close(self) -> None:
        await self._connections.close()

    def forget_limits(self) -> None:
        """Learn the router's limits anew, as it may have been started with others."""
        self.limits = self._first_limits
        self._has_default_radius = False

    def shorten_calls(self, refused_bytes: int) -> None:
        """Keep later calls to half of a length that was refused. The path and the headers cannot shrink."""
        request_bytes = min(self.limits.request_bytes, self._overhead_bytes + refused_bytes // 2)
        self.limits = self.limits._replace(request_bytes=request_bytes)

    def restore_call_length(self) -> None:
        """Undo `shorten_calls`. A router that does have a limit will refuse a call again."""
        self.limits = self.limits._replace(request_bytes=self._first_limits.request_bytes)

    async def call(self, sources: Floats, destinations: Floats, radii: Floats | None = None) -> Table:
        """Raises TooBig or CallError. `radii` are as for `write_call`."""
        rows = len(sources)
        columns = len(destinations)
        is_divisible = rows * columns > 1
        if radii is None and self._has_default_radius:
            radii = np.full(rows + columns, np.inf)
        call = write_call(sources, destinations, radii)
        is_too_long = self._overhead_bytes + len(call) > self.limits.request_bytes
        if is_divisible and (is_too_long or not self.limits.allow(rows, columns)):
            raise TooBig

        with self._reporting_outcome(len(call)):
            async with asyncio.timeout(self.timeout_seconds):
                answer = await self._connections.get(self._path + call)
            if answer.status == HTTPStatus.OK:
                return read_table(answer.body, sources, destinations)
            code = read_code(answer.body)
            if is_divisible and code == _TOO_MANY_CELLS:
                self.limits = self.limits._replace(cells=min(self.limits.cells, rows * columns // 2))
                raise TooBig
            if is_divisible and answer.status in _TOO_LONG_STATUSES:
                self.shorten_calls(len(call))
                raise TooBig
            if code not in (_NO_ROAD_NEARBY, _NO_ROUTE):
                raise Nonsense(f"it answered {answer.status} {code}".rstrip())

        if code == _NO_ROAD_NEARBY and radii is None:
            # Under OSRM's --default-radius one stray point fails a whole table, so later calls lift it.
            self._has_default_radius = True
            return await self.call(sources, destinations)
        return routeless_table(sources, destinations, on_roads=code == _NO_ROUTE)

    @contextmanager
    def _reporting_outcome(self, call_bytes: int) -> Iterator[None]:
        """Around a call: tells the watcher how it ended, and turns each failure into a CallError."""
        began = time.monotonic()
        outcome = "ok"
        try:
            yield
        except asyncio.CancelledError:  # Whoever asked for the table has run out of time.
            outcome = "timeout"
            raise
        except TimeoutError:
            outcome = "timeout"
            raise CallError(f"it did not answer within {self.timeout_seconds:g} s") from None
        except OSError as error:
            outcome = "unreachable"
            raise _as_call_error(error, call_bytes) from None
        except Nonsense as error:
            outcome = "bad_answer"
            raise CallError(str(error)) from None
        finally:
            self._watcher(outcome, time.monotonic() - began)


def _as_call_error(error: OSError, call_bytes: int) -> CallError:
    if isinstance(error, Dropped):
        return HungUp(str(error), call_bytes)
    if isinstance(error, ConnectionError) and error.errno:
        # The error's own message for a refused connection would name the router's address.
        return CallError(os.strerror(error.errno).lower())
    return CallError(str(error))
