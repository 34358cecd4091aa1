"""Bounds the memory of a worker's joint batches, each of which grows with the square of its size."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext

from forematch.problems import Problem

SMALL_BATCH = 50  # Requests. The matrices of so few are too small to be worth a wait.
LARGE_BATCHES_AT_ONCE = 2


class JointRoom:
    """Has large joint batches take turns, and turns batches away once too many requests are in line."""

    def __init__(self, most_requests: int) -> None:
        self._most_requests = most_requests
        self._admitted = 0
        self._turns = asyncio.Semaphore(LARGE_BATCHES_AT_ONCE)

    @asynccontextmanager
    async def holding(self, requests: int) -> AsyncIterator[None]:
        """A batch that is alone is admitted, whatever its size."""
        if self._admitted and self._admitted + requests > self._most_requests:
            detail = (
                f"Joint batches may hold {self._most_requests:,} requests at once "
                "(FOREMATCH_MAX_QUEUED_OPERATIONS), and this one does not fit now."
            )
            raise Problem("overloaded", detail)
        self._admitted += requests
        try:
            async with self._turns if requests > SMALL_BATCH else nullcontext():
                yield
        finally:
            self._admitted -= requests
