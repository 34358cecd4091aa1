"""The duty that offers waiting rides to servers."""

import math
import time
from collections.abc import Sequence
from functools import partial

from forematch.dispatch.assign.answers import DecideAll
from forematch.dispatch.assign.assigner import Assigner
from forematch.dispatch.assign.batch import Result
from forematch.dispatch.ranking.pool import available
from forematch.dispatch.rides.matching import RoundMatching
from forematch.dispatch.rides.priorities import find_credits
from forematch.dispatch.rides.reviews import review
from forematch.dispatch.rides.road_times import Offered, time_by_road
from forematch.dispatch.rides.waiting import Reasons, Waiting, next_chance_ms, waiting_now
from forematch.dispatch.tasks import in_turns
from forematch.dispatch.travel.interface import Travel
from forematch.dispatch.travel.routers import Routers
from forematch.dispatch.views.cache import Views
from forematch.dispatch.views.view import View
from forematch.dispatch.writes.queue import WriteQueue, outcome_of
from forematch.store.database import Database
from forematch.store.operations import Operation
from forematch.store.outcomes import Assigned
from forematch.store.reader import Reader
from forematch.store.rides import operations
from forematch.store.rides.codes import RideList, Status
from forematch.store.rides.reading import read_all
from forematch.store.rides.records import Ride
from forematch.store.rides.timers import Claim

# A matching's time and memory grow with the square of its size, so a longer queue is matched in parts.
MOST_MATCHED_AT_ONCE = 1000


class Rounds:
    """Runs rounds. It keeps nothing between them, so any worker can run the next."""

    def __init__(
        self, database: Database, writes: WriteQueue, views: Views, routers: Routers, assigner: Assigner
    ) -> None:
        self._database = database
        self._writes = writes
        self._views = views
        self._routers = routers
        self._assigner = assigner

    async def run(self, session_id: str, claim: Claim, since: float) -> float:
        """Returns the earliest time at which another round could serve more, if nothing else changes.

        `since` is the `time.monotonic` from before the claim, whose call has brought the view up to date.
        """
        reader = Reader(self._database, session_id)
        view = await self._views.current(session_id, since)
        now_ms = claim.at_ms if view.config.manual else claim.at_ms + 1000 * (time.monotonic() - since)
        if claim.has_reviews:
            bookings = await read_all(reader, RideList.TO_REVIEW)
            travel = self._travel(view, len(bookings))
            verdicts = await review(view, travel, bookings, now_ms, claim.round_ms)
            if not all(await self._submit(session_id, verdicts)):
                return claim.at_ms

        waiting = await read_all(reader, Status.WAITING)
        offers = await self._offer(session_id, view, waiting, now_ms)
        if offers and view.config.router:
            await self._submit(session_id, await time_by_road(self._travel(view, len(offers)), offers))

        offered_ids = {offered.ride.id for offered in offers}
        left = [ride for ride in waiting if ride.id not in offered_ids]
        if not left:
            return claim.at_ms
        view = await self._views.current(session_id, since)
        await self._note_reasons(session_id, view, left, now_ms)
        # Those that lost a race for their servers may well get others.
        return claim.at_ms if offers else next_chance_ms(view, left, now_ms)

    async def time_offer(self, session_id: str, offered: Offered) -> None:
        """Give a ride that was offered outside a round its road times, if its session has a router."""
        view = await self._views.load(session_id)
        if view.config.router:
            await self._submit(session_id, await time_by_road(self._travel(view, 1), [offered]))

    def _travel(self, view: View, rides: int) -> Travel:
        return self._routers.travel(view.config, view.by_speed, self._assigner.patience_for(rides))

    async def _submit(self, session_id: str, some: Sequence[Operation[bool]]) -> list[bool]:
        return [outcome_of(result) for result in await self._writes.submit_all(session_id, some)]

    async def _offer(
        self, session_id: str, view: View, waiting: Sequence[Ride], now_ms: float
    ) -> list[Offered]:
        servers = len(available(view))
        if not servers:
            return []
        rides = await in_turns(waiting_now(view, ride, now_ms) for ride in waiting)
        decide: DecideAll = self._assigner.in_order
        if view.config.is_led_by_the_walk:
            in_turn = sorted(rides, key=lambda each: _age_order(each.ride))
        else:
            credits = await find_credits(view, rides, now_ms)
            in_turn = sorted(rides, key=lambda each: -credits[each.request.id])
            decide = partial(self._assigner.by_strategy, strategy=RoundMatching(credits))

        offers: list[Offered] = []
        for first in range(0, len(in_turn), MOST_MATCHED_AT_ONCE):
            part = in_turn[first : first + MOST_MATCHED_AT_ONCE]
            offers += _offers_among(part, await decide(session_id, [each.request for each in part]))
            if len(offers) >= servers:
                break
        return offers

    async def _note_reasons(self, session_id: str, view: View, rides: Sequence[Ride], now_ms: float) -> None:
        reasons = Reasons(view)
        found = await in_turns((ride, reasons.of(ride, now_ms)) for ride in rides)
        notes = [
            operations.note_reason(ride, reason) for ride, reason in found if reason.encode() != ride.reason
        ]
        await self._submit(session_id, notes)


def _age_order(ride: Ride) -> tuple[bool, float, float]:
    """Bookings come first, and then the rides that have waited longest."""
    return ride.pickup_at == math.inf, ride.wanted_at, ride.number


def _offers_among(rides: Sequence[Waiting], results: Sequence[Result]) -> list[Offered]:
    """Raises the first problem among the results."""
    outcomes = map(outcome_of, results)
    return [
        Offered(each.ride, outcome.assignment)
        for each, outcome in zip(rides, outcomes, strict=True)
        if isinstance(outcome, Assigned)
    ]
