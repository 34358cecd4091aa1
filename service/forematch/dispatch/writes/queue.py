"""The write queue. What arrives for a session during one call to the script shares the next one."""

import asyncio
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

from forematch.dispatch.alarms import Alarms
from forematch.dispatch.observer import Observer
from forematch.dispatch.ranking.shortlists import PlainRequest
from forematch.dispatch.solving.plans import Planner
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.views.cache import Views
from forematch.dispatch.writes.backlog import (
    FEWEST_FOR_A_SECOND_CALL,
    OPERATIONS_A_CALL,
    Backlog,
    Series,
    Write,
)
from forematch.dispatch.writes.calls import Calls
from forematch.problems import Problem
from forematch.store.applier import Applier
from forematch.store.database import Database
from forematch.store.operations import Operation

T = TypeVar("T")

# While one part of a long series is in Redis, the next can already be queued and ranked. That takes room, so
# it is done only in a queue that is nearly empty, and that holds at least this many such parts.
PARTS_OF_ROOM_TO_WORK_AHEAD = 8


def interrupted() -> Problem:
    """The problem of a caller whose work was cancelled or failed unexpectedly, and may have been done."""
    return Problem("internal_error", "The call was interrupted. Retry with the same id.")


def _for_the_unsent(problem: Problem) -> Problem:
    """What one call's passing problem means for the writes behind it, which were not applied."""
    if problem.code != "not_replicated":
        return problem
    return Problem("store_unavailable", "Redis's replicas are not confirming writes. Retry with the same id.")


def outcome_of(result: T | Problem) -> T:
    """A result's outcome. Raises the problem that kept it from having one."""
    if isinstance(result, Problem):
        raise result
    return result


class WriteQueue:
    """Carries a worker's operations to the script, and sends again those that a call did not come to.

    An operation's *result* is its outcome, or the problem that kept it from having one. A session has a
    *sender* task while it has a backlog, and two under load, so that Redis always has a call to turn to.
    """

    def __init__(
        self, database: Database, views: Views, planner: Planner, tasks: Tasks, observer: Observer
    ) -> None:
        self._database = database
        self.alarms = Alarms()  # The script's answers set them.
        self._calls = Calls(database, views, planner, self.alarms, observer)
        self._tasks = tasks
        self._room = database.settings.max_queued_operations
        self._backlogs: dict[str, Backlog] = {}
        self._unanswered = 0

    def submit(self, session_id: str, operation: Operation[T]) -> asyncio.Future[T | Problem]:
        return self._admit(session_id, operation, time.monotonic(), None)

    async def submit_all(self, session_id: str, operations: Sequence[Operation[T]]) -> list[T | Problem]:
        """In order, and a call's worth at a time so that others get a turn.

        After a problem no more are sent, and that problem is the result of all the rest.
        """
        arrived_at = time.monotonic()
        series = Series()
        step = max(1, min(OPERATIONS_A_CALL, self._room // 2))
        futures: list[asyncio.Future[T | Problem]] = []
        results: list[T | Problem] = []
        while len(results) < len(operations) and not series.problem:
            works_ahead = self._unanswered <= 2 * step and PARTS_OF_ROOM_TO_WORK_AHEAD * step <= self._room
            admit_to = len(results) + (2 * step if works_ahead else step)
            for operation in operations[len(futures) : admit_to]:
                futures.append(self._admit(session_id, operation, arrived_at, series))
            results += [await future for future in futures[len(results) : len(results) + step]]
        results += [await future for future in futures[len(results) :]]
        never_sent = len(operations) - len(results)
        return results + results[-1:] * never_sent

    async def confirm(self, session_id: str) -> None:
        """For a repeat that has nothing left to write. The replicas may not have its first try yet."""
        if self._database.settings.replicas:
            await Applier(self._database).apply(session_id, [], confirm=True)

    def _admit(
        self, session_id: str, operation: Operation[T], arrived_at: float, series: Series | None
    ) -> asyncio.Future[T | Problem]:
        future: asyncio.Future[T | Problem] = asyncio.get_running_loop().create_future()
        plain = PlainRequest(operation.to_rank, arrived_at) if operation.to_rank else None
        write = Write(operation, future, series, plain)
        backlog = self._backlogs.get(session_id)
        # One session may take only half of the room, so that it cannot shut the others out.
        if self._unanswered >= self._room or (backlog and 2 * backlog.unanswered >= self._room):
            detail = f"The queue is full: it holds {self._room:,} (FOREMATCH_MAX_QUEUED_OPERATIONS)."
            write.answer(Problem("overloaded", detail))
            return future

        if backlog is None:
            backlog = Backlog(session_id)
            self._backlogs[session_id] = backlog
        backlog.queued.append(write)
        backlog.unanswered += 1
        self._unanswered += 1
        self._start_any_sender(backlog)
        return future

    def _start_any_sender(self, backlog: Backlog) -> None:
        needs_a_second = backlog.senders == 1 and len(backlog.queued) >= FEWEST_FOR_A_SECOND_CALL
        if backlog.senders == 0 or needs_a_second:
            backlog.senders += 1
            self._tasks.start(self._send(backlog))

    async def _send(self, backlog: Backlog) -> None:
        """A sender's whole life."""
        try:
            while writes := backlog.take():
                self._start_any_sender(backlog)
                await self._call(backlog, writes)
            if len(backlog.queued) >= FEWEST_FOR_A_SECOND_CALL:
                self._calls.prepare(backlog)
        finally:
            backlog.senders -= 1
            if not backlog.senders:
                del self._backlogs[backlog.session_id]
                if backlog.queued:
                    self._fail_queued(backlog, interrupted())

    async def _call(self, backlog: Backlog, writes: list[Write]) -> None:
        """Each of the writes is answered, or goes back to the head of the queue."""
        series = {write.series for write in writes if write.series}
        backlog.series_in_calls |= series
        backlog.calls.append(writes)
        try:
            await self._calls.make(backlog, writes, partial(self._answer_call, backlog, writes))
            backlog.queued[:0] = writes
        except Problem as problem:
            self._fail(backlog, writes + backlog.take_rest_of(series), problem)
            if problem.passing:  # With Redis away, those behind would only wait out the same timeout in turn.
                self._fail_queued(backlog, _for_the_unsent(problem))
        except BaseException:
            self._fail(backlog, writes + backlog.take_rest_of(series), interrupted())
            raise
        finally:
            backlog.series_in_calls -= series
            backlog.calls = [call for call in backlog.calls if call is not writes]

    def _answer_call(
        self, backlog: Backlog, call: list[Write], answered: Sequence[Write], outcomes: Sequence[Any]
    ) -> None:
        """Leaves in `call` only the writes that the script did not come to."""
        self._answer(backlog, answered, outcomes)
        backlog.just_answered = len(answered)
        done = set(answered)
        call[:] = [write for write in call if write not in done]

    def _answer(self, backlog: Backlog, writes: Sequence[Write], results: Sequence[object]) -> None:
        backlog.unanswered -= len(writes)
        self._unanswered -= len(writes)
        for write, result in zip(writes, results, strict=True):
            write.answer(result)

    def _fail(self, backlog: Backlog, writes: Sequence[Write], problem: Problem) -> None:
        self._answer(backlog, writes, [problem] * len(writes))

    def _fail_queued(self, backlog: Backlog, problem: Problem) -> None:
        self._fail(backlog, backlog.queued, problem)
        backlog.queued = []
