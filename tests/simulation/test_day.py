"""Riders who wait, on a line, at one unit a second."""

from collections import Counter

import numpy as np
import pytest

from forematch.files import Trip
from forematch.simulation._offers import Answer, Offers
from forematch.simulation.baselines import Batched, Nearest
from forematch.simulation.figures import bookings, hourly, overall, too_short
from forematch.simulation.live import LULL, LiveFleet, Release
from forematch.simulation.sizing import smallest_fleet, usual_fleet, usual_speed


def trip(time, pickup, dropoff=0, seconds=100):
    return Trip(time, time + seconds, [pickup], [dropoff])


def line(trips, *places, patience=300, **more):
    servers = {f"s{number}": [place] for number, place in enumerate(places, start=1)}
    return LiveFleet(trips, 1.0, servers=servers, patience=patience, **more)


def steps_until(fleet, time):
    return [(fleet.now, step) for step in iter(lambda: fleet.step(time), None)]


def waits(fleet, baseline):
    baseline(fleet).play()
    return {name: ride.wait for name, ride in fleet.rides.items()}


def test_a_rider_is_offered_every_round_until_their_patience_is_gone():
    fleet = line([trip(5, 0)], 0, patience=40)
    offers = [fleet.request(each) for step in iter(fleet.step, None) for each in step.arrivals]
    assert offers == [{"id": "r1", "location": [0], "max_eta": left} for left in (35, 25, 15, 5)]
    assert (fleet.finished, fleet.unserved) == (True, 1)
    assert (overall(fleet)["mean_wait"], overall(fleet)["empty_distance"]) == (40, None)


def test_a_next_job_starts_when_and_where_the_open_one_ends():
    fleet = line([trip(10, 20, 500), trip(70, 530, 9), trip(900, 0)], 0)
    fleet.assigned(fleet.step().arrivals[0], "s1", 20)
    steps_until(fleet, 60)
    [report] = fleet.reports()
    assert report["next_free"]["location"] == [500] and 60 < report["next_free"]["at"] != 130
    assert fleet.under_way() == {"s1": [20 + 0.3 * 480]}
    fleet.assigned(fleet.step().arrivals[0], "s1", 30)
    assert fleet.rides["r2"].wait == 130 + 30 - 70

    assert [step.releases for _, step in steps_until(fleet, 240)] == [[], [Release("s1", "r1", [500])], []]
    assert fleet.vehicles.busy[0]
    assert fleet.step().releases == [Release("s1", "r2", [9])] and not fleet.vehicles.busy[0]


def test_moves_are_driven_reported_and_dropped_with_the_advice():
    fleet = line([trip(0, 0), trip(1000, 0)], 0, 0, patience=30)
    steps_until(fleet, 60)
    fleet.advise([{"server_id": "s1", "to": [500]}, {"server_id": "s2", "to": [-25]}, {"server_id": "?"}])
    fleet.step()
    assert fleet.reports() == [{"id": "s1", "location": [60]}, {"id": "s2", "location": [-25]}]
    fleet.advise([])
    fleet.step()
    assert (fleet.reports(), sum(fleet.moving.values())) == ([], 85)


def test_only_a_share_of_the_drivers_follows_advice():
    fleet = line([trip(0, 0), trip(1000, 0)], *[0] * 400, follow=0.25)
    fleet.advise({"server_id": name, "to": [50]} for name in fleet.vehicles.ids)
    fleet.step()
    assert 70 < len(fleet.reports()) < 130


def test_the_clock_skips_a_long_lull():
    assert len(steps_until(line([trip(0, 0), trip(1e7, 0)], 0, patience=30), 1e8)) < LULL / 60 + 10


def test_nearest_serves_in_order_and_batched_at_the_least_total():
    trips = [trip(10, 40), trip(10, 0)]
    assert waits(line(trips, 0, 100), Nearest) == {"r1": 40, "r2": 100}
    assert waits(line(trips, 0, 100), Batched) == {"r1": 60, "r2": 0}


def test_only_batched_sends_a_parked_server_to_a_missed_request():
    trips = [trip(10, 1000), trip(2000, 1000)]
    assert waits(line(trips, 0), Nearest) == {}
    fleet = line(trips, 0)
    assert waits(fleet, Batched) == {"r2": 0}
    figures = overall(fleet)
    assert [figures[name] for name in ("served_share", "mean_wait", "empty_distance")] == [0.5, 150, 1000]


def answers(offers, ride_ids, server_id):
    for ride_id in ride_ids:
        offers.make(ride_id, server_id, now=0)
    return {reply.ride_id: reply.answer for reply in offers.close_due(now=20)}


def test_drivers_answer_in_the_given_shares_and_alike_under_every_dispatcher():
    ride_ids = [f"r{number}" for number in range(2000)]
    offers = Offers(decline=0.3, ignore=0.1, seed=1)
    first = answers(offers, ride_ids, "s1")
    shares = {answer: count / len(ride_ids) for answer, count in Counter(first.values()).items()}
    assert shares == pytest.approx({Answer.ACCEPT: 0.6, Answer.DECLINE: 0.3, Answer.IGNORE: 0.1}, abs=0.03)
    assert answers(Offers(0.3, 0.1, seed=1), reversed(ride_ids), "s2") == first
    assert answers(Offers(0.3, 0.1, seed=2), ride_ids, "s1") != first
    assert answers(offers, ride_ids, "s1") != first


