"""A ride's way from its booking to its end, and the calls that come twice, late or out of order."""

import pytest

from tests.support.http import expect, problem
from tests.support.rides import START, RideSession, seconds


def offered(http, places=(0, 500), **options):
    session = RideSession.on_a_line(http, places, **options)
    session.book("r", 100, 400)
    session.at(1)
    assert session.standing("r") == ("offered", "s0")
    return session


def test_the_usual_way(http):
    session = RideSession.on_a_line(http, [0, 500])
    booked = session.book("r", 100, 400)
    assert (booked["status"], booked["version"], booked["server_id"]) == ("waiting", 1, None)

    session.at(5)
    offer = session.ride("r")
    times = ("offered_at", "offer_expires_at", "expected_pickup_at", "expected_dropoff_at")
    assert [seconds(offer[name]) for name in times] == [1, 21, 101, 401]
    assert session.get(f"/assignments/{offer['request_id']}")["server_id"] == "s0"
    assert (session.server("s0")["request_id"], session.stops("s0")) == (offer["request_id"], [])

    accepted = session.step("r", "accept", "s0")
    assert (seconds(accepted["expected_pickup_at"]), accepted["offer_expires_at"]) == (105, None)
    assert session.stops("s0") == [("r", "pickup"), ("r", "dropoff")]

    session.at(110)
    assert seconds(session.step("r", "pickup", "s0")["expected_dropoff_at"]) == 410
    server = session.server("s0")
    assert (server["location"], server["next_free"]["location"]) == ([100], [400])
    assert session.stops("s0") == [("r", "dropoff")]

    session.at(420)
    done = session.step("r", "dropoff", "s0")
    assert [seconds(done[name]) for name in ("accepted_at", "picked_up_at", "ended_at")] == [5, 110, 420]
    assert (session.server("s0")["status"], session.server("s0")["location"]) == ("free", [400])

    told = session.events("ride")
    assert [ride["status"] for ride in told] == ["waiting", "offered", "accepted", "aboard", "completed"]
    assert [ride["version"] for ride in told] == [1, 2, 3, 4, 5] and told[-1] == done == session.ride("r")
    assert [len(event["stops"]) for event in session.events("stops")] == [2, 1, 0]
    shown = session.get()
    assert {status: count for status, count in shown["ride_counts"].items() if count} == {"completed": 1}
    assert (shown["assigned"], shown["outcomes"]["completed"]) == (1, 1)


def test_a_later_step_implies_the_earlier_ones_and_those_are_then_harmless(http):
    session = offered(http)
    done = session.step("r", "dropoff", "s0", location=[390])
    assert (done["status"], done["version"], seconds(done["picked_up_at"])) == ("completed", 3, 1)
    for step in ("accept", "pickup", "dropoff"):
        assert session.step("r", step, "s0") == done
    assert session.server("s0")["location"] == [390]


def test_steps_out_of_order_carry_the_ride_and_change_nothing(http):
    session = offered(http)
    before = session.ride("r")
    assert problem(session.try_step("r", "accept", "s1"), 409, "offer_withdrawn")["ride"] == before
    for step in ("decline", "pickup", "dropoff"):
        assert problem(session.try_step("r", step, "s1"), 409, "wrong_status")["ride"] == before
    aboard = session.step("r", "pickup", "s0")
    for response in (session.try_step("r", "cancel"), session.try_step("r", "decline", "s0")):
        assert problem(response, 409, "wrong_status")["ride"] == aboard
    problem(session.try_step("other", "accept", "s0"), 404, "ride_not_found")


@pytest.mark.parametrize("accepts_first", [False, True])
def test_a_server_that_declines_is_never_asked_again(http, accepts_first):
    session = offered(http)
    if accepts_first:
        session.step("r", "accept", "s0")
    waiting = session.step("r", "decline", "s0")
    assert (waiting["status"], waiting["passed_over"], waiting["request_id"]) == ("waiting", ["s0"], None)
    assert session.stops("s0") == [] and session.step("r", "decline", "s0") == waiting
    session.at(2)
    assert session.standing("r") == ("offered", "s1")
    problem(session.try_step("r", "accept", "s0"), 409, "offer_withdrawn")
    session.step("r", "decline", "s1")
    session.at(300)
    assert (session.ride("r")["status"], session.ride("r")["reason"]) == ("waiting", "all_excluded")
    session.at(5000)
    assert (session.ride("r")["status"], seconds(session.ride("r")["ended_at"])) == ("unserved", 900)
    assert session.get()["outcomes"]["declined"] == 2


def test_a_silent_server_is_asked_again_after_a_minute_if_nobody_else_can_go(http):
    session = offered(http, [0])
    session.at(20)
    assert session.standing("r") == ("offered", "s0")
    session.at(80)
    assert (session.standing("r"), session.ride("r")["passed_over"]) == (("waiting", None), ["s0"])
    session.at(90)
    assert (session.standing("r"), seconds(session.ride("r")["offered_at"])) == (("offered", "s0"), 81)
    session.at(161 - 0.5)
    session.put("far", [700])
    session.at(161)
    assert session.standing("r") == ("offered", "far")


def test_an_offer_that_runs_out_goes_to_the_next_server_in_the_round_of_that_moment(http):
    session = offered(http)
    session.at(30)
    assert session.history("r") == [
        ("waiting", None),
        ("offered", "s0"),
        ("waiting", None),
        ("offered", "s1"),
    ]
    assert seconds(session.ride("r")["offered_at"]) == 21


def test_an_open_offer_outlives_the_longest_wait(http):
    session = RideSession.on_a_line(http, [0, 1000], rides={"max_wait_seconds": 10})
    session.book("taken", 0)
    session.book("ignored", 1000)
    session.at(15)
    assert session.step("taken", "accept", "s0")["status"] == "accepted"
    session.at(21)
    assert [status for status, _ in session.history("ignored")] == [
        "waiting",
        "offered",
        "waiting",
        "unserved",
    ]


