"""Pausing, changes without a location, report times and staleness."""

import pytest

from tests.support.data import on_a_line
from tests.support.http import Session, every_item, expect, pointer, problem, reason

START = 1_800_000_000


def counts(session):
    shown = session.get()
    return shown["free"], shown["available"]


def test_a_paused_server_stays_paused_until_it_is_resumed(http, policy):
    session = Session.create(http, on_a_line(0), [[0]], policy=policy)
    session.update("s0", tags=["xl"])
    session.assign([0], id="job")
    assert session.update("s0", paused=True)["request_id"] == "job"
    session.release("s0", "job", [1])
    session.put("s0", [2])
    http.patch(session.path + "/servers", json={"servers": on_a_line(3)})
    session.track(on_a_line(4))
    assert reason(session.request([0])) == "all_busy" and counts(session) == (1, 0)
    server = session.update("s0", paused=False)
    assert (server["tags"], server["location"], counts(session)) == (["xl"], [4], (1, 1))
    assert session.assign([0], tags=["xl"])["distance"] == 4


def test_a_server_that_starts_paused_is_not_sent_though_the_walk_picks_it(http, policy):
    servers = on_a_line(0, 100)
    servers[0]["paused"] = True
    session = Session.create(http, servers, [[0], [100]], policy=policy, seed=1)
    assert counts(session) == (2, 1)
    assert session.assign([0])["server_id"] == "s1"
    http.delete(session.server_path("s0"))
    assert counts(session) == (0, 0)


def test_an_unknown_server_needs_a_location(http):
    session = Session.create(http, on_a_line(0), policy="greedy")
    assert pointer(http.put(session.server_path("new"), json={"paused": True})) == "/location"
    changes = [{"id": "s0", "tags": ["a"]}, {"id": "new", "tags": ["a"]}]
    response = http.patch(session.path + "/servers", json={"servers": changes})
    assert (pointer(response), response.json()["updated"]) == ("/servers/1/location", 1)
    assert [server["tags"] for server in session.items("servers")] == [["a"]]
    assert pointer(http.post("/sessions", json={"servers": changes})) == "/servers/0/location"


def test_a_late_report_is_ignored_and_the_rest_of_its_update_is_not(http):
    session = Session.create(http, on_a_line(0), policy="greedy", manual_clock=START)
    first = session.update("s0", location=[1], reported_at="2027-01-15T08:59:30.25+01:00")
    assert (first["location"], first["reported_at"]) == ([1], "2027-01-15T07:59:30.250000+00:00")
    assert session.update("s0", location=[2], reported_at=START - 40, tags=["a"]) == first | {"tags": ["a"]}
    assert session.update("s0", location=[3], reported_at=START + 999)["reported_at"] == session.get()["now"]
    session.set_clock(START + 2)
    assert session.update("s0", location=[4], reported_at=START + 1)["location"] == [4]
    session.release("s0", session.assign([0])["request_id"], [5])
    assert session.update("s0", location=[6], reported_at=START + 1.5)["location"] == [5]


def test_report_times_may_be_given_when_a_session_is_created(http):
    servers = on_a_line(0, 1)
    servers[0]["reported_at"] = "2020-01-01T00:00:00Z"
    session = Session.create(http, servers, policy="greedy", max_location_age_seconds=3600)
    old, new = session.items("servers")
    assert (old["reported_at"], old["stale"], new["stale"]) == ("2020-01-01T00:00:00+00:00", True, False)
    assert session.assign([0])["server_id"] == "s1"


def test_silent_servers_are_stale_and_not_available(http, policy):
    options = {"policy": policy, "manual_clock": START, "max_location_age_seconds": 60}
    session = Session.create(http, on_a_line(0, 9), **options)
    session.set_clock(START + 60)
    session.track(on_a_line(0, 9)[1:])
    assert counts(session) == (2, 2)
    session.set_clock(START + 61)
    assert session.update("s0", tags=["a"])["stale"]
    assert [server["stale"] for server in session.items("servers")] == [True, False]
    assert counts(session) == (2, 1) and len(session.quote([0])) == 1
    assert session.assign([0])["server_id"] == "s1"


