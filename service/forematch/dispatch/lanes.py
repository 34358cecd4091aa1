"""Coalesces a session's writes. What arrives during one script call shares the next ones, with no timer."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat

from forematch.dispatch.mirrors import Queued
from forematch.dispatch.pricing import Pricing
from forematch.dispatch.replanning import Planning
from forematch.dispatch.tasks import Tasks
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.operations import Applied, Applier, Operation

OPERATIONS_A_CALL = 100
UNDIVIDED = 24  # Fewer operations than this are not worth a second call.

Result = bytes | Problem


@dataclass(slots=True)
class _Waiter(Queued):
    future: asyncio.Future[Result]
    series: object  # Operations that must keep their order share this. Others have None.


@dataclass
class _Lane:
    """One session's operations. Under load it has two senders, so that Redis always has a call to turn to."""

    session_id: str
    queue: list[_Waiter] = field(default_factory=list)
    unanswered: int = 0
    senders: int = 0
    just_answered: int = 0
    series_in_flight: set[object] = field(default_factory=set)

    def take(self) -> list[_Waiter]:
        """The operations for the next call, if there should be one now."""
        # Clients that wait for their answers would otherwise end up in one call, and Redis and this worker
        # would take turns to be idle. In halves, Redis works on one while the other is answered.
        count = min(OPERATIONS_A_CALL, max(UNDIVIDED, (self.unanswered + self.just_answered + 1) // 2))
        taken: list[_Waiter] = []
        passed: list[_Waiter] = []
        for waiter in self.queue:
            (passed if waiter.series in self.series_in_flight else taken).append(waiter)
            if len(taken) == count:
                break
        if len(taken) < UNDIVIDED and self.unanswered > len(self.queue):
            return []
        self.queue[: len(taken) + len(passed)] = passed
        self.series_in_flight |= {waiter.series for waiter in taken if waiter.series}
        return taken


def _has_failed(future: asyncio.Future[Result]) -> bool:
    return future.done() and isinstance(future.result(), Problem)


class Lanes:
    def __init__(
        self, database: Database, planning: Planning, tasks: Tasks, observe: Callable[[Applied], None]
    ) -> None:
        self._applier = Applier(database)
        self._pricing = Pricing(database)
        self._mirrors = planning.mirrors
        self._planning = planning
        self._tasks = tasks
        self._observe = observe
        self._limit = database.settings.max_queued_operations
        self._lanes: dict[str, _Lane] = {}
        self._waiting = 0

    def submit(self, session_id: str, operation: Operation, series: object = None) -> asyncio.Future[Result]:
        """The operation's outcome, or the problem that kept it from having one."""
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        lane = self._lanes.get(session_id)
        # One session may take only half of the room, so that it cannot shut the others out.
        if self._waiting >= self._limit or (lane and 2 * lane.unanswered >= self._limit):
            detail = f"The queue is full: it holds {self._limit:,} (FOREMATCH_MAX_QUEUED_OPERATIONS)."
            future.set_result(Problem("overloaded", detail))
            return future
        if lane is None:
            lane = self._lanes[session_id] = _Lane(session_id)
        lane.queue.append(_Waiter(operation, future, series))
        lane.unanswered += 1
        self._waiting += 1
        self._staff(lane)
        return future

    async def submit_all(self, session_id: str, operations: Sequence[Operation]) -> list[Result]:
        """In order, a call's worth at a time so that others get a turn. After a problem, none is added."""
        results: list[Result] = []
        futures: list[asyncio.Future[Result]] = []
        step, series = max(1, min(OPERATIONS_A_CALL, self._limit // 2)), object()
        while len(results) < len(operations):
            # With room to spare, the next call's worth waits in the lane, ready to go.
            ahead = self._waiting <= 2 * step and 8 * step <= self._limit
            if not futures or not _has_failed(futures[-1]):
                following = operations[len(futures) : len(results) + step * (1 + ahead)]
                futures += [self.submit(session_id, operation, series) for operation in following]
            results += [await future for future in futures[len(results) : len(results) + step]]
            if isinstance(problem := results[-1], Problem):
                results += [await future for future in futures[len(results) :]]
                return results + [problem] * (len(operations) - len(results))
        return results

    def _staff(self, lane: _Lane) -> None:
        if lane.senders == 0 or (lane.senders == 1 and len(lane.queue) >= UNDIVIDED):
            lane.senders += 1
            self._tasks.start(self._send(lane))

    def _settle(self, lane: _Lane, waiters: Iterable[_Waiter], results: Iterable[Result]) -> None:
        for waiter, result in zip(waiters, results, strict=False):
            lane.unanswered -= 1
            self._waiting -= 1
            if not waiter.future.done():
                waiter.future.set_result(result)

    def _fail(self, lane: _Lane, problem: Problem, waiters: list[_Waiter]) -> None:
        self._settle(lane, waiters, repeat(problem))
        waiters.clear()

    async def _send(self, lane: _Lane) -> None:
        sent: list[_Waiter] = []
        series: set[object] = set()
        try:
            while sent := lane.take():
                self._staff(lane)
                series = {waiter.series for waiter in sent}
                try:
                    await self._call(lane, sent)
                except Problem as problem:
                    self._fail(lane, problem, sent)
                    # With Redis away, those behind would only wait out the same timeout in turn.
                    if problem.passing:
                        self._fail(lane, problem, lane.queue)
                lane.queue[:0] = sent
                lane.series_in_flight -= series
            self._mirrors.prepare(lane.session_id, lane.queue[:OPERATIONS_A_CALL])
        except BaseException:
            failure = Problem("internal_error", "The call was interrupted. Retry with the same id.")
            self._fail(lane, failure, sent)
            self._fail(lane, failure, lane.queue)
            lane.series_in_flight -= series
            raise
        finally:
            lane.senders -= 1
            if not lane.senders:
                del self._lanes[lane.session_id]

    async def _call(self, lane: _Lane, sent: list[_Waiter]) -> None:
        """Leaves in `sent` those that the script did not come to."""
        session_id, operations = lane.session_id, [waiter.operation for waiter in sent]
        plan, prices = self._pricing.price(session_id, operations)
        shortlists = self._mirrors.prepare(session_id, sent)
        packed = [operation.packed for operation in operations]
        applied = await self._applier.apply(session_id, packed, plan, prices, shortlists)
        self._settle(lane, sent, applied.outcomes)
        lane.just_answered = len(applied.outcomes)
        del sent[: lane.just_answered]
        self._mirrors.learn(session_id, applied, shortlists)
        self._observe(applied)
        if applied.plan_wanted:
            self._planning.start(session_id)
        if applied.stopped == b"plan":
            await self._planning.wait(session_id)
        elif applied.stopped == b"prices":
            await self._pricing.refresh(session_id)