def test_with_no_time_to_answer_a_ride_goes_straight_to_accepted(http):
    session = RideSession.on_a_line(http, [0], rides={"offer_seconds": 0})
    session.book("r", 10, 20)
    session.at(100)
    assert session.history("r") == [("waiting", None), ("accepted", "s0")]
    assert [len(event["stops"]) for event in session.events("stops")] == [2]


@pytest.mark.parametrize("steps", [[], ["accept"]])
def test_cancelling_frees_the_server(http, steps):
    session = offered(http)
    for step in steps:
        session.step("r", step, "s0")
    cancelled = session.step("r", "cancel")
    assert (cancelled["status"], cancelled["server_id"]) == ("cancelled", "s0")
    assert session.step("r", "cancel") == cancelled
    assert (session.server("s0")["status"], session.stops("s0")) == ("free", [])
    problem(session.try_step("r", "accept", "s0"), 409, "offer_withdrawn")


def test_a_cancellation_may_overtake_its_booking(http):
    session = RideSession.on_a_line(http, [0])
    for _ in range(2):
        assert session.step("r", "cancel") == {"id": "r", "status": "cancelled"}
    problem(http.get(session.ride_path("r")), 404, "ride_not_found")
    assert session.book("r", 5)["status"] == "cancelled"
    session.at(10)
    assert session.history("r") == [("cancelled", None)] and session.get()["assigned"] == 0


def test_a_next_job_starts_from_the_dropoff_and_its_pickup_completes_the_ride_before(http):
    session = offered(http, [0, 900])
    session.step("r", "pickup", "s0")
    session.at(200)
    session.book("next", 410, 0)
    session.at(201)
    offer = session.step("next", "accept", "s0")
    assert session.get(f"/assignments/{offer['request_id']}")["queued"]
    assert seconds(offer["expected_pickup_at"]) == 311
    assert session.stops("s0") == [("r", "dropoff"), ("next", "pickup"), ("next", "dropoff")]
    session.step("next", "pickup", "s0")
    assert (session.standing("r"), session.stops("s0")) == (("completed", "s0"), [("next", "dropoff")])
    assert session.server("s0")["next_free"]["location"] == [0]


def test_a_ride_without_a_dropoff_gives_its_server_no_next_job(http):
    session = RideSession.on_a_line(http, [0])
    session.book("r", 0)
    session.at(1)
    session.step("r", "pickup", "s0")
    session.book("next", 0)
    session.at(100)
    assert (session.ride("next")["reason"], session.server("s0")["next_free"]) == ("all_busy", None)
    session.amend("r", dropoff=[50])
    session.at(101)
    assert session.standing("next") == ("offered", "s0")


def test_the_service_keeps_next_free_by_the_drivers_progress(http):
    session = offered(http)
    session.step("r", "pickup", "s0")

    def free_after_reporting(place):
        session.track([{"id": "s0", "location": [place]}])
        return seconds(session.server("s0")["next_free"]["at"])

    session.at(101)
    assert free_after_reporting(200) == 301
    session.at(201)
    assert free_after_reporting(210) > 201 + 190  # It has turned out slower than planned.
    kept = session.server("s0")["next_free"]
    assert session.update("s0", next_free={"location": [0], "at": START})["next_free"] == kept


@pytest.mark.parametrize(
    ("steps", "outcome", "status"),
    [
        ([], "completed", "completed"),
        ([], "declined", "waiting"),
        (["accept"], "cancelled", "cancelled"),
        (["pickup"], "declined", "completed"),
        (["pickup"], "cancelled", "completed"),
    ],
)
def test_releasing_a_rides_job_does_to_the_ride_what_its_outcome_says(http, steps, outcome, status):
    session = offered(http)
    for step in steps:
        session.step("r", step, "s0")
    request_id = session.ride("r")["request_id"]
    for _ in range(2):
        server = expect(session.release("s0", request_id, [7], outcome=outcome), 200)
        assert (server["status"], server["location"], session.ride("r")["status"]) == ("free", [7], status)


@pytest.mark.parametrize(("step", "status"), [(None, "waiting"), ("accept", "waiting"), ("pickup", "aboard")])
@pytest.mark.parametrize("how", ["removed", "stale"])
def test_a_ride_waits_again_if_its_server_is_lost_before_the_pickup(http, step, status, how):
    session = offered(http, [0], max_location_age_seconds=10)
    if step:
        session.step("r", step, "s0")
    if how == "removed":
        expect(http.delete(session.server_path("s0")), 204)
    else:
        session.at(12)
    assert (session.ride("r")["status"], session.ride("r")["passed_over"]) == (status, [])
    if status == "aboard":
        assert session.step("r", "dropoff", "s0")["status"] == "completed"
    assert session.get()["free"] == session.get()["servers"]


def test_reports_and_steps_keep_a_driver_alive(http):
    session = offered(http, [0], max_location_age_seconds=10)
    session.at(9)
    session.step("r", "accept", "s0")
    session.at(18)
    session.track([{"id": "s0", "location": [1]}])
    session.at(28)
    assert session.standing("r") == ("accepted", "s0")
    session.at(29)
    assert session.standing("r") == ("waiting", None)


@pytest.mark.parametrize(("steps", "status"), [([], "waiting"), (["accept"], "accepted")])
def test_pausing_withdraws_an_open_offer_and_no_more(http, steps, status):
    session = offered(http)
    for step in steps:
        session.step("r", step, "s0")
    server = session.update("s0", paused=True)
    assert (session.ride("r")["status"], server["status"]) == (status, "busy" if steps else "free")
