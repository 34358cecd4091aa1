"""Booking, amending, handing over and reading rides."""

import pytest

from tests.support.http import expect, pointer, problem
from tests.support.processes import Forematch
from tests.support.rides import START, RideSession, seconds

DAY = 86_400
HERE = {"lat": 40.75, "lon": -73.98}


def test_a_repeat_is_the_ride_as_it_stands_and_another_body_is_refused(http):
    session = RideSession.on_a_line(http, [0])
    body = {"tags": [], "exclude": ["a", "b"], "metadata": {"x": 1, "y": 2}}
    first = session.try_to_book("r/ü", 5, 9, **body)
    assert expect(http.get(first.headers["location"]), 200) == expect(first, 201)
    session.at(1)
    again = session.try_to_book("r/ü", 5, 9, exclude=["b", "a"], metadata={"y": 2, "x": 1}, seats=1)
    assert (expect(again, 200)["status"], again.headers["idempotent-replayed"]) == ("offered", "true")
    for other in ({"seats": 2}, {"metadata": {"x": 2}}, {"max_wait_seconds": 5}, {"pickup_at": START + 60}):
        problem(session.try_to_book("r/ü", 5, 9, **body | other), 422, "ride_id_reused")

    by_key = [
        http.post(session.path + "/rides", json={"pickup": [1]}, headers={"Idempotency-Key": '"k"'})
        for _ in "12"
    ]
    assert [(each.status_code, each.json()["id"]) for each in by_key] == [(201, "k"), (200, "k")]
    assert len({session.book(None, 1)["id"] for _ in range(2)}) == 2


def test_metadata_comes_back_as_it_came(http):
    session = RideSession.on_a_line(http, [0])
    metadata = {"z": "<b>=1+1</b>\n\u0000😀", "a": [2**70, 0.1, None, {}, []], "": True}
    session.book("r", 0, metadata=metadata)
    session.at(1)
    for ride in (session.ride("r"), *session.rides(), *session.events("ride")):
        assert list(ride["metadata"].items()) == list(metadata.items())
    assert (
        session.book("largest", 0, metadata={"é": "x" * 2039})
        and session.book("empty", 0, metadata={})["metadata"] == {}
    )


@pytest.mark.parametrize(
    ("fields", "where"),
    [
        ({"pickup": HERE}, "/pickup"),
        ({"dropoff": [1, 2]}, "/dropoff"),
        ({"seats": 0}, "/seats"),
        ({"pickup_at": START + 90 * DAY + 1}, "/pickup_at"),
        ({"max_wait_seconds": -1}, "/max_wait_seconds"),
        ({"metadata": {"é": "x" * 2040}}, "/metadata"),
        ({"metadata": [1]}, "/metadata"),
        ({"location": [1]}, "/location"),
    ],
)
def test_bad_input_names_its_field_and_changes_nothing(http, fields, where):
    session = RideSession.on_a_line(http, [0])
    before = session.get()
    assert pointer(http.post(session.path + "/rides", json={"pickup": [1]} | fields)) == where
    assert session.get() == before


def test_a_session_without_the_option_takes_rides_if_it_has_etas(http):
    servers = [{"id": "s", "location": [0]}]
    assert pointer(RideSession.create(http, servers).try_to_book("r", 1)) == "/speed"
    assert pointer(http.post("/sessions", json={"servers": servers, "rides": {}})) == "/speed"

    session = RideSession.create(http, [], manual_clock=START)
    session.book("r", HERE)
    session.at(30)
    assert session.ride("r")["reason"] == "all_busy"
    session.put("late", HERE)
    session.at(31)
    assert (session.standing("r"), seconds(session.ride("r")["offer_expires_at"])) == (
        ("offered", "late"),
        51,
    )
    assert (session.get()["rides"], session.get()["lookahead_seconds"]) == (None, 0)


