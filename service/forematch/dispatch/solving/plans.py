"""Keeps a guided session's prices current. A late or lost plan costs distance, never correctness."""

import asyncio
import logging
import secrets
from functools import partial

from forematch.dispatch.solving.plan_job import replan
from forematch.dispatch.solving.solvers import Solvers
from forematch.dispatch.tasks import SharedTasks, Tasks, while_renewing
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.plans import LEASE_MS, PlanWriter

logger = logging.getLogger(__name__)

ATTEMPTS = 3
REQUESTS_AFTER_FAILURE = 200  # The old prices stay for so many, once every attempt at a plan has failed.
POLL_SECONDS = 0.02
RENEW_SECONDS = LEASE_MS / 1000 / 4  # A renewal or two may fail before the lease runs out.
_SOLVERS_FAULTS = ("solver_failed", "solve_timeout", "internal_error")


class Planner:
    """Has a session's due plan made, under a lease so that only one worker makes it."""

    def __init__(self, database: Database, solvers: Solvers, tasks: Tasks) -> None:
        self._database = database
        self._solvers = solvers
        self._in_background = SharedTasks[str, bool](tasks)

    def start(self, session_id: str) -> None:
        """Make the plan that is due in the background, after any that this worker is making."""
        self._in_background.start_next(session_id, partial(self._plan, session_id))

    async def wait(self, session_id: str) -> None:
        """Return once the plan that is due has been made, here or by another worker."""
        while not await self._plan(session_id):
            await asyncio.sleep(POLL_SECONDS)

    async def _plan(self, session_id: str) -> bool:
        """Returns False if the plan is in another worker's hands."""
        writer = PlanWriter(self._database, session_id, secrets.token_hex(8))
        for attempt in range(1, ATTEMPTS + 1):
            verdict = await writer.claim()
            if verdict != "claimed":
                return verdict == "current"
            try:
                if await self._attempt(writer):
                    break
                if attempt == ATTEMPTS:
                    await writer.skip(REQUESTS_AFTER_FAILURE)
            except Problem as problem:
                if problem.code != "session_not_ready":
                    raise
                return False  # The lease was lost. If the session was too, the next claim says so.
        return True

    async def _attempt(self, writer: PlanWriter) -> bool:
        """Returns whether the plan is in force."""
        work = self._solvers.run("plan", replan, writer.session_id, writer.holder)
        try:
            await while_renewing(work, lambda: writer.claim(renew=True), RENEW_SECONDS)
        except Problem as problem:
            if problem.code not in _SOLVERS_FAULTS:
                raise
            logger.warning("A plan failed: %s", problem, extra={"session_id": writer.session_id})
            return False
        return True
