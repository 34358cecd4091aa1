"""Background work that belongs to a worker, and ends with it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from itertools import islice
from typing import Any, TypeVar

from forematch.problems import Problem

logger = logging.getLogger(__name__)
T = TypeVar("T")

ITEMS_A_TURN = 100


class Tasks:
    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        error = None if task.cancelled() else task.exception()
        if isinstance(error, Problem):
            logger.info("Background work stopped: %s", error)
        elif error:
            logger.error("Background work failed", exc_info=error)

    async def close(self) -> None:
        while running := list(self._running):
            for task in running:
                task.cancel()
            await asyncio.wait(running)


async def while_renewing(
    work: Coroutine[Any, Any, T], renew: Callable[[], Awaitable[object]], pause: float
) -> T:
    """Do `work` while renewing its lease. If the lease is refused for good, the work is cancelled."""
    task = asyncio.create_task(work)
    try:
        while not (await asyncio.wait([task], timeout=pause))[0]:
            try:
                await renew()
            except Problem as problem:
                if not problem.passing:
                    raise
        return task.result()
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def in_turns(items: Iterable[T]) -> list[T]:
    """List what a generator makes, with pauses in which other calls are answered and Redis is given work."""
    listed: list[T] = []
    remaining = iter(items)
    while True:
        listed += (some := list(islice(remaining, ITEMS_A_TURN)))
        if len(some) < ITEMS_A_TURN:
            return listed
        await asyncio.sleep(0)
