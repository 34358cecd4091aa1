"""What a ride's waiting is worth. That decides only which rides go without, when servers are too few.

A matching by distance alone would always leave out the riders at the edge of town. So a ride earns a *credit*
as it waits: the seconds of driving that a round should accept, to serve it in place of a ride that is new.
Most of that forgives its *remoteness*, the drive that any server would usually have to its pickup. Rides in
one neighbourhood are forgiven alike, so among them the nearest still tends to win.
"""

import asyncio
import math
from collections.abc import Sequence

import numpy as np

from forematch.dispatch.ranking.by_distance import points_of
from forematch.dispatch.rides.waiting import Waiting
from forematch.dispatch.views.view import View
from forematch.matching.spaces import Floats

# A booking was promised its time, so it goes before any rider who has just turned up.
BOOKING_CREDIT_SECONDS = 1e5

# These three were chosen on the towns in tests/benchmarks/fairness.py.
CREDIT_A_SECOND_WAITED = 0.2  # More than this comes to serving the oldest first, which lengthens every wait.
# A remote rider has less time to spare than a central one, so a little more than the whole is forgiven.
MOST_REMOTENESS_FORGIVEN = 1.15
SPARE_TIME_SHARE_UNTIL_FORGIVEN = 0.25

NEAREST_SERVERS = 10  # Remoteness is the mean drive from so many of those on duty, busy or not.
MOST_SERVERS_MEASURED = 500  # A larger fleet is thinned to this.
RIDES_A_STEP = 250  # Other calls are answered between steps.


def remoteness_seconds(view: View, rides: Sequence[Waiting]) -> Floats:
    fleet = view.fleet
    space = fleet.search.space
    on_duty = np.flatnonzero(fleet.are_on_duty[: fleet.count])
    if not len(on_duty):
        return np.zeros(len(rides))
    measured = on_duty[:: math.ceil(len(on_duty) / MOST_SERVERS_MEASURED)]
    pickups = points_of(view, [each.request for each in rides])
    distances = space.distances(pickups, space.embed(fleet.locations[measured]))
    count = min(NEAREST_SERVERS, len(measured))
    nearest = np.partition(distances, count - 1, axis=1)[:, :count]
    seconds: Floats = nearest.mean(axis=1) * view.by_speed.least_seconds_per_metre
    return seconds


def credit_seconds(waiting: Waiting, remoteness: float, now_ms: float) -> float:
    """`remoteness` is in seconds."""
    ride = waiting.ride
    if ride.pickup_at < math.inf:
        return BOOKING_CREDIT_SECONDS + (now_ms - ride.pickup_at) / 1000
    waited_seconds = (now_ms - ride.wanted_at) / 1000
    spare_seconds = max(ride.max_wait / 1000 - remoteness, 1.0)
    share_forgiven = min(waited_seconds / (SPARE_TIME_SHARE_UNTIL_FORGIVEN * spare_seconds), 1.0)
    return CREDIT_A_SECOND_WAITED * waited_seconds + MOST_REMOTENESS_FORGIVEN * share_forgiven * remoteness


async def find_credits(view: View, rides: Sequence[Waiting], now_ms: float) -> dict[str, float]:
    """By the rides' ids."""
    credits = {}
    for first in range(0, len(rides), RIDES_A_STEP):
        some = rides[first : first + RIDES_A_STEP]
        for ride, remoteness in zip(some, remoteness_seconds(view, some).tolist(), strict=True):
            credits[ride.request.id] = credit_seconds(ride, remoteness, now_ms)
        await asyncio.sleep(0)
    return credits
