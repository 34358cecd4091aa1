import numpy as np
import pytest

from tests.support.data import cube, fleet, town
from tests.support.http import Session, every_item, expect, problem, reason
from tests.support.processes import wait_until

POLICIES = ["guided", "rs", "bbgn", "greedy"]


def test_a_new_session_shows_its_defaults(http):
    rng = np.random.default_rng(0)
    response = http.post("/sessions", json={"servers": fleet(town(rng, 80)), "samples": town(rng, 64)})
    session = expect(response, 201)
    assert expect(http.get(response.headers["location"]), 200) == session
    expected = {
        "state": "ready",
        "policy": "guided",
        "expected_requests": 64,
        "height": 3,
        "reduction": "auto",
        "replanning": "background",
        "ttl_seconds": None,
        "servers": 80,
        "free": 80,
        "assigned": 0,
        "total_distance": 0,
        "warnings": [],
    }
    assert {name: session[name] for name in expected} == expected
    certificate = session["certificate"]
    assert certificate["bound"] == certificate["reduction_cost"] + certificate["allowance"]
    assert certificate["reduction_cost"] > certificate["credited"] == 0
    assert certificate["reduction_exact"]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("servers", "samples", "dimension"), [(1, 0, 2), (1, 5, 1), (12, 3, 3), (12, 40, 32), (12, 0, 7)]
)
def test_every_server_is_sent_once_whatever_the_samples(http, policy, servers, samples, dimension):
    rng = np.random.default_rng(1)
    places = cube(rng, 1, dimension) * (servers // 2) + cube(rng, servers - servers // 2, dimension)
    session = Session.create(http, fleet(places), cube(rng, samples, dimension), policy=policy)
    *assigned, last = session.assign_all((rng.random((servers + 1, dimension)) * 3 - 1).tolist())
    assert len({got["server_id"] for got in assigned}) == servers
    assert (last["code"], last["reason"]) == ("no_server_available", "all_busy")
    view = session.get()
    assert view["total_distance"] == sum(got["distance"] for got in assigned)
    assert (
        view["certificate"] is None
        if policy == "greedy"
        else view["total_distance"] <= view["certificate"]["bound"]
    )


def test_the_reported_options_make_the_same_session_again(http):
    rng = np.random.default_rng(2)
    servers, samples, requests = fleet(town(rng, 60)), town(rng, 45), town(rng, 45)
    first = Session.create(http, servers, samples, policy="bbgn")
    options = {
        name: first.get()[name] for name in ("policy", "seed", "height", "bounds", "expected_requests")
    }
    picks = [
        [got["server_id"] for got in session.assign_all(requests)]
        for session in (
            first,
            Session.create(http, servers, samples, **options),
            Session.create(http, servers, samples, **options | {"seed": options["seed"] + 1}),
        )
    ]
    assert picks[0] == picks[1] != picks[2]


def test_creating_again_is_a_repeat_or_a_conflict(http):
    body = {"id": "again", "servers": fleet([[1, 2]])}
    created = expect(http.post("/sessions", json=body), 201)
    assert expect(http.post("/sessions", json=dict(reversed(body.items()))), 200) == created
    for change in ({"servers": fleet([[1, 3]])}, {"policy": "rs"}, {"samples": [[0, 0]]}):
        problem(http.post("/sessions", json=body | change), 409, "session_exists")


def test_outliers_are_named_and_left_out_of_the_bounds_but_still_serve(http):
    rng, nowhere = np.random.default_rng(3), {"lat": 0, "lon": 0}
    session = Session.create(
        http, fleet([*town(rng, 50), nowhere]), [nowhere, *town(rng, 50)], expected_requests=99
    )
    view = session.get()
    assert view["warnings"] == [
        "1 server is an outlier, far from the rest: s50 at (0, 0).",
        "1 sample is an outlier, far from the rest: /samples/0 at (0, 0).",
        "expected_requests was capped at the number of servers, 51.",
    ]
    assert view["bounds"]["min"]["lat"] > 48
    assert "s50" in {got["server_id"] for got in session.assign_all(town(rng, 51))}


def test_a_large_session_prepares_in_the_background(http):
    rng = np.random.default_rng(4)
    body = {"servers": fleet(town(rng, 2500)), "samples": town(rng, 2500), "reduction": "fast"}
    response = http.post("/sessions", json=body, headers={"Prefer": "respond-async"})
    preparing = expect(response, 202)
    assert (preparing["state"], preparing["progress"], preparing["certificate"]) == ("preparing", 0, None)
    session = Session(http, preparing["id"])
    problem(session.request(body["samples"][0]), 409, "session_not_ready")
    wait_until(lambda: session.get()["state"] == "ready")
    assert (session.get()["progress"], session.get()["certificate"]["reduction_exact"]) == (1, False)
    assert session.items("samples") == body["samples"]
    assert [server["id"] for server in session.items("servers")] == [
        server["id"] for server in body["servers"]
    ]


def test_listing_pages_through_every_session_once(http):
    names = [f"listed {number}" for number in range(5)]
    for name in names:
        Session.create(http, [], id=name)
    Session(http, names.pop(2)).delete()
    assert [item["id"] for item in every_item(http, "/sessions", 2) if "listed" in item["id"]] == names


def test_deletion_and_expiry_leave_no_key(http, shared_redis):
    def keys(name):
        return shared_redis.client.keys(f"forematch:{{{name}}}:*")

    servers = [{"id": "a", "location": [0], "tags": ["xl"]}, {"id": "b", "location": [5], "tags": ["xl"]}]
    doomed, brief = (
        Session.create(http, servers, id="doomed"),
        Session.create(http, servers, id="brief", ttl_seconds=2),
    )
    for session in (brief, doomed):
        session.assign([1])
    assert len(keys("doomed")) == 11
    doomed.delete()
    wait_until(lambda: not keys("brief"))
    assert not keys("doomed")
    for session in (doomed, brief):
        problem(session.request([1]), 404, "session_not_found")
        problem(http.delete(session.path), 404, "session_not_found")


def test_a_write_puts_off_expiry_whatever_it_is_answered_and_a_read_does_not(http, shared_redis):
    session = Session.create(http, fleet([[0], [1]]), id="leased", ttl_seconds=600, policy="greedy")
    key = "forematch:{leased}:state"
    soon = int(shared_redis.client.hget(key, "expires")) - 300_000
    for write in (
        lambda: session.assign([0], id="r"),
        lambda: session.put("s1", [1]),
        lambda: reason(session.request([0], tags=["nobody has this"])),
        lambda: session.jointly([{"location": [0], "max_distance": 0.1}]),
        lambda: expect(session.request([0], id="r"), 200),
        lambda: session.track([{"id": "unknown", "location": [0]}]),
    ):
        shared_redis.client.hset(key, "expires", soon)
        session.items("servers")
        session.quote([0])
        assert int(shared_redis.client.hget(key, "expires")) == soon
        write()
        assert int(shared_redis.client.hget(key, "expires")) >= soon + 300_000


def test_cells_nest_and_hold_all_the_stand_ins(http):
    bounds = {"min": [0, 0], "max": [8, 8]}
    session = Session.create(http, fleet([[1, 1], [1, 2], [7, 7]]), bounds=bounds, height=1)
    assert session.items("cells") == [
        {"depth": 0, "stand_ins": 3, **bounds},
        {"depth": 1, "stand_ins": 2, "min": [0, 0], "max": [4, 4]},
        {"depth": 1, "stand_ins": 1, "min": [4, 4], "max": [8, 8]},
    ]


@pytest.mark.parametrize(
    "name", ["a/b", "{x}:y", "}", "a%2Fb", "ü 車 🚕", "*", "a\nb\x00", "?#", "x" * 128, ":directory"]
)
def test_any_text_serves_as_any_id(http, name):
    session = Session.create(http, [{"id": name, "location": [0]}], id=name)
    got = session.assign([1], id=name)
    assert (got["session_id"], got["request_id"], got["server_id"]) == (name, name, name)
    assert session.get("/assignments/" + session.path.rpartition("/")[2]) == got
    assert expect(session.release(name, name, [2]), 200)["id"] == name
    assert name in [item["id"] for item in every_item(http, "/sessions")]
    session.delete()


def test_similar_ids_never_share_keys(http):
    names = ["twin", "twin}", "twin}:state", "{twin}", "twin:", "twin%7D", "Twin"]
    sessions = [Session.create(http, fleet([[n]]), id=name, policy="greedy") for n, name in enumerate(names)]
    sessions[0].delete()
    assert [session.assign([0])["distance"] for session in sessions[1:]] == [1, 2, 3, 4, 5, 6]
