"""Sizes the steps of a long read or write by how long the last one took to be answered.

Every request that arrives during a step waits for it, so steps are small while Redis answers promptly. Behind
long calls, or far from Redis, each step has a wait of its own, and small ones would take too long in all.
"""

from collections.abc import Awaitable
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")

LEAST_SHARE = 0.25
SLOW_SECONDS = 0.03  # Well above what a whole step itself takes, so that its own length cannot keep it whole.


class StepSize:
    """The size of a long task's next step, as a share of the largest that is allowed."""

    def __init__(self) -> None:
        self._share = LEAST_SHARE

    def part_of(self, whole: int) -> int:
        """How much the next step should take on, if `whole` is the most that one may."""
        return max(1, int(whole * self._share))

    async def step(self, call: Awaitable[T]) -> T:
        """Await one step, and size the next by how long it took."""
        started = perf_counter()
        reply = await call
        seconds = perf_counter() - started
        self._share = min(1.0, max(LEAST_SHARE, seconds / SLOW_SECONDS))
        return reply
