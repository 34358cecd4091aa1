"""Gives road ETAs to assignments whose servers the script chose: under rs and bbgn, or by the guard.

store/etas.py says how every reader comes to see the same one.
"""

import asyncio
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from forematch.dispatch.assign.batch import Result
from forematch.dispatch.ranking.widening import drives_to
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.travel.by_speed import BySpeed
from forematch.dispatch.travel.interface import Place, Travel, TravelError
from forematch.dispatch.travel.routers import Routers
from forematch.dispatch.writes.queue import WriteQueue
from forematch.problems import Problem
from forematch.store import etas
from forematch.store.database import Database, session_problem
from forematch.store.etas import AssignmentKey, LateEta
from forematch.store.operations import Operation
from forematch.store.outcomes import Assigned
from forematch.store.reader import Json, Reader
from forematch.store.records import EARTH_FORM, coordinates, speed_of

ETAS_A_TIMEOUT = 100  # A batch may wait one of the router's timeouts for every 100 of its ETAs.
WITHDRAWAL_PAUSE_SECONDS = 0.1


class SessionTravel(NamedTuple):
    """A decision's travel, with the token of the session that it was made for."""

    token: str
    travel: Travel


class Ends(NamedTuple):
    """The two ends of an assignment's drive."""

    start: Place
    end: Place


def ends_of(assignment: Mapping[str, Any]) -> Ends:
    return Ends(tuple(coordinates(assignment["server_location"])), tuple(coordinates(assignment["location"])))


def _wait_seconds(assignment: Json, by_speed: BySpeed) -> float:
    """How long its server had until it could set off, which is part of its ETA by speed."""
    if not assignment["queued"]:
        return 0.0
    return max(0.0, float(assignment["eta"]) - by_speed.seconds_for(assignment["distance"]))


def _awaiting_etas(results: Sequence[Result], *, are_repeats: bool) -> dict[int, Assigned]:
    """By their numbers among the results."""
    return {
        number: result
        for number, result in enumerate(results)
        if isinstance(result, Assigned) and result.awaits_eta and result.is_repeat == are_repeats
    }


def _finished(assigned: Assigned, eta: LateEta | None) -> Assigned:
    """With no `eta`, the assignment's own is final."""
    assignment = assigned.assignment
    if eta:
        assignment = assignment | {"eta": eta.seconds, "eta_source": "router" if eta.is_by_road else "speed"}
    return Assigned(assignment, assigned.is_repeat)


class LateEtas:
    """Completes results that await their ETAs. An assignment is answered, whatever fails here."""

    def __init__(self, database: Database, writes: WriteQueue, routers: Routers, tasks: Tasks) -> None:
        self._database = database
        self._writes = writes
        self._routers = routers
        self._tasks = tasks

    async def finish(self, session_id: str, results: Sequence[Result]) -> list[Result]:
        """The results with their final ETAs."""
        return await self._await_repeats(session_id, await self.time_new(session_id, results))

    async def time_new(
        self, session_id: str, results: Sequence[Result], used: SessionTravel | None = None
    ) -> list[Result]:
        """The results with final ETAs for the new assignments. `used` is the travel that decided them."""
        finished = list(results)
        if new := _awaiting_etas(results, are_repeats=False):
            stored = await self._time_and_store(session_id, [each.assignment for each in new.values()], used)
            for number, eta in zip(new, stored, strict=True):
                finished[number] = _finished(new[number], eta)
        return finished

    async def _await_repeats(self, session_id: str, results: Sequence[Result]) -> list[Result]:
        """A repeat must show the first answer's ETA, so it waits for that, and fails if it cannot be read."""
        finished = list(results)
        repeats = _awaiting_etas(results, are_repeats=True)
        if not repeats:
            return finished
        keys = [AssignmentKey.of(each.assignment) for each in repeats.values()]
        try:
            final = await Reader(self._database, session_id).final_etas(keys)
        except Problem as problem:
            return [problem if number in repeats else result for number, result in enumerate(results)]
        for number, eta in zip(repeats, final, strict=True):
            finished[number] = _finished(repeats[number], eta)
        return finished

    async def _time_and_store(
        self, session_id: str, assignments: Sequence[Json], used: SessionTravel | None
    ) -> list[LateEta | None]:
        """The ETAs that are now final. None stands for an assignment's own, which is by speed."""
        reader = Reader(self._database, session_id)
        keys = [AssignmentKey.of(assignment) for assignment in assignments]
        try:
            timed = await self._time(reader, assignments, used)
            settings = self._database.settings
            writes = [
                etas.set_eta(key, reader.token, eta, settings) for key, eta in zip(keys, timed, strict=True)
            ]
            return await self._store(session_id, writes)
        except Problem:
            withdrawals = [etas.withdraw_eta(key, reader.token) for key in keys]
            self._tasks.start(self._withdraw(session_id, withdrawals))
            return [None] * len(keys)

    async def _time(
        self, reader: Reader, assignments: Sequence[Json], used: SessionTravel | None
    ) -> list[LateEta]:
        config = await reader.config()
        if not config.router or (used and used.token != reader.token):
            raise session_problem(reader.session_id)  # It has been made again, so these assignments are gone.
        by_speed = BySpeed(speed_of(config.speed, EARTH_FORM))
        if used:
            travel = used.travel
        else:
            timeouts = min(etas.MOST_TIMEOUTS, math.ceil(len(assignments) / ETAS_A_TIMEOUT))
            travel = self._routers.travel(config, by_speed, self._routers.patience(timeouts))

        all_ends = [ends_of(assignment) for assignment in assignments]
        for_the_untimed = travel
        try:
            await travel.time(drives_to((ends.end, [ends.start]) for ends in all_ends))
        except TravelError as error:
            for_the_untimed = travel.falling_back(error.reason)

        timed = []
        for assignment, ends in zip(assignments, all_ends, strict=True):
            drive = (*ends, assignment["distance"], _wait_seconds(assignment, by_speed))
            eta = travel.eta(*drive) or for_the_untimed.eta(*drive)
            assert eta, "A session with a router has a speed"
            if eta.fallback:
                self._routers.note_fallback(config.router, eta.fallback)
                timed.append(LateEta(assignment["eta"], is_by_road=False))
            else:
                timed.append(LateEta(eta.seconds, is_by_road=True))
        return timed

    async def _store(self, session_id: str, writes: list[Operation[LateEta | None]]) -> list[LateEta | None]:
        """Their outcomes. A second try also tells what came of a first one whose reply was lost."""
        results = await self._writes.submit_all(session_id, writes)
        outcomes = [result for result in results if not isinstance(result, Problem)]
        if len(outcomes) == len(writes):
            return outcomes
        return await etas.write_directly(self._database, session_id, writes)

    async def _withdraw(self, session_id: str, withdrawals: list[Operation[LateEta | None]]) -> None:
        """Once Redis is back, make it agree with what was answered, so that no reader waits for more."""
        while True:
            try:
                await etas.write_directly(self._database, session_id, withdrawals)
                return
            except Problem as problem:
                if not problem.passing:
                    raise
            await asyncio.sleep(WITHDRAWAL_PAUSE_SECONDS)