def test_open_rides_have_a_limit_and_ended_ones_follow_retention(shared_redis):
    with Forematch(redis_url=shared_redis.url, max_open_rides=3) as service:
        session = RideSession.on_a_line(service.http, [0], retention=2)
        for ride_id in "abc":
            session.book(ride_id, 0)
        assert "MAX_OPEN_RIDES" in problem(session.try_to_book("d", 0), 409, "too_many_rides")["detail"]
        expect(session.try_to_book("a", 0), 200)
        for ride_id in "cb":
            session.step(ride_id, "cancel")
        session.book("d", 0)
        session.step("d", "cancel")
        assert [ride["id"] for ride in session.rides()] == ["a", "b", "d"]
        assert session.get()["ride_counts"]["cancelled"] == 3


def test_what_is_stored_does_not_grow_with_the_rides_that_have_ended(http, shared_redis):
    session = RideSession.on_a_line(http, [0, 50], retention=3)
    client, sizes = shared_redis.client, []
    for number in range(12):
        session.book(f"r{number}", 0, 0, pickup_at=START + 100 * number + 90)
        session.step(f"never booked {number}", "cancel")
        session.at(100 * number + 15)
        session.step(f"r{number}", "dropoff", session.ride(f"r{number}")["server_id"])
        session.at(100 * number + 100)
        key = f"forematch:{{{session.id}}}:".__add__
        sizes.append(
            [
                *map(client.hlen, map(key, ("rides", "ride_index"))),
                *map(client.zcard, map(key, ("ride_lists", "timers"))),
            ]
        )
    assert sizes[-1] == sizes[3] == [3, 3, 6, 0]


def test_rides_are_listed_by_status_and_server_in_pages(http):
    session = RideSession.on_a_line(http, [0, 100])
    for ride_id, place in (("z", 100), ("a", 0), ("far", 5000)):
        session.book(ride_id, place)
    session.book("later", 0, pickup_at=START + DAY)
    session.at(1)
    session.step("a", "dropoff", "s0")
    session.book("again", 0)
    session.at(2)

    def ids(**query):
        return [ride["id"] for ride in session.rides(limit=1, **query)]

    assert ids() == ["z", "a", "far", "later", "again"]
    assert (ids(status="offered"), ids(status="scheduled"), ids(status="aboard")) == (
        ["z", "again"],
        ["later"],
        [],
    )
    assert (ids(server_id="s0"), ids(server_id="s0", status="completed"), ids(server_id="s")) == (
        ["a", "again"],
        ["a"],
        [],
    )
    assert pointer(http.get(session.path + "/rides?status=lost")) == "/query/status"
    problem(http.get(session.server_path("nobody") + "/stops"), 404, "server_not_found")


def test_a_booking_waits_until_its_third_best_server_would_be_just_in_time(http):
    session = RideSession.on_a_line(http, [0, 50, 100, 2000])
    assert session.book("r", 0, 10, pickup_at=START + 30 * DAY)["status"] == "scheduled"
    session.at(30 * DAY - 152)
    assert session.history("r") == [("scheduled", None)]
    session.at(30 * DAY - 140)
    ride = session.ride("r")
    assert (ride["server_id"], seconds(ride["offered_at"])) == ("s0", 30 * DAY - 151)
    assert seconds(ride["expected_pickup_at"]) == 30 * DAY


def test_with_no_server_a_booking_waits_from_its_longest_wait_ahead_and_then_goes_first(http):
    session = RideSession.on_a_line(http, [{"location": [0], "paused": True}])
    session.book("booked", 300, pickup_at=START + 2000)
    session.at(1000)
    session.book("older", 0)
    session.at(1099)
    assert session.standing("booked") == ("scheduled", None)
    session.at(1100)
    assert session.standing("booked") == ("waiting", None)
    session.update("s0", paused=False)
    session.at(1101)
    assert (session.standing("booked"), session.standing("older")) == (("offered", "s0"), ("waiting", None))


def test_a_booking_far_from_every_server_is_offered_before_its_longest_wait(http):
    session = RideSession.on_a_line(http, [0], rides={"offer_seconds": 0})
    session.book("r", 2000, pickup_at=START + 9000)
    session.at(9000)
    assert seconds(session.ride("r")["offered_at"]) == 9000 - 2431


