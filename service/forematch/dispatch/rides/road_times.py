"""Has a router time the rides that have been offered. The script knows a trip's time only by speed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forematch.dispatch.assign.late_etas import Ends, ends_of
from forematch.dispatch.ranking.widening import drives_to
from forematch.dispatch.travel.interface import Travel, TravelError
from forematch.matching.spaces import EARTH
from forematch.store.operations import Operation
from forematch.store.reader import Json
from forematch.store.records import coordinates
from forematch.store.rides import operations
from forematch.store.rides.records import Ride


class Offered(NamedTuple):
    """A ride as it was before its offer, and that offer's assignment."""

    ride: Ride
    assignment: Json


def _trip_of(offered: Offered) -> Ends:
    """A ride with no drop-off has a trip of no length."""
    pickup = ends_of(offered.assignment).end
    dropoff = offered.ride.dropoff_location
    return Ends(pickup, tuple(coordinates(dropoff)) if dropoff else pickup)


def _seconds(travel: Travel, drive: Ends) -> float:
    distance = EARTH.paired(EARTH.embed(np.array([drive.start])), EARTH.embed(np.array([drive.end]))).item()
    eta = travel.eta(drive.start, drive.end, distance)
    assert eta, "The drive has been timed, and a session with a router has a speed"
    return eta.seconds


async def time_by_road(travel: Travel, offers: Sequence[Offered]) -> list[Operation[bool]]:
    """The operations that give the rides their road times. With none, the times by speed stand."""
    pickups = [ends_of(offered.assignment) for offered in offers]
    trips = [_trip_of(offered) for offered in offers]
    try:
        await travel.time(drives_to((drive.end, [drive.start]) for drive in (*pickups, *trips)))
    except TravelError:
        return []
    return [
        operations.note_road_times(
            ride, assignment["request_id"], _seconds(travel, pickup), _seconds(travel, trip)
        )
        for (ride, assignment), pickup, trip in zip(offers, pickups, trips, strict=True)
    ]
