"""Which ride gets which server, under every policy, by road, and on the real clock."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from forematch.dispatch.rides.matching import MATCHED_OF_A_CROWD
from tests.support import town
from tests.support.data import fleet
from tests.support.http import expect
from tests.support.processes import wait_until
from tests.support.rides import START, RideSession, seconds


def test_rides_are_matched_together_at_multiples_of_the_round(http):
    session = RideSession.on_a_line(http, [0, 100], rides={"round_seconds": 10})
    session.at(3)
    session.book("first", 45)
    session.book("second", -10)
    session.at(9.9)
    assert session.get()["assigned"] == 0
    session.at(10)
    assert (session.standing("first"), session.standing("second")) == (("offered", "s1"), ("offered", "s0"))


def test_a_ride_that_has_waited_beats_a_nearer_new_one(http):
    session = RideSession.on_a_line(http, [{"location": [0], "paused": True}])
    session.book("old", 200)
    session.at(600)
    session.book("new", 100)
    session.update("s0", paused=False)
    session.at(601)
    assert (session.standing("old"), session.ride("new")["reason"]) == (("offered", "s0"), "all_busy")


@pytest.mark.parametrize(
    ("needs", "server_id", "reason"),
    [
        ({"seats": 4}, "s1", None),
        ({"seats": 5}, "s2", None),
        ({"seats": 5, "tags": ["ramp"]}, None, "too_few_seats"),
        ({"tags": ["ramp"]}, "s1", None),
        ({"tags": ["8"]}, None, "no_matching_tags"),
        ({"exclude": ["s0"]}, "s1", None),
        ({"server_id": "s2"}, "s2", None),
        ({"server_id": "nobody"}, None, "server_unavailable"),
        ({"max_distance": 5}, None, "out_of_range"),
        ({"max_wait_seconds": 10}, None, "out_of_range"),
        ({"max_wait_seconds": 11}, "s0", None),
    ],
)
@pytest.mark.parametrize("policy", ["greedy", "rs"])
def test_a_ride_gets_only_a_server_that_suits_it(http, policy, needs, server_id, reason):
    servers = [
        {"location": [10], "seats": 1},
        {"location": [20], "tags": ["ramp"]},
        {"location": [30], "seats": 8},
    ]
    session = RideSession.on_a_line(http, servers, policy=policy)
    session.book("r", 0, **needs)
    session.at(1)
    assert (session.ride("r")["server_id"], session.ride("r")["reason"]) == (server_id, reason)


def test_seats_and_tags_change_apart(http):
    session = RideSession.on_a_line(http, [{"location": [0], "tags": ["xl"]}])
    session.book("r", 0, seats=6, tags=["ev"])
    session.at(1)
    for change, seats, tags in (({"seats": 6}, 6, ["xl"]), ({"tags": ["ev"]}, 6, ["ev"])):
        server = session.update("s0", **change)
        assert (server["seats"], server["tags"]) == (seats, tags)
    session.at(2)
    assert session.standing("r") == ("offered", "s0")


@pytest.mark.parametrize("policy", ["rs", "bbgn"])
def test_the_papers_policies_take_the_oldest_first(http, policy):
    session = RideSession.on_a_line(http, [0], policy=policy, rides={"round_seconds": 10})
    session.book("oldest", 500)
    session.at(1)
    session.book("nearest", 0)
    session.at(10)
    assert (session.standing("oldest"), session.standing("nearest")) == (("offered", "s0"), ("waiting", None))


@pytest.mark.parametrize("policy", ["guided", "rs", "bbgn"])
def test_offers_keep_the_bound_and_a_seed_fixes_them(http, policy):
    rng = np.random.default_rng(0)
    servers, samples, pickups = (300 * rng.random((3, 12, 2))).tolist()

    def play():
        options = {"policy": policy, "seed": 5, "speed": 1, "manual_clock": START, "replanning": "blocking"}
        session = RideSession.create(http, fleet(servers), samples, rides={"moves": "off"}, **options)
        for number, pickup in enumerate(pickups[:8]):
            session.book(f"r{number}", pickup)
        assert "fleet_changed" not in session.get()["certificate"]["caveats"]
        session.at(30)
        shown = session.get()
        assert shown["assigned"] == 16 and shown["total_distance"] <= shown["certificate"]["bound"]
        return session.events("ride")

    assert play() == play()


def test_an_offer_skips_a_request_id_that_is_in_use(http):
    sessions = [RideSession.on_a_line(http, [0, 900]) for _ in range(2)]
    for session in sessions:
        session.book("r", 0)
    sessions[0].at(1)
    taken = sessions[0].ride("r")["request_id"]
    sessions[1].assign([900], id=taken)
    sessions[1].at(1)
    assert sessions[1].standing("r") == ("offered", "s0") and sessions[1].ride("r")["request_id"] != taken


def test_a_crowd_is_served_about_as_well_as_by_the_best_matching(http):
    rng = np.random.default_rng(0)
    servers = rng.uniform(-500, 500, (200, 2))
    pickups = np.vstack([rng.normal(0, 8, (2 * MATCHED_OF_A_CROWD, 2)), rng.uniform(-500, 500, (20, 2))])
    options = {"policy": "greedy", "speed": 1, "manual_clock": START}
    session = RideSession.create(http, fleet(servers.tolist()), **options)
    for number, pickup in enumerate(pickups.tolist()):
        session.book(f"r{number}", pickup, exclude=[f"s{number}"])
    session.at(1)
    distances = cdist(pickups, servers)
    assert len({ride["server_id"] for ride in session.rides(status="offered")}) == len(pickups)
    assert all(ride["server_id"] not in ride["exclude"] for ride in session.rides())
    assert session.get()["total_distance"] < 1.05 * distances[linear_sum_assignment(distances)].sum()


def test_a_jump_has_a_round_when_a_busy_server_comes_in_sight_and_skips_the_rest(http):
    session = RideSession.on_a_line(http, [0], rides={"offer_seconds": 0, "max_wait_seconds": 10**7})
    session.book("long", 0, 10**6)
    session.at(1)
    session.step("long", "pickup", "s0")
    session.book("next", 10**6)
    session.at(2 * 10**6)  # With a round for each second, this would take an hour.
    assert seconds(session.ride("next")["offered_at"]) == 10**6 + 1 - 300


def test_a_ride_is_one_rider_in_the_forecast_however_many_decline(http):
    def expected(declines):
        session = RideSession.on_a_line(http, [0, 1, 2, 3])
        session.book("r", 0)
        for second in range(1, 5):
            session.at(second)
            if second <= declines:
                session.step("r", "decline", session.ride("r")["server_id"])
        assert not session.items("refusals")
        return session.get("/forecast")["items"]

    assert expected(declines=0) == expected(declines=4) != []


@pytest.mark.parametrize("policy", ["guided", "rs"])
def test_by_road_the_pickup_and_the_trip_have_the_routers_times(routed_service, policy):
    across_the_river, along_it, pickup, dropoff = (
        town.at(7, 15),
        town.at(18, 15),
        town.at(11, 15),
        town.at(5, 15),
    )
    options = {
        "policy": policy,
        "router": "local",
        "manual_clock": START,
        "speed": 50,
        "replanning": "blocking",
    }
    session = RideSession.create(routed_service.http, fleet([across_the_river, along_it]), **options)
    session.book("r", pickup, dropoff)
    session.at(1)
    ride = session.ride("r")
    assignment = session.get(f"/assignments/{ride['request_id']}")
    assert assignment["eta_source"] == "router" and (policy == "rs" or ride["server_id"] == "s1")
    assert seconds(ride["expected_pickup_at"]) == pytest.approx(1 + assignment["eta"], abs=0.01)

    session.put("there", pickup)
    (trip,) = session.quote(dropoff, server_id="there")
    trip_seconds = seconds(ride["expected_dropoff_at"]) - seconds(ride["expected_pickup_at"])
    assert trip_seconds == pytest.approx(trip["eta"], abs=0.01)
    assert seconds(session.amend("r", server_id="there")["expected_dropoff_at"]) == pytest.approx(
        1 + trip["eta"], abs=0.01
    )


def test_on_the_real_clock_timers_fire_with_no_call_and_renew_nothing(http, shared_redis):
    rules = {"round_seconds": 0.05, "offer_seconds": 0.1, "max_wait_seconds": 0.6}
    session = RideSession.on_a_line(http, [0, 0], rules, manual_clock=None, ttl_seconds=60)
    session.book("r", 0)
    expires = shared_redis.client.hget(f"forematch:{{{session.id}}}:state", "expires")
    wait_until(lambda: session.ride("r")["status"] == "unserved", "the ride to end")
    statuses = [status for status, _ in session.history("r")]
    assert statuses[-2:] == ["waiting", "unserved"] and session.get()["free"] == 2
    assert shared_redis.client.hget(f"forematch:{{{session.id}}}:state", "expires") == expires

    def reminders():
        listed = shared_redis.client.zrange("forematch:{:directory}:reminders", 0, -1)
        return [reminder for reminder in listed if reminder.endswith(session.id.encode())]

    expect(http.delete(session.path), 204)
    wait_until(lambda: not reminders(), "its reminders to be struck out")


def test_the_next_round_goes_by_a_new_time_between_rounds(http):
    session = RideSession.on_a_line(http, [0])
    session.book("r", 0)
    session.change(rides={"round_seconds": 10})
    session.at(15)
    assert seconds(session.ride("r")["offered_at"]) == 10