def offers_made(fleet, baseline):
    """When each was made, and to whom."""
    made, offer = [], fleet.offer

    def note(ride_id, server_id):
        made.append((fleet.now, server_id))
        offer(ride_id, server_id)

    fleet.offer = note
    baseline(fleet).play()
    return made


@pytest.mark.parametrize("baseline", [Nearest, Batched])
def test_a_baseline_passes_over_a_decline_for_good_and_a_silence_for_a_minute(baseline):
    declining = line([trip(10, 0)], 5, 20, patience=120, decline=1)
    assert offers_made(declining, baseline) == [(10, "s1"), (20, "s2")]
    silent = line([trip(10, 0)], 5, 20, patience=120, ignore=1, follow=0)
    assert offers_made(silent, baseline) == [(10, "s1"), (30, "s2"), (90, "s1"), (110, "s2")]
    assert (declining.unserved, silent.unserved) == (1, 1)


@pytest.mark.parametrize("baseline", [Nearest, Batched])
def test_a_driver_with_an_open_offer_gets_no_other_and_sets_off_on_accepting(baseline):
    fleet = line([trip(10, 5), trip(10, 6)], 0, decline=1e-9, follow=0)
    assert waits(fleet, baseline) == {"r1": 10 + 5, "r2": 120 + 10 + 6}


@pytest.mark.parametrize("baseline", [Nearest, Batched])
def test_a_baseline_looks_for_a_bookings_driver_ten_minutes_ahead(baseline):
    trips = [trip(0, 0), trip(3000, 100), trip(6000, 750), trip(9000, 5000)]
    fleet = line(trips, 0, book_ahead=1, follow=0)
    assert waits(fleet, baseline) == {"r1": 0, "r2": 0, "r3": 150}
    assert fleet.standing == {"r1": 0, "r2": 500, "r3": 0}
    assert bookings(fleet) == {
        "requests": 4,
        "served": 3,
        "mean_wait": (150 + 300) / 4,
        "late_share": 0.5,
        "mean_standing": pytest.approx(500 / 3),
    }


def test_a_share_of_the_riders_books_with_its_notice():
    fleet = line([trip(10 * number, 0) for number in range(400)], patience=30, book_ahead=0.25, notice=600)
    asked = {ride_id: fleet.now for _ in iter(fleet.step, None) for ride_id in fleet.news.asked}
    assert len(asked) == 400 and 70 < len(fleet.booking_ids) < 130
    for number in range(400):
        notice = 600 if f"r{number + 1}" in fleet.booking_ids else 0
        assert asked[f"r{number + 1}"] == max(10 * number - notice, 0)
    assert bookings(line([trip(0, 0)], 0)) is None


def test_declines_and_bookings_need_riders_who_wait():
    with pytest.raises(ValueError, match="patience"):
        line([trip(0, 0)], 0, patience=0, book_ahead=0.5)


def test_an_hour_has_its_requests_and_the_moves_made_in_it():
    waits(fleet := line([trip(10, 1000), trip(20, 50, 0, 60), trip(3700, 1010)], 0, 0), Batched)
    hours = [(each["start"], each["requests"], each["empty_distance"]) for each in hourly(fleet)]
    assert hours == [(0, 2, pytest.approx(1050)), (3600, 1, pytest.approx(10))]
    assert [each["start"] for each in hourly(fleet, utc_offset=1800)] == [-1800, 1800]


def test_roads_decide_who_is_nearest_and_how_long_it_takes():
    def slow_eastward(origins, destinations):
        way = np.array(destinations).T - np.array(origins)
        return np.where(np.abs(way) > 1000, np.nan, np.where(way > 0, 5 * way, -2 * way))

    fleet = line([trip(10, 0), trip(10, 5000)], -20, 30, 3900, patience=2000, roads=slow_eastward)
    assert waits(fleet, Nearest) == {"r1": 60, "r2": 1100}  # The second is off the map.
    assert fleet.pickups == [30, 1100]


@pytest.mark.parametrize(
    ("count", "gap", "servers", "lack"),
    [
        (600, 60, 100, None),
        (600, 6, 100, "1.0 hours"),
        (99, 600, 9, "500 trips"),
        (600, 60, 200, "3.0 trips"),
    ],
)
def test_a_short_run_is_called_so(count, gap, servers, lack):
    note = too_short([trip(n * gap, 0) for n in range(count)], servers)
    assert lack in note if lack else note is None


@pytest.mark.parametrize("guess", [1, 30, 5000])
@pytest.mark.parametrize("needed", [1, 2, 37, 900, 1001])
def test_the_search_finds_the_smallest_fleet(guess, needed):
    tried = []
    found = smallest_fleet(lambda size: tried.append(size) or size >= needed, guess, most=1000)
    assert found is None if needed > 1000 else needed <= found <= needed * 1.021
    assert len(set(tried)) == len(tried) < 25


def test_the_trips_suggest_a_fleet_and_a_speed():
    trips = [trip(0, 0, 300), trip(50, 0, 412), trip(100, 0, 900), trip(500, 0, 0)]
    assert (usual_fleet(trips), usual_speed(trips)) == (3, 4.1)
