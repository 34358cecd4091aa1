"""Serves a session's report, solving it at most once for each state of the session."""

import asyncio
import json
from contextlib import suppress

from forematch.dispatch.hindsight import judge
from forematch.dispatch.solvers import Kind, Solvers
from forematch.dispatch.tasks import Tasks
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.reader import Json, Reader

QUICK_SIZE = 3000


class Reports:
    def __init__(self, database: Database, solvers: Solvers, tasks: Tasks) -> None:
        self._database = database
        self._solvers = solvers
        self._tasks = tasks
        self._under_way: dict[tuple[str, int, int], asyncio.Task[Json]] = {}

    async def get(self, session_id: str) -> Json:
        reader = Reader(self._database, session_id)
        kept = await reader.plan_field("report")
        ledger = reader.ledger
        if kept and (cached := json.loads(kept))["state"] == [ledger.sequence, ledger.live]:
            return dict(cached["report"])
        key = (reader.token, ledger.sequence, ledger.live)
        if key not in self._under_way:
            kind: Kind = "quick" if ledger.sequence + ledger.servers <= QUICK_SIZE else "long"
            task = self._under_way[key] = self._tasks.start(self._solve(reader, kind))
            task.add_done_callback(lambda _: self._under_way.pop(key))
        return await asyncio.shield(self._under_way[key])

    async def _solve(self, reader: Reader, kind: Kind) -> Json:
        report = await self._solvers.run(kind, judge, reader.session_id)
        kept = json.dumps({"state": [report["assigned"], reader.ledger.live], "report": report})
        with suppress(Problem):
            await self._database.on_session("keep_report", reader.session_id, reader.token, kept)
        return report
