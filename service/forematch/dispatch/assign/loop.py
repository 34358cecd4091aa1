"""The one loop that proposes and commits.

In each *attempt*, a strategy proposes servers for the undecided requests, from a view and with the session's
travel. The script commits each proposal that still holds, and answers `Retry` to the rest. The loop deals
with all that strategies have in common: repeats, due plans, outdated views, a router that fails, and a
session that has been made again under its id.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol

from forematch.dispatch.assign.batch import Batch, Result
from forematch.dispatch.assign.late_etas import LateEtas, SessionTravel, ends_of
from forematch.dispatch.tasks import in_turns
from forematch.dispatch.travel.interface import Travel, TravelError
from forematch.dispatch.travel.patience import Patience
from forematch.dispatch.travel.routers import Routers
from forematch.dispatch.views.cache import Views
from forematch.dispatch.views.view import View
from forematch.dispatch.writes.queue import WriteQueue
from forematch.problems import Problem
from forematch.store import proposals
from forematch.store.outcomes import Assigned
from forematch.store.proposals import Proposal
from forematch.store.requests import Request


class Probe(Enum):
    """Whether an attempt begins by asking the script about its requests.

    That answers the repeats, waits for a plan that is due, and brings the view up to date. Every attempt but
    the first needs it.
    """

    NEEDED = auto()
    DONE = auto()  # The script has just answered `Retry` to each request.
    SKIPPED = auto()  # The view is probably up to date, and the script is to check that as it commits.


class Attempt(NamedTuple):
    """What a strategy proposes from."""

    requests: Sequence[Request]  # Those that are undecided, in order.
    view: View
    travel: Travel
    unchecked_cursor: bytes  # If the probe was skipped, where the view stood before anything was ranked.


class Strategy(Protocol):
    """A way to choose servers for some requests."""

    @property
    def ends_by_speed(self) -> bool:
        """Whether the requests that outlast its attempts get one more by speed, or are left undecided."""

    def most_attempts(self, requests: int) -> int:
        """How often it may propose for so many requests. A fleet that keeps changing can foil them all."""

    async def propose(self, attempt: Attempt) -> Sequence[Proposal | None]:
        """A proposal for each request, or None where it has no server. It may raise TravelError."""


class Loop:
    """Runs strategies against the script."""

    def __init__(self, writes: WriteQueue, views: Views, routers: Routers, late_etas: LateEtas) -> None:
        self._writes = writes
        self._views = views
        self._routers = routers
        self._late_etas = late_etas

    async def decide(self, batch: Batch, strategy: Strategy, patience: Patience, probe: Probe) -> None:
        """Make attempts until none of an attempt's proposals has to be tried again, or they run out.

        The results go into `batch`, and a problem is the result of all that are undecided. New assignments
        get their final ETAs here. Repeats do not, as they may have to wait long for another worker's.
        """
        most_attempts = strategy.most_attempts(len(batch.requests))
        last_attempt = most_attempts + 1 if strategy.ends_by_speed else most_attempts
        own: SessionTravel | None = None
        try:
            for attempt in range(1, last_attempt + 1):
                view = await self._look(batch, probe)
                if view is None:
                    break
                if own is None or own.token != view.token:
                    travel = self._routers.travel(view.config, view.by_speed, patience)
                    own = SessionTravel(view.token, travel)
                if attempt > most_attempts:
                    travel = travel.falling_back("contended")

                try:
                    if not await self._attempt(batch, strategy, view, travel, probe):
                        break
                except TravelError as error:
                    # The next attempt's probe shows whether the session still has the travel that failed.
                    travel = travel.falling_back(error.reason)
                if probe is Probe.SKIPPED:
                    view.calls_up_to_date = 0  # Skipping did not pay, so the next few requests do not.
                probe = Probe.NEEDED
        except Problem as problem:
            batch.fail(problem)
        batch.results = await self._late_etas.time_new(batch.session_id, batch.results, own)

    async def send_undecided(self, batch: Batch, pack: Callable[[Request], Proposal]) -> None:
        """Send each undecided request once, with no servers chosen for it, and record its result."""
        packed = await in_turns((number, pack(request)) for number, request in batch.undecided.items())
        await self._commit(batch, dict(packed))

    async def _look(self, batch: Batch, probe: Probe) -> View | None:
        """The view from which to propose, or None if the probe leaves nothing to decide."""
        since = -math.inf
        if probe is Probe.NEEDED:
            since = time.monotonic()
            await self.send_undecided(batch, proposals.probe)
        return await self._views.current(batch.session_id, since) if batch.undecided else None

    async def _attempt(
        self, batch: Batch, strategy: Strategy, view: View, travel: Travel, probe: Probe
    ) -> bool:
        """Propose, then commit. Returns whether any proposal has to be tried again."""
        travel.check()
        undecided = batch.undecided
        requests = [request._replace(by_speed=travel.follows_distance) for request in undecided.values()]
        unchecked_cursor = view.cursor.pack() if probe is Probe.SKIPPED else b""
        made = await strategy.propose(Attempt(requests, view, travel, unchecked_cursor))
        proposed = {number: each for number, each in zip(undecided, made, strict=True) if each}
        for result in await self._commit(batch, proposed):
            self._note_any_fallback(result, view, travel)
        return not batch.undecided.keys().isdisjoint(proposed)

    async def _commit(self, batch: Batch, proposed: Mapping[int, Proposal]) -> list[Result]:
        results = await self._writes.submit_all(batch.session_id, list(proposed.values()))
        batch.record(dict(zip(proposed, results, strict=True)))
        return results

    def _note_any_fallback(self, result: Result, view: View, travel: Travel) -> None:
        """An assignment that awaits its ETA is noted once that is known."""
        if not isinstance(result, Assigned) or result.is_repeat or result.awaits_eta:
            return
        if view.config.router and result.assignment["eta_source"] == "speed":
            reason = travel.why_by_speed(*ends_of(result.assignment))
            self._routers.note_fallback(view.config.router, reason)