@pytest.mark.parametrize(
    ("ending", "is_alive"),
    [
        ({"outcome": "declined"}, False),
        ({"outcome": "cancelled"}, False),
        ({"outcome": "completed"}, True),
        ({"outcome": "declined", "location": [0]}, True),
    ],
)
def test_only_a_location_or_a_completed_job_makes_a_release_a_sign_of_life(http, ending, is_alive):
    options = {"policy": "greedy", "manual_clock": START, "max_location_age_seconds": 60}
    session = Session.create(http, on_a_line(0, 9), **options)
    session.set_clock(START + 50)
    session.release("s0", session.assign([0])["request_id"], **ending)
    session.set_clock(START + 61)
    session.track(on_a_line(0, 9)[1:])
    assert session.assign([0])["server_id"] == ("s0" if is_alive else "s1")


def test_a_report_from_a_wrong_clock_gives_way_to_any_of_the_last_minute(http):
    servers = on_a_line(0)
    servers[0]["reported_at"] = START + 10**8
    session = Session.create(http, servers, policy="greedy", manual_clock=START)
    for _ in range(2):
        assert session.update("s0", location=[1], reported_at=START - 61)["location"] == [0]
        assert session.update("s0", location=[2], reported_at=START - 2)["location"] == [2]
        assert session.update("s0", location=[3], reported_at=START - 3)["location"] == [2]
        assert session.update("s0", location=[0], reported_at=START + 3600)["location"] == [0]


def test_servers_can_be_listed_by_status(http):
    session = Session.create(http, on_a_line(*range(2100)), policy="greedy")
    session.assign_all([[5], [1500], [2099]])
    listed = {
        status: every_item(http, f"{session.path}/servers", limit, status=status)
        for status, limit in (("busy", 2), ("free", 1000))
    }
    assert [server["id"] for server in listed["busy"]] == ["s5", "s1500", "s2099"]
    assert (
        len({server["id"] for server in listed["free"] if server["status"] == "free"})
        == 2097
        == len(listed["free"])
    )
    assert pointer(http.get(session.path + "/servers?status=idle")) == "/query/status"


@pytest.mark.parametrize(
    "time", ["2026-01-05T08:00:00", "2026-01-05", "2026-02-30T08:00:00Z", "1800000000", 1.8e12, -1, True]
)
def test_a_wrong_time_is_pointed_at(http, time):
    response = http.put("/sessions/x/servers/a", json={"location": [0], "reported_at": time})
    assert pointer(response) == "/reported_at"


def test_a_manual_clock_only_goes_forward(http):
    session = Session.create(http, [], manual_clock="2027-01-15T08:00:00Z")
    assert session.set_clock(START + 5) == session.set_clock("2027-01-15t08:00:05z") == session.get()["now"]
    assert pointer(http.put(session.path + "/clock", json={"now": START + 4})) == "/now"
    real = Session.create(http, [])
    problem(http.put(real.path + "/clock", json={"now": START}), 409, "no_manual_clock")
    assert real.get()["now"] is None


def test_samples_may_all_have_times(http):
    samples = [{"location": [1], "time": START}, {"location": [2], "time": "2027-01-15T09:00:00Z"}]
    body = {"id": "timed samples", "samples": samples, "time_zone": "America/Lima"}
    assert expect(http.post("/sessions", json=body), 201)["timed_samples"]
    assert Session(http, body["id"]).items("samples") == [[1], [2]]
    expect(http.post("/sessions", json=body), 200)
    samples[0]["time"] += 1
    problem(http.post("/sessions", json=body), 409, "session_exists")


@pytest.mark.parametrize(
    ("body", "at"),
    [
        ({"samples": [{"location": [1], "time": 1}, [2]]}, "/samples/1"),
        ({"samples": [{"location": [1]}]}, "/samples/0/time"),
        ({"samples": [{"location": [1], "time": 1}, {"location": [1, 1], "time": 1}]}, "/samples/1/location"),
        ({"time_zone": "../../etc/passwd"}, "/time_zone"),
        ({"speed": 0}, "/speed"),
        ({"router": "http://127.0.0.1:1"}, "/router"),
        ({"samples": [[1]], "lookahead_seconds": 60}, "/lookahead_seconds"),
    ],
)
def test_a_wrong_option_is_pointed_at(http, body, at):
    assert pointer(http.post("/sessions", json=body)) == at
