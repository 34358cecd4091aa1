"""Coalesces a session's writes. What arrives during one script call shares the next ones, with no timer."""

import asyncio
from collections.abc import Callable, Sequence

from forematch.dispatch.pricing import Pricing
from forematch.dispatch.replanning import Planning
from forematch.dispatch.tasks import Tasks
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.operations import Applied, Applier, Operation

OPERATIONS_A_CALL = 128
UNDIVIDED = 24

Result = bytes | Problem
_Waiter = tuple[Operation, asyncio.Future[Result]]


class Lanes:
    def __init__(
        self, database: Database, planning: Planning, tasks: Tasks, observe: Callable[[Applied], None]
    ) -> None:
        self._applier = Applier(database)
        self._pricing = Pricing(database)
        self._planning = planning
        self._tasks = tasks
        self._observe = observe
        self._limit = database.settings.max_queued_operations
        self._lanes: dict[str, list[_Waiter]] = {}
        self._waiting = 0

    def submit(self, session_id: str, operation: Operation) -> asyncio.Future[Result]:
        """The operation's outcome, or the problem that kept it from having one."""
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        lane = self._lanes.get(session_id)
        # One session may take only half of the room, so that it cannot shut the others out.
        if self._waiting >= self._limit or (lane and 2 * len(lane) >= self._limit):
            detail = f"The queue is full: it holds {self._limit:,} (FOREMATCH_MAX_QUEUED_OPERATIONS)."
            future.set_result(Problem("overloaded", detail))
            return future
        if lane is None:
            lane = self._lanes[session_id] = []
            self._tasks.start(self._drain(session_id, lane))
        lane.append((operation, future))
        self._waiting += 1
        return future

    async def submit_all(self, session_id: str, operations: Sequence[Operation]) -> list[Result]:
        """In order, a call's worth at a time so that others get a turn. After a problem, none is sent."""
        results: list[Result] = []
        step = max(1, min(OPERATIONS_A_CALL, self._limit // 2))
        for first in range(0, len(operations), step):
            futures = [self.submit(session_id, operation) for operation in operations[first : first + step]]
            results += [await future for future in futures]
            if isinstance(results[-1], Problem):
                return results + results[-1:] * (len(operations) - len(results))
        return results

    def _settle(self, lane: list[_Waiter], results: Sequence[Result]) -> None:
        for (_, future), result in zip(lane, results, strict=False):
            if not future.done():
                future.set_result(result)
        self._waiting -= min(len(lane), len(results))
        del lane[: len(results)]

    async def _drain(self, session_id: str, lane: list[_Waiter]) -> None:
        failure = Problem("internal_error", "The call was interrupted. Retry with the same id.")
        try:
            answered = 0
            while lane:
                sent = len(lane)
                try:
                    answered = await self._call(session_id, lane, answered)
                except Problem as problem:
                    # With Redis away, those behind would only wait out the same timeout in turn.
                    self._settle(lane, [problem] * (len(lane) if problem.passing else sent))
        finally:
            del self._lanes[session_id]
            self._settle(lane, [failure] * len(lane))

    async def _call(self, session_id: str, lane: list[_Waiter], answering: int) -> int:
        """Returns how many it answered. `answering` is what the call before returned."""
        # Clients that wait for their answers would otherwise end up in one call, and Redis and this worker
        # would take turns to be idle. With half held back, Redis has work while the first half is answered.
        count = min(OPERATIONS_A_CALL, max(UNDIVIDED, (len(lane) + answering + 1) // 2))
        operations = [operation for operation, _ in lane[:count]]
        plan, prices = self._pricing.price(session_id, operations)
        applied = await self._applier.apply(session_id, [packed for packed, _ in operations], plan, prices)
        self._settle(lane, applied.outcomes)
        self._observe(applied)
        if applied.plan_wanted:
            self._planning.start(session_id)
        if applied.stopped == b"plan":
            await self._planning.wait(session_id)
        elif applied.stopped == b"prices":
            await self._pricing.refresh(session_id)
        return len(applied.outcomes)
