"""Limits how long one decision waits for a router."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


class Patience:
    """An allowance of seconds, which runs down only while the router is awaited, and not, say, a plan."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._spent_before = 0.0
        self._spending_since: float | None = None
        self.has_run_out = seconds <= 0

    @property
    def spent_seconds(self) -> float:
        if self._spending_since is None:
            return self._spent_before
        return self._spent_before + time.monotonic() - self._spending_since

    @asynccontextmanager
    async def spending(self) -> AsyncIterator[None]:
        """Raises TimeoutError if the allowance runs out meanwhile."""
        self._spending_since = time.monotonic()
        try:
            async with asyncio.timeout(self._seconds - self._spent_before):
                yield
        except TimeoutError:
            self.has_run_out = True
            raise
        finally:
            self._spent_before = self.spent_seconds
            self._spending_since = None
            self.has_run_out |= self._spent_before >= self._seconds