def test_amending_follows_the_status_and_is_one_version(http):
    session = RideSession.on_a_line(http, [0])
    session.book("r", 10, 20)
    later = session.amend("r", pickup_at=START + DAY, pickup=[30], metadata={"a": 1})
    assert (later["status"], later["version"], later["pickup"], later["dropoff"]) == (
        "scheduled",
        2,
        [30],
        [20],
    )
    assert session.amend("r", pickup=[30]) == later
    session.at(5000)
    assert session.amend("r", pickup_at=None)["status"] == "waiting"
    session.at(5001)
    accepted = session.step("r", "accept", "s0")
    for late in ({"pickup": [1]}, {"pickup_at": START + DAY}):
        assert (
            problem(session.try_to_amend("r", metadata=None, **late), 409, "wrong_status")["ride"] == accepted
        )
    assert pointer(session.try_to_amend("r", dropoff=HERE)) == "/dropoff"
    assert pointer(session.try_to_amend("r", seats=2)) == "/seats"

    assert seconds(session.amend("r", dropoff=[130])["expected_dropoff_at"]) == 5131
    assert session.events("stops")[-1]["stops"][-1]["location"] == [130]
    session.step("r", "dropoff", "s0")
    problem(session.try_to_amend("r", metadata={}), 409, "wrong_status")
    assert [ride["version"] for ride in session.events("ride")] == [1, 2, 3, 4, 5, 6, 7]


def test_handing_over_releases_the_old_job_and_offers_a_new_one(http):
    session = RideSession.on_a_line(http, [0, 5000, {"location": [0], "paused": True}])
    session.book("r", 10, 20)
    session.at(1)
    accepted = session.step("r", "accept", "s0")
    refused = problem(session.try_to_amend("r", server_id="s2", metadata={}), 409, "no_server_available")
    assert (refused["reason"], session.ride("r")) == ("server_unavailable", accepted)

    handed = session.amend("r", server_id="s1", metadata={"by": "desk"})
    assert (handed["status"], handed["server_id"], handed["version"]) == ("offered", "s1", 4)
    assert handed["metadata"] == {"by": "desk"} and session.amend("r", server_id="s1") == handed
    assert (session.server("s0")["status"], session.events("stops")[-1]) == (
        "free",
        {"server_id": "s0", "stops": []},
    )
    assert session.get()["outcomes"]["cancelled"] == 1
    session.step("r", "pickup", "s1")
    problem(session.try_to_amend("r", server_id="s0"), 409, "wrong_status")


def test_a_distant_booking_whose_chosen_driver_declines_is_scheduled_again(http):
    session = RideSession.on_a_line(http, [0, 10])
    session.book("r", 0, pickup_at=START + DAY)
    session.amend("r", server_id="s0")
    session.step("r", "decline", "s0")
    session.at(DAY - 100)
    assert [status for status, _ in session.history("r")] == ["scheduled", "offered", "waiting", "scheduled"]
    session.at(DAY - 30)
    assert session.standing("r") == ("offered", "s1")


def test_a_ride_that_is_moved_to_a_time_long_past_is_unserved_at_once(http):
    session = RideSession.on_a_line(http, [0])
    session.book("r", 0, pickup_at=START + DAY)
    assert session.amend("r", pickup_at=START - DAY)["status"] == "unserved"
    assert [status for status, _ in session.history("r")] == ["scheduled", "waiting", "unserved"]


def test_a_new_dropoff_tells_of_no_update_to_a_server_that_has_been_removed(http):
    session = RideSession.on_a_line(http, [0])
    session.book("r", 0, 10)
    session.at(1)
    session.step("r", "pickup", "s0")
    expect(http.delete(session.server_path("s0")), 204)
    updates = session.events("server_updated")
    assert seconds(session.amend("r", dropoff=[50])["expected_dropoff_at"]) == 51
    assert session.events("server_updated") == updates


def test_a_flat_ride_in_an_empty_session_is_told_that_the_speed_is_missing(http):
    session = RideSession.create(http, [], rides={})
    assert pointer(session.try_to_book("r", 1)) == "/speed"
    session.book("r", HERE)
    assert pointer(session.try_to_book("flat", 1)) == "/pickup"
