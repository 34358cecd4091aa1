"""Background work that belongs to a worker, and ends with it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Iterable
from itertools import islice
from typing import Any, Generic, TypeVar

from forematch.problems import Problem

logger = logging.getLogger(__name__)
K = TypeVar("K", bound=Hashable)
T = TypeVar("T")

Work = Callable[[], Coroutine[Any, Any, T]]

ITEMS_A_TURN = 100


class Tasks:
    """Holds a worker's background tasks, logs those that fail, and cancels the rest when it closes."""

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
            logger.info("Background work ended early: %s", error)
        elif error:
            logger.error("Background work failed", exc_info=error)

    async def close(self) -> None:
        while running := list(self._running):
            for task in running:
                task.cancel()
            await asyncio.wait(running)


class SharedTasks(Generic[K, T]):
    """Lets callers who want the same thing share one task. A caller that gives up leaves it running."""

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._under_way: dict[K, asyncio.Task[T]] = {}
        self._next: dict[K, asyncio.Task[T]] = {}

    def start(self, key: K, work: Work[T]) -> asyncio.Task[T]:
        """The task that is under way for this key. `work` is started only if there is none."""
        if key not in self._under_way:
            self._under_way[key] = self._tasks.start(self._run(key, work))
        return self._under_way[key]

    def start_next(self, key: K, work: Work[T]) -> asyncio.Task[T]:
        """A task that has yet to begin, for callers whom one under way could give an outdated result."""
        if key not in self._next:
            self._next[key] = self._tasks.start(self._run_next(key, work))
        return self._next[key]

    async def join(self, key: K, work: Work[T]) -> T:
        """The result of `start`."""
        return await asyncio.shield(self.start(key, work))

    async def join_next(self, key: K, work: Work[T]) -> T:
        """The result of `start_next`."""
        return await asyncio.shield(self.start_next(key, work))

    async def _run(self, key: K, work: Work[T]) -> T:
        try:
            return await work()
        finally:
            # A callback would come too late: a caller could join the finished task again and again, and
            # never yield to it.
            del self._under_way[key]

    async def _run_next(self, key: K, work: Work[T]) -> T:
        while earlier := self._under_way.get(key):
            await asyncio.wait([earlier])
        self._under_way[key] = self._next.pop(key)
        return await self._run(key, work)


async def while_renewing(
    work: Coroutine[Any, Any, T], renew: Callable[[], Awaitable[object]], pause_seconds: float
) -> T:
    """Do `work` while renewing its lease. If the lease is refused for good, the work is cancelled."""
    task = asyncio.create_task(work)
    try:
        while True:
            await asyncio.wait([task], timeout=pause_seconds)
            if task.done():
                return task.result()
            try:
                await renew()
            except Problem as problem:
                if not problem.passing:
                    raise
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def in_turns(items: Iterable[T], items_a_turn: int = ITEMS_A_TURN) -> list[T]:
    """List what a generator makes, with pauses in which other calls are answered and Redis is given work."""
    listed: list[T] = []
    remaining = iter(items)
    while True:
        some = list(islice(remaining, items_a_turn))
        listed += some
        if len(some) < items_a_turn:
            return listed
        await asyncio.sleep(0)
