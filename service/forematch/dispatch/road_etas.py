"""Gives road ETAs to assignments whose servers the script chose: under rs and bbgn, or by the guard."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

from forematch.dispatch.lanes import Lanes, Result
from forematch.dispatch.road_times import Place, RoadTimes, Routers, why_by_speed
from forematch.dispatch.tasks import Tasks
from forematch.problems import Problem
from forematch.roads.router import RouterError
from forematch.store import etas
from forematch.store.database import Database, session_problem
from forematch.store.operations import Operation, Outcome
from forematch.store.reader import Json, Reader
from forematch.store.records import SPEED_ON_EARTH, unpack_assignment

ETAS_A_TIMEOUT = 100
WITHDRAWAL_PAUSE_SECONDS = 0.1
_ASSIGNED, _REPLAYED = bytes([Outcome.ASSIGNED]), bytes([Outcome.REPLAYED])


def _ends(assignment: Json) -> tuple[Place, Place]:
    request, server = assignment["location"], assignment["server_location"]
    return (request["lat"], request["lon"]), (server["lat"], server["lon"])


def _records(results: Sequence[Result], kind: Outcome) -> dict[int, bytes]:
    return {n: each[1:] for n, each in enumerate(results) if isinstance(each, bytes) and each[0] == kind}


class Etas:
    """Completes a session's results. An assignment that has been made is answered, whatever fails here."""

    def __init__(self, database: Database, lanes: Lanes, routers: Routers, tasks: Tasks) -> None:
        self._database = database
        self._lanes = lanes
        self._routers = routers
        self._tasks = tasks

    async def finish(
        self,
        session_id: str,
        results: Sequence[Result],
        times: RoadTimes | None = None,
        reasons: Mapping[int, str] = {},
    ) -> list[Result]:
        """The results with their final ETAs.

        If they were decided with `times`, each that went by speed is noted: for its entry in `reasons`, or
        else for what the table said.
        """
        results = list(results)
        for n, record in _records(results, Outcome.ASSIGNED).items():
            if times and (assignment := unpack_assignment(session_id, record))["eta_source"] == "speed":
                request, server = _ends(assignment)
                reason = reasons.get(n) or why_by_speed(times.known[request].get(server, math.nan))
                self._routers.fell_back(times.name, reason or "off_road")
        if fresh := _records(results, Outcome.UNTIMED):
            timed = await self._time(session_id, list(fresh.values()), times)
            for n, record in zip(fresh, timed, strict=True):
                results[n] = _ASSIGNED + record
        if repeats := _records(results, Outcome.REPLAYED_UNTIMED):
            replays = await self._replay(session_id, list(repeats.values()))
            for n, result in zip(repeats, replays, strict=True):
                results[n] = result
        return results

    async def _replay(self, session_id: str, records: list[bytes]) -> list[Result]:
        """A repeat must show the first answer's ETA, so it fails if that cannot be read."""
        try:
            final = await Reader(self._database, session_id).with_final_etas(records)
        except Problem as problem:
            return [problem] * len(records)
        return [_REPLAYED + record for record in final]

    async def _time(self, session_id: str, records: list[bytes], times: RoadTimes | None) -> list[bytes]:
        """The records with the ETAs that were stored for them, or else with their own, which are by speed."""
        reader = Reader(self._database, session_id)
        try:
            outcomes = await self._store(session_id, await self._estimate(reader, records, times))
        except Problem:
            withdrawals = [etas.withdraw_eta(record, reader.token) for record in records]
            self._tasks.start(self._withdraw(session_id, withdrawals))
            return records
        return [etas.amended(record, outcome[1:]) for record, outcome in zip(records, outcomes, strict=True)]

    async def _estimate(
        self, reader: Reader, records: list[bytes], times: RoadTimes | None
    ) -> list[Operation]:
        """Ask the router. Returns the operation that stores each record's ETA."""
        config = await reader.config()
        settings = self._database.settings
        if not config.router:  # The session has been made again, so these assignments are gone.
            raise session_problem(reader.session_id)
        if not times or times.name != config.router:
            timeouts = min(etas.MOST_TIMEOUTS, math.ceil(len(records) / ETAS_A_TIMEOUT))
            times = RoadTimes(self._routers, config.router, timeouts * settings.router_timeout_seconds)
        assignments = [unpack_assignment(reader.session_id, record) for record in records]
        needs: dict[Place, list[Place]] = {}
        for request, server in map(_ends, assignments):
            needs.setdefault(request, []).append(server)
        with suppress(RouterError):
            await times.fetch(needs)
        operations = []
        for record, assignment in zip(records, assignments, strict=True):
            request, server = _ends(assignment)
            eta = assignment["eta"]
            seconds = times.known[request].get(server)
            if reason := times.excuse if seconds is None else why_by_speed(seconds):
                self._routers.fell_back(config.router, reason)
            elif seconds is not None:
                wait = eta - assignment["distance"] / (config.speed or SPEED_ON_EARTH)
                eta = max(0.0, wait) * assignment["queued"] + config.time_factor * seconds
            operations.append(etas.set_eta(record, reader.token, eta, not reason, settings))
        return operations

    async def _store(self, session_id: str, operations: list[Operation]) -> list[bytes]:
        """Their outcomes. A second try also tells what came of a first one whose reply was lost."""
        results = await self._lanes.submit_all(session_id, operations)
        outcomes = [result for result in results if isinstance(result, bytes)]
        if len(outcomes) == len(operations):
            return outcomes
        return await etas.write_directly(self._database, session_id, operations)

    async def _withdraw(self, session_id: str, withdrawals: list[Operation]) -> None:
        """Once Redis is back, make it agree with what was answered, so that no reader waits for more."""
        while True:
            try:
                await etas.write_directly(self._database, session_id, withdrawals)
                return
            except Problem as problem:
                if not problem.passing:
                    raise
            await asyncio.sleep(WITHDRAWAL_PAUSE_SECONDS)
