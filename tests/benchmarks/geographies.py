"""Invented days on which a fleet drains away from its riders, unless it is moved well."""

from typing import NamedTuple

import numpy as np

from forematch.files import Trip
from forematch.simulation.sizing import usual_fleet
from tests.benchmarks.day_play import Day

TUESDAY = 1_772_496_000
HOUR = 3600
OPENING_HOUR = 6
OPEN_HOURS = 12
PAST_DAYS = 2
SPEED = 5.0
BOARDING_SECONDS = 120


class Place(NamedTuple):
    """A round district, in metres."""

    east: float
    north: float
    spread: float


class Flow(NamedTuple):
    """Trips from one place to another, at a rate that runs evenly from the first to the last."""

    start: Place
    end: Place
    first_an_hour: float
    last_an_hour: float


TOWN = Place(0, 0, 1500)
NEXT_TOWN = Place(14_000, 0, 1200)
AIRPORT = Place(0, 28_000, 150)
ISLAND = Place(-12_000, -9000, 500)

IN_TOWN = Flow(TOWN, TOWN, 150, 150)
GEOGRAPHIES = {
    # The riders shift from one town to the other during the day, and few trips carry servers across.
    "two-towns": [
        Flow(TOWN, TOWN, 160, 30),
        Flow(NEXT_TOWN, NEXT_TOWN, 30, 160),
        Flow(NEXT_TOWN, TOWN, 4, 4),
    ],
    "airport-without-riders": [IN_TOWN, Flow(TOWN, AIRPORT, 4, 4)],
    "airport-with-riders": [IN_TOWN, Flow(TOWN, AIRPORT, 10, 2), Flow(AIRPORT, TOWN, 2, 10)],
    # Its few riders mostly leave it, and hardly anybody goes there.
    "island": [IN_TOWN, Flow(ISLAND, ISLAND, 4, 4), Flow(ISLAND, TOWN, 5, 5), Flow(TOWN, ISLAND, 1, 1)],
}


def _trips_of(flow, opening, rng):
    most_an_hour = max(flow.first_an_hour, flow.last_an_hour)
    for share_of_day in rng.random(rng.poisson(most_an_hour * OPEN_HOURS)):
        if rng.random() * most_an_hour < np.interp(share_of_day, (0, 1), flow[2:]):
            pickup, dropoff = (rng.normal(place[:2], place.spread) for place in (flow.start, flow.end))
            start = opening + share_of_day * OPEN_HOURS * HOUR
            end = start + BOARDING_SECONDS + np.linalg.norm(dropoff - pickup) / SPEED
            yield Trip(pickup_time=start, pickup=pickup.tolist(), dropoff_time=end, dropoff=dropoff.tolist())


def invent(name):
    rng = np.random.default_rng(0)
    days = []
    for number in range(PAST_DAYS + 1):
        opening = TUESDAY + (24 * number + OPENING_HOUR) * HOUR
        trips = [trip for flow in GEOGRAPHIES[name] for trip in _trips_of(flow, opening, rng)]
        days.append(sorted(trips, key=lambda trip: trip.pickup_time))
    history = [trip for day in days[:-1] for trip in day]
    return Day(name, history, days[-1], usual_fleet(days[-1]), SPEED)
