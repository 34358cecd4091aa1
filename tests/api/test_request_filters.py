"""Exclusions, named servers, and limits on distance and ETA."""

import numpy as np
import pytest

from tests.support.data import cube, fleet, on_a_line
from tests.support.http import Session, expect, pointer, problem, reason


def test_a_driver_who_declined_is_passed_over(http, policy):
    session = Session.create(http, on_a_line(0, 50), [[0], [50]], policy=policy, seed=1)
    declined = []
    for attempt in ("first", "second"):
        server_id = session.assign([1], id=attempt, exclude=[*declined, "nobody"])["server_id"]
        expect(session.release(server_id, attempt, outcome="declined"), 200)
        declined.append(server_id)
    assert sorted(declined) == ["s0", "s1"]
    assert reason(session.request([1], exclude=declined)) == "all_excluded"
    assert reason(session.request([1], exclude=["s0"], max_distance=5)) == "all_excluded"
    assert reason(session.request([20], exclude=["s0"], max_distance=5)) == "out_of_range"
    assert session.get()["outcomes"] == {"completed": 0, "declined": 2, "cancelled": 0}
    assert session.get("/assignments/first")["server_id"] == declined[0]


def test_an_exclusion_follows_a_server_that_leaves_and_comes_back(http):
    session = Session.create(http, on_a_line(0, 50), policy="greedy")
    http.delete(session.server_path("s0"))
    session.put("s0", [0])
    assert session.assign([0], exclude=["s0"])["server_id"] == "s1"
    assert session.assign([0], server_id="s0")["server_id"] == "s0"


def test_a_hundred_long_exclusions_reach_past_a_whole_depot(http):
    names = [f"{number:03}" + "🚕" * 125 for number in range(101)]
    servers = [{"id": name, "location": [0, 0]} for name in names]
    session = Session.create(http, servers + fleet(cube(np.random.default_rng(0), 1600)), policy="greedy")
    assert session.assign([0, 0], exclude=names[:100])["server_id"] == names[100]
    assert pointer(session.request([0, 0], exclude=names)) == "/exclude"


def test_a_named_server_goes_or_nobody_does(http, policy):
    session = Session.create(http, on_a_line(0, 1, 2, 90), [[0], [1], [2]], policy=policy, seed=1)
    session.update("s2", paused=True)
    assert session.assign([0], server_id="s3")["distance"] == 90
    for limits in (
        {"server_id": "s3"},
        {"server_id": "s2"},
        {"server_id": "nobody"},
        {"server_id": "s1", "exclude": ["s1"]},
        {"server_id": "s1", "tags": ["xl"]},
        {"server_id": "s1", "max_distance": 0.5},
    ):
        assert reason(session.request([0], **limits)) == "server_unavailable"
    shown = session.get()
    assert shown["assigned"] == 1
    if policy != "greedy":
        assert shown["total_distance"] <= shown["certificate"]["bound"]
        assert "filters_used" in shown["certificate"]["caveats"]


def test_etas_come_from_the_speed_and_can_be_limited(http, policy):
    session = Session.create(http, on_a_line(100), policy=policy, speed=4)
    assert reason(session.request([0], max_eta=24.9)) == "out_of_range"
    assignment = session.assign([0], max_eta=25)
    assert (assignment["eta"], assignment["eta_source"], assignment["queued"]) == (25, "speed", False)


def test_a_session_with_no_speed_has_no_etas(http):
    session = Session.create(http, on_a_line(1, 2), policy="greedy")
    assert pointer(session.request([0], max_eta=5)) == "/max_eta"
    assert (session.assign([0])["eta"], session.get()["speed"]) == (None, None)


def test_an_empty_session_gets_the_earths_speed_with_its_first_server(http):
    session = Session.create(http, [])
    session.put("a", {"lat": 1, "lng": 2})
    assignment = session.assign({"latitude": 1.01, "longitude": 2}, max_eta=200)
    assert assignment["eta"] == pytest.approx(assignment["distance"] / session.get()["speed"]) != 0
    assert (assignment["location"], assignment["server_location"]) == (
        {"lat": 1.01, "lon": 2},
        {"lat": 1, "lon": 2},
    )


def test_a_sessions_max_distance_is_for_requests_that_give_none(http, policy):
    session = Session.create(http, on_a_line(10), policy=policy, max_distance=3)
    assert reason(session.request([0])) == "out_of_range"
    assert session.quote([0]) == []
    assert session.assign([0], max_distance=10)["distance"] == 10


@pytest.mark.parametrize(
    "other", [{"exclude": ["a"]}, {"exclude": None}, {"max_eta": 61}, {"server_id": "s0"}], ids=str
)
def test_limits_count_in_a_requests_identity(http, other):
    session = Session.create(http, on_a_line(1, 2), policy="greedy", speed=1)
    limits = {"exclude": ["a", "b"], "max_eta": 60}
    first = session.assign([0], id="r", **limits)
    assert expect(session.request([0], id="r", exclude=["b", "a", "b"], max_eta=60.0), 200) == first
    problem(session.request([0], id="r", **limits | other), 422, "request_id_reused")
    problem(session.request([0], id="r"), 422, "request_id_reused")


@pytest.mark.parametrize(
    ("fields", "at"),
    [
        ({"exclude": "s0"}, "/exclude"),
        ({"exclude": ["s0", ""]}, "/exclude/1"),
        ({"server_id": ""}, "/server_id"),
        ({"max_eta": -1}, "/max_eta"),
        ({"location": {"lat": 1, "lon": 2, "lng": 2}}, "/location/lng"),
        ({"location": {"latitude": 91, "longitude": 2}}, "/location/latitude"),
    ],
)
def test_a_wrong_limit_is_pointed_at(http, fields, at):
    assert pointer(http.post("/requests", json={"session_id": "x", "location": [0]} | fields)) == at
