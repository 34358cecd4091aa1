from statistics import fmean

import pytest

from forematch.files import Trip
from forematch.simulation.city import CENTRE_LAT, CENTRE_LON, TIDE_SECONDS, city_trips
from forematch.simulation.scenario import make_scenario
from tests.support.data import distance


def numbered(count):
    return [Trip(n, n + 60, [n], [-n]) for n in range(count)]


@pytest.mark.parametrize(("count", "past", "played"), [(9000, 2000, 5000), (700, 200, 500), (2, 1, 1)])
def test_the_past_gives_the_fleet_and_samples_and_is_not_played(count, past, played):
    trips = numbered(count)
    scenario = make_scenario(trips, 3300)
    assert scenario.samples == [[n] for n in range(past)]
    assert scenario.trips == trips[past : past + played]
    assert len(scenario.servers) == 3300 and all(-past < x <= 0 for (x,) in scenario.servers.values())


def test_the_seed_places_the_fleet():
    first, again, other = (make_scenario(numbered(100), 20, seed=seed).servers for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("count", "history"), [(0, None), (1, None), (5, 5)])
def test_something_must_be_left_to_play(count, history):
    with pytest.raises(ValueError, match="history"):
        make_scenario(numbered(count), 1, history=history)


def test_the_city_is_seeded_ordered_and_commutes_inward_in_the_morning():
    trips = city_trips(3000, 1.0, seed=1)
    assert trips[:50] == city_trips(50, 1.0, seed=1) != city_trips(50, 1.0, seed=2)
    times = [trip.pickup_time for trip in trips]
    assert times == sorted(times) and 2700 < times[-1] < TIDE_SECONDS / 2
    centre = {"lat": CENTRE_LAT, "lon": CENTRE_LON}
    pickups, dropoffs = ([distance(centre, getattr(t, end)) for t in trips] for end in ("pickup", "dropoff"))
    assert max(pickups) < 10_000 and fmean(dropoffs) < 0.95 * fmean(pickups)
