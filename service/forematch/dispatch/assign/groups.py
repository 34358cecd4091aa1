"""Gathers a session's requests that go by road into groups, which share their calls to the router.

A session has one group in the loop at a time. Whatever arrives meanwhile makes up the next.
"""

import asyncio
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from forematch.dispatch.assign.batch import Batch, Result
from forematch.dispatch.assign.in_order import InOrder
from forematch.dispatch.assign.loop import Loop, Probe
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.travel.patience import Patience
from forematch.dispatch.writes.queue import interrupted
from forematch.store.requests import Request

REQUESTS_A_GROUP = 16  # So many, with the first 16 servers of each, fit in one call to a router.


@dataclass(eq=False)
class _Caller:
    """A lone request, or the next few of a batch, and the future for their results."""

    requests: Sequence[Request]
    probe: Probe
    is_lone: bool
    joined_at: float  # By its line's `router_seconds`.
    future: asyncio.Future[list[Result]]


@dataclass
class _Line:
    """One session's callers that are not in a group yet."""

    callers: deque[_Caller] = field(default_factory=deque)
    patience: Patience = field(default_factory=lambda: Patience(0))  # Of the group that is in the loop.
    earlier_seconds: float = 0.0

    @property
    def router_seconds(self) -> float:
        """How long its groups have waited for the router in all."""
        return self.earlier_seconds + self.patience.spent_seconds

    def begin_group(self, seconds: float) -> Patience:
        self.earlier_seconds = self.router_seconds
        self.patience = Patience(seconds)
        return self.patience


def _probe_of(group: Sequence[_Caller]) -> Probe:
    probes = {caller.probe for caller in group}
    return next(probe for probe in (Probe.NEEDED, Probe.SKIPPED, Probe.DONE) if probe in probes)


class Groups:
    """Lines up each session's requests by road, and takes them through the loop a group at a time."""

    def __init__(self, loop: Loop, router_timeout_seconds: float, tasks: Tasks) -> None:
        self._loop = loop
        self._timeout_seconds = router_timeout_seconds
        self._tasks = tasks
        self._lines: dict[str, _Line] = {}

    async def decide(self, batch: Batch, probe: Probe) -> None:
        """Decide a batch's undecided requests in order. `probe` counts only if there is just one."""
        is_lone = len(batch.undecided) == 1
        if not is_lone:
            probe = Probe.NEEDED  # Each request may bring on a plan that the next must wait for.
        while undecided := batch.undecided:
            some = list(undecided)[:REQUESTS_A_GROUP]
            requests = [undecided[number] for number in some]
            results = await self._join(batch.session_id, requests, probe, is_lone)
            batch.record(dict(zip(some, results, strict=True)))

    def _join(
        self, session_id: str, requests: Sequence[Request], probe: Probe, is_lone: bool
    ) -> asyncio.Future[list[Result]]:
        if session_id not in self._lines:
            self._lines[session_id] = _Line()
            self._tasks.start(self._serve(session_id))
        line = self._lines[session_id]
        future: asyncio.Future[list[Result]] = asyncio.get_running_loop().create_future()
        line.callers.append(_Caller(requests, probe, is_lone, line.router_seconds, future))
        return future

    async def _serve(self, session_id: str) -> None:
        line = self._lines[session_id]
        group: list[_Caller] = []
        try:
            while line.callers:
                group = self._take_group(line)
                await self._decide_group(session_id, line, group)
        finally:
            del self._lines[session_id]
            for caller in (*group, *line.callers):
                if not caller.future.done():
                    caller.future.set_result([interrupted()] * len(caller.requests))

    async def _decide_group(self, session_id: str, line: _Line, group: Sequence[_Caller]) -> None:
        batch = Batch(session_id, [request for caller in group for request in caller.requests])
        patience = line.begin_group(min(self._seconds_left(line, caller) for caller in group))
        await self._loop.decide(batch, InOrder(), patience, _probe_of(group))
        results = iter(batch.results)
        for caller in group:
            own = [next(results) for _ in caller.requests]
            if not caller.future.done():
                caller.future.set_result(own)

    def _seconds_left(self, line: _Line, caller: _Caller) -> float:
        """How long a caller may still wait for the router. Each part of a batch has a whole timeout.

        With less than half left, a request goes without. Under load, every table would otherwise be too late.
        """
        waited = line.router_seconds - caller.joined_at if caller.is_lone else 0.0
        left = self._timeout_seconds - waited
        return left if left > self._timeout_seconds / 2 else 0.0

    def _take_group(self, line: _Line) -> list[_Caller]:
        """All the callers that have no time left, who go by speed together, or else the first few."""
        if out_of_time := [caller for caller in line.callers if not self._seconds_left(line, caller)]:
            set_aside = set(out_of_time)
            line.callers = deque(caller for caller in line.callers if caller not in set_aside)
            return out_of_time

        group = []
        room = REQUESTS_A_GROUP
        while line.callers and len(line.callers[0].requests) <= room:
            group.append(line.callers.popleft())
            room -= len(group[-1].requests)
        return group
