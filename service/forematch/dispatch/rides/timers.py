"""Fires sessions' timers, on the real clock and on manual ones, and does the duties that fall due."""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial

from forematch.dispatch.rides.orders_job import solve_orders
from forematch.dispatch.rides.rounds import Rounds
from forematch.dispatch.solving.solvers import Solvers
from forematch.dispatch.tasks import SharedTasks, Tasks
from forematch.dispatch.travel.routers import Routers
from forematch.dispatch.writes.queue import WriteQueue, outcome_of
from forematch.problems import Problem, invalid
from forematch.store.database import Database
from forematch.store.outcomes import ClockReading, RealClock
from forematch.store.records import show_time
from forematch.store.rides import timers
from forematch.store.rides.codes import Duty
from forematch.store.rides.reminders import Reminder, Reminders
from forematch.store.rides.timers import Claim, NothingDue

logger = logging.getLogger(__name__)

REMINDER_POLL_SECONDS = 0.5
REMINDERS_AT_ONCE = 100
_SESSION_IS_GONE = ("session_not_found", "session_not_ready")
_SOLVERS_FAULTS = ("solve_timeout", "internal_error")  # They would come again, and must not hold the clock.


class Timers:
    """Looks at a session when this worker's alarm rings, when a reminder is due, or when its clock is set."""

    def __init__(
        self,
        database: Database,
        writes: WriteQueue,
        rounds: Rounds,
        solvers: Solvers,
        routers: Routers,
        tasks: Tasks,
    ) -> None:
        self._writes = writes
        self._rounds = rounds
        self._solvers = solvers
        self._routers = routers
        self._tasks = tasks
        self._reminders = Reminders(database)
        self._looks = SharedTasks[str, float | None](tasks)
        self._duties = SharedTasks[tuple[str, Duty], None](tasks)
        # Every session's moves fall due at once. They wait here, and leave the solvers' queue to clients.
        self._solver_turns = asyncio.Semaphore(database.settings.max_solves)
        writes.alarms.on_ring = self._look_soon

    async def set_clock(self, session_id: str, unix_seconds: float) -> str:
        """Move a manual clock on, through all that falls due. Returns where it now stands."""
        is_first_step = True
        while True:
            asked_at = time.monotonic()
            operation = timers.set_clock(unix_seconds, is_first_step=is_first_step)
            outcome = outcome_of(await self._writes.submit(session_id, operation))
            match outcome:
                case RealClock():
                    raise Problem(
                        "no_manual_clock", "This session keeps real time. Create one with manual_clock."
                    )
                case ClockReading(now_ms, was_set=False) if is_first_step:
                    raise invalid("/now", f"The clock stands at {show_time(now_ms)}, and never goes back")
                case ClockReading(now_ms):  # Another caller may have taken it further meanwhile.
                    return show_time(now_ms)
                case Claim():
                    await self._do(session_id, outcome, asked_at, quiet_until_ms=1000 * unix_seconds)
            is_first_step = False

    async def follow_reminders_forever(self) -> None:
        """A session that is slow to answer, as while it waits for a plan, does not hold up the others."""
        while True:
            with suppress(Problem):
                due = await self._reminders.take_due(REMINDERS_AT_ONCE)
                if following := [self._tasks.start(self._follow(reminder)) for reminder in due]:
                    await asyncio.wait(following, timeout=REMINDER_POLL_SECONDS)
                if len(due) == REMINDERS_AT_ONCE:
                    continue  # There may be more.
            await asyncio.sleep(REMINDER_POLL_SECONDS)

    async def _follow(self, reminder: Reminder) -> None:
        """After a problem the reminder is left, and so falls due again."""
        session_id = reminder.session_id
        with suppress(Problem):
            next_in_ms = await asyncio.shield(self._look_soon(session_id))
            if next_in_ms is not None:
                await self._reminders.add(session_id, next_in_ms)
            await self._reminders.strike(reminder)

    def _look_soon(self, session_id: str) -> asyncio.Task[float | None]:
        return self._looks.start_next(session_id, partial(self._look, session_id))

    async def _look(self, session_id: str) -> float | None:
        """Fire what is due on a real clock, and start any duty. Returns the milliseconds until more is."""
        while True:
            asked_at = time.monotonic()
            result = await self._writes.submit(session_id, timers.tick())
            if isinstance(result, Problem) and result.code in _SESSION_IS_GONE:
                return None
            outcome = outcome_of(result)
            if isinstance(outcome, NothingDue):
                return outcome.next_in_ms
            if isinstance(outcome, Claim):
                self._duties.start_next(
                    (session_id, outcome.duty), partial(self._do, session_id, outcome, asked_at)
                )

    async def _do(self, session_id: str, claim: Claim, asked_at: float, quiet_until_ms: float = 0.0) -> None:
        """Do a duty, and finish it.

        While a manual clock jumps to `quiet_until_ms`, nobody else acts on the session, so the rounds that
        could come to nothing are skipped. On a real clock anyone may act at any time, and none is skipped.
        """
        useful_at_ms = 0.0
        if claim.duty is Duty.ROUND:
            useful_at_ms = min(await self._rounds.run(session_id, claim, asked_at), quiet_until_ms + 1)
        else:
            await self._give_orders(session_id, claim)
        outcome_of(await self._writes.submit(session_id, timers.finish(claim, useful_at_ms)))

    async def _give_orders(self, session_id: str, claim: Claim) -> None:
        try:
            async with self._solver_turns:
                routers = self._routers.working
                orders = await self._solvers.run("moves", solve_orders, session_id, claim.effort, routers)
        except Problem as problem:
            if problem.code not in _SOLVERS_FAULTS:
                raise
            logger.warning("This minute's moves failed: %s", problem, extra={"session_id": session_id})
            return
        for result in await self._writes.submit_all(session_id, orders):
            outcome_of(result)
