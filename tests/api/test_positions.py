import json
import time

import numpy as np
import pytest

from tests.support.data import fleet, town
from tests.support.http import Session, expect, pointer, problem

START = 1_800_000_000
NOWHERE = {"lat": 0, "lon": 0}


def near(step):
    return {"lat": 48 + step / 100, "lon": 11}


def test_a_dirty_feed_is_used_as_far_as_it_can_be(http, policy):
    session = Session.create(http, fleet([near(0)] * 6), policy=policy, manual_clock=START)
    session.update("s1", location=near(1), reported_at=START - 5)
    session.assign(near(0), server_id="s4")
    session.assign(near(0), server_id="s5")
    http.delete(session.server_path("s5"))
    feed = [
        ({"id": "s0", "location": near(3), "reported_at": START - 2}, None),
        ({"id": "s0", "location": near(2), "reported_at": START - 3}, "outdated"),
        ({"id": "s0", "location": NOWHERE, "reported_at": START - 1}, "no_fix"),
        ({"id": "s0", "location": [1, 2]}, "invalid"),
        ({"id": "s1", "location": near(9), "reported_at": START - 6}, "outdated"),
        ({"id": "s2", "location": near(8)}, "outdated"),
        (
            {"id": "s2", "location": {"lat": 48.07, "lng": 11, "accuracy": 5}, "tags": ["a"], "paused": True},
            None,
        ),
        ({"id": "s3", "location": {"lat": 91, "lon": 11}}, "invalid"),
        ({"id": "s3", "location": {"lat": float("nan"), "lon": 11}}, "invalid"),
        ({"id": "s3", "location": near(9), "reported_at": "yesterday"}, "invalid"),
        ({"id": "s3"}, "invalid"),
        (None, "invalid"),
        ({"id": "s4", "location": near(4), "reported_at": None}, None),
        ({"id": "s5", "location": near(5)}, "unknown_server"),
        ({"id": 7, "location": near(5)}, "unknown_server"),
    ]
    body = json.dumps({"positions": [item for item, _ in feed], "device": "gateway"})
    response = http.post(
        session.path + "/positions", content=body, headers={"Content-Type": "application/json"}
    )
    assert expect(response, 200) == {
        "updated": 3,
        "skipped": [{"index": index, "reason": why} for index, (_, why) in enumerate(feed) if why],
    }
    servers = session.items("servers")
    assert [server["location"] for server in servers] == [near(3), near(1), near(7), near(0), near(4)]
    assert (servers[2]["tags"], servers[2]["paused"], servers[4]["status"]) == ([], False, "busy")


@pytest.mark.parametrize("is_manual", [True, False])
@pytest.mark.parametrize("ahead", [3600, 10**8])
def test_a_fix_dated_far_ahead_does_not_displace_a_true_one(http, is_manual, ahead):
    now = START if is_manual else time.time() - 2
    options = {"manual_clock": now} if is_manual else {}
    session = Session.create(http, fleet([near(0)] * 2), policy="greedy", **options)
    wrong = {"location": near(9), "reported_at": now + ahead}
    true = {"location": near(1), "reported_at": now}
    feed = [wrong | {"id": "s0"}, true | {"id": "s0"}, true | {"id": "s1"}, wrong | {"id": "s1"}]
    assert session.track(feed)["skipped"] == [{"index": index, "reason": "outdated"} for index in (0, 3)]
    assert [server["location"] for server in session.items("servers")] == [near(1), near(1)]


def test_zero_zero_is_believed_where_the_session_is(http):
    for places in ([{"lat": 0.1, "lon": 0.1}], [{"lat": -40, "lon": -20}, {"lat": 50, "lon": 60}], [[5, 5]]):
        session = Session.create(http, fleet(places), policy="greedy")
        origin = NOWHERE if isinstance(places[0], dict) else [0, 0]
        assert session.track([{"id": "s0", "location": origin}]) == {"updated": 1, "skipped": []}


def test_a_long_feed_full_of_unknown_fields_keeps_its_indexes(http):
    rng = np.random.default_rng(0)
    session = Session.create(http, fleet(town(rng, 3000)), policy="greedy")
    feed = [server | dict.fromkeys("abcdef", 1) for server in fleet(town(rng, 3001))]
    assert session.track(feed) == {"updated": 3000, "skipped": [{"index": 3000, "reason": "unknown_server"}]}
    assert session.assign(feed[2999]["location"])["server_id"] == "s2999"


def test_only_a_feed_that_is_wrong_as_a_whole_is_refused(http):
    session = Session.create(http, [])
    assert session.track([]) == {"updated": 0, "skipped": []}
    assert session.track(fleet([[1]]))["skipped"] == [{"index": 0, "reason": "unknown_server"}]
    for body in ({}, {"positions": {}}, {"positions": [1] * 10_001}):
        assert pointer(http.post(session.path + "/positions", json=body)) == "/positions"
    problem(http.post("/sessions/nowhere/positions", json={"positions": [1]}), 404, "session_not_found")
