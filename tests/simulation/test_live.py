import random

import pytest

from forematch.files import Trip
from forematch.simulation.live import LiveFleet, Release


def trip(start, seconds):
    return Trip(start, start + seconds, [0.0], [float(start)])


@pytest.mark.parametrize(("seconds", "riding"), [(5, 60), (600, 600), (9000, 3600)])
def test_a_server_is_busy_for_the_pickup_and_the_clamped_trip(seconds, riding):
    end = 120 / 6 + riding
    fleet = LiveFleet([trip(0, seconds), trip(end - 0.5, 60), trip(end, 60)])
    fleet.assigned(fleet.step().arrivals[0], "s", 120)
    assert fleet.step().releases == []
    assert fleet.step().releases == [Release("s", "r1", [0.0])]
    assert (fleet.step(), fleet.pickups, fleet.unserved) == (None, [120], 2)


def test_nothing_arrives_ahead_of_the_clock():
    fleet = LiveFleet([trip(10, 60), trip(11, 60), trip(12, 60)])
    assert fleet.step(until=9) is None
    assert [arrival.id for arrival in fleet.step(until=11).arrivals] == ["r1", "r2"]
    assert not fleet.finished


@pytest.mark.parametrize("seed", range(5))
def test_batching_shows_each_request_the_same_jobs_as_a_plain_clock(seed):
    rng = random.Random(seed)
    trips = [trip(start, rng.randrange(200)) for start in sorted(rng.choices(range(2000), k=300))]
    fleet, open_jobs, ends, steps = LiveFleet(trips, speed=2), set(), {}, 0
    while step := fleet.step():
        steps += 1
        open_jobs -= {release.request_id for release in step.releases}
        for arrival in step.arrivals:
            now, pickup = arrival.trip.pickup_time, rng.choice([0, 40])
            assert open_jobs == {name for name, end in ends.items() if end > now}
            ends[arrival.id] = max(arrival.trip.dropoff_time, now + 60) + pickup / 2
            open_jobs.add(arrival.id)
            fleet.assigned(arrival, "s", pickup)
    assert steps < len(ends) == 300
