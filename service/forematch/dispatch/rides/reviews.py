"""Says when it is time to look for a booking's driver.

Too soon, and a driver stands waiting. Too late, and the rider does. So a booking begins to wait once the time
left is little more than its third-best server would need, which leaves two to spare for declines.
"""

from collections.abc import Sequence

from forematch.dispatch.ranking.by_distance import best_for
from forematch.dispatch.ranking.pool import Candidate
from forematch.dispatch.ranking.widening import drives_to
from forematch.dispatch.rides.waiting import request_for
from forematch.dispatch.tasks import in_turns
from forematch.dispatch.travel.interface import Place, Travel, TravelError
from forematch.dispatch.views.view import View
from forematch.store.operations import Operation
from forematch.store.rides import operations
from forematch.store.rides.records import Ride

SERVERS_COUNTED_ON = 3
ETA_MARGIN = 1.2
ANSWER_MARGIN_SECONDS = 30.0
# Servers come and go, so a booking is reviewed this often once it is within its `max_wait_seconds`.
SECONDS_BETWEEN_LATE_REVIEWS = 30.0
RIDES_A_TURN = 10


def _lead_ms(ride: Ride, etas: Sequence[float], round_ms: float) -> float:
    """How long before its time a booking should begin to wait, given its best servers' ETAs."""
    if not etas:
        return ride.max_wait
    return 1000 * (ETA_MARGIN * max(etas) + ANSWER_MARGIN_SECONDS) + round_ms


def next_review_ms(ride: Ride, lead_ms: float, now_ms: float) -> float | None:
    """None if the booking should wait from now."""
    begins_at = ride.pickup_at - lead_ms
    if begins_at <= now_ms:
        return None
    # The lead can change meanwhile, so a review leaves half of the time that there is to spare.
    spare_ms = min(begins_at, ride.pickup_at - ride.max_wait) - now_ms
    return min(begins_at, now_ms + max(spare_ms / 2, 1000 * SECONDS_BETWEEN_LATE_REVIEWS))


def _etas(travel: Travel, pickup: Place, servers: Sequence[Candidate]) -> list[float]:
    etas = (travel.eta(each.place, pickup, each.distance, each.wait_seconds) for each in servers)
    return [eta.seconds for eta in etas if eta]


async def review(
    view: View, travel: Travel, rides: Sequence[Ride], now_ms: float, round_ms: float
) -> list[Operation[bool]]:
    """For each of the bookings, the operation that has it wait from now or be reviewed again."""
    requests = [request_for(ride, now_ms, ride.passed_over) for ride in rides]
    best = await in_turns((best_for(view, request, SERVERS_COUNTED_ON) for request in requests), RIDES_A_TURN)
    pickups = [request.place for request in requests]
    try:
        await travel.time(
            drives_to(zip(pickups, ([each.place for each in own] for own in best), strict=True))
        )
    except TravelError as error:
        travel = travel.falling_back(error.reason)

    verdicts = []
    for ride, pickup, servers in zip(rides, pickups, best, strict=True):
        lead_ms = _lead_ms(ride, _etas(travel, pickup, servers), round_ms)
        verdicts.append(operations.review(ride, next_review_ms(ride, lead_ms, now_ms)))
    return verdicts
