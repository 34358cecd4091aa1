"""Makes up the demo's day."""

from pathlib import Path
from typing import NamedTuple

from forematch.roads.streets import read_streets
from forematch.simulation.city import DRIVING_SPEED, FIRST_MIDNIGHT, HOUR, city_day
from forematch.simulation.scenario import Scenario, make_scenario
from forematch.simulation.streets import onto_streets

SERVERS = 200
TRIPS_YESTERDAY = 7000
TRIPS_TODAY = 7000
START = FIRST_MIDNIGHT + 30 * HOUR  # Six in the morning of the second day, in Unix seconds.


class Day(NamedTuple):
    """A fleet, its trips and its speed."""

    scenario: Scenario
    speed: float


def demo_day(seed: int, city_seconds: float, roads: Path | None) -> Day:
    """The trips of so many seconds from START, on the map in `roads` if there is one.

    On a map of another size, cars are as much faster as trips are longer, so that the fleet still fits.
    """
    whole_day = city_day(TRIPS_TODAY, seed, day=1)
    today = [trip for trip in whole_day if START <= trip.pickup_time < START + city_seconds]
    trips = today + city_day(TRIPS_YESTERDAY, seed, day=0)
    stretch = 1.0
    if streets := read_streets(roads):
        trips, stretch = onto_streets(trips, streets)
    count = len(today)
    scenario = make_scenario(trips[:count], SERVERS, history=trips[count:], count=count, seed=seed)
    return Day(scenario, DRIVING_SPEED * stretch)
