"""Serves a session's report, solving it at most once for each state of the session."""

import json
from contextlib import suppress
from functools import partial

from forematch.dispatch.sessions.hindsight import judge
from forematch.dispatch.solving.solvers import Kind, Solvers
from forematch.dispatch.tasks import SharedTasks, Tasks
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.reader import Json, Reader

MOST_POINTS_IF_QUICK = 3000  # Requests and servers.


class Reports:
    """Keeps a session's latest report in Redis, and has a solver process make one when that is outdated."""

    def __init__(self, database: Database, solvers: Solvers, tasks: Tasks) -> None:
        self._database = database
        self._solvers = solvers
        self._solves = SharedTasks[tuple[str, int, int], Json](tasks)

    async def get(self, session_id: str) -> Json:
        reader = Reader(self._database, session_id)
        stored = await reader.plan_field("report")
        ledger = reader.ledger
        if stored and (kept := json.loads(stored))["state"] == [ledger.sequence, ledger.live]:
            return dict(kept["report"])
        return await self._solves.join(
            (reader.token, ledger.sequence, ledger.live), partial(self._solve, reader)
        )

    async def _solve(self, reader: Reader) -> Json:
        ledger = reader.ledger
        kind: Kind = "quick" if ledger.sequence + ledger.servers <= MOST_POINTS_IF_QUICK else "long"
        report = await self._solvers.run(kind, judge, reader.session_id)
        kept = json.dumps({"state": [report["assigned"], ledger.live], "report": report})
        with suppress(Problem):
            await self._database.on_session("keep_report", reader.session_id, reader.token, kept)
        return report
