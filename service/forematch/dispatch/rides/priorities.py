"""What a ride's waiting is worth. It decides only which rides go without, when there are too few servers."""

import math

from forematch.dispatch.rides.waiting import Servable

# A booking was promised its time, so it goes before any rider who has just turned up.
BOOKING_CREDIT_SECONDS = 1e5
WAITING_WORTH = 0.5  # Seconds of driving, for each that a rider has waited.


def credit_seconds(servable: Servable, now_ms: float) -> float:
    """How much longer a drive the round should accept, to serve this ride in place of a new one."""
    ride = servable.ride
    waited_seconds = max(now_ms - (ride.deadline - ride.max_wait), 0.0) / 1000
    share_used = min((waited_seconds + servable.eta_seconds) / max(ride.max_wait / 1000, 1.0), 1.0)
    credit = WAITING_WORTH * waited_seconds + servable.eta_seconds * share_used
    return credit + (BOOKING_CREDIT_SECONDS if ride.pickup_at < math.inf else 0.0)
