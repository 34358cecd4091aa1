"""PATCH /sessions/{id}."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.data import fleet
from tests.support.http import expect, pointer, problem, reason
from tests.support.processes import wait_until
from tests.support.rides import START, RideSession

USUAL_RULES = {"round_seconds": 1, "offer_seconds": 20, "max_wait_seconds": 900, "moves": "normal"}


def create(http, **options):
    return RideSession.create(http, fleet([[0], [100]]), **{"policy": "greedy", "speed": 1, **options})


def test_what_is_left_out_stays_and_null_clears(http):
    session = create(http, max_distance=5, lookahead_seconds=60, time_factor=2)
    before = session.get()
    assert session.change() == before
    assert (
        session.change(max_distance=50, speed=2) == before | {"max_distance": 50, "speed": 2} == session.get()
    )
    cleared = session.change(max_distance=None, speed=None, lookahead_seconds=None, time_factor=None)
    assert cleared == before | {"max_distance": None, "speed": None, "lookahead_seconds": 0, "time_factor": 1}


def test_the_next_request_and_quote_go_by_the_new_options(http):
    session = create(http, max_distance=5)
    assert reason(session.request([30])) == "out_of_range" and not session.quote([30])
    session.change(max_distance=50, speed=3)
    assert [quote["eta"] for quote in session.quote([30])] == [10]
    session.change(max_distance=None)
    assert session.assign([1000])["eta"] == 300


def test_rules_merge_and_the_first_ones_turn_looking_ahead_on(http):
    session = create(http)
    changed = session.change(rides={"offer_seconds": 5})
    assert (changed["rides"], changed["lookahead_seconds"]) == (USUAL_RULES | {"offer_seconds": 5}, 300)
    changed = session.change(rides={"moves": "low"}, lookahead_seconds=0)
    assert changed["rides"] == USUAL_RULES | {"offer_seconds": 5, "moves": "low"}
    changed = session.change(rides={"offer_seconds": None})
    assert (changed["rides"], changed["lookahead_seconds"]) == (USUAL_RULES | {"moves": "low"}, 0)
    assert session.change(rides=None)["rides"] is None
    assert session.change(rides={}, lookahead_seconds=0)["lookahead_seconds"] == 0
    created = [
        create(http, rides={}, **more).get()
        for more in ({}, {"lookahead_seconds": 0}, {"lookahead_seconds": 9})
    ]
    assert [each["lookahead_seconds"] for each in created] == [300, 0, 9]


@pytest.mark.parametrize(
    ("body", "where"),
    [
        ({"policy": "rs"}, "/policy"),
        ({"rides": {"rounds": 1}}, "/rides/rounds"),
        ({"rides": {"round_seconds": 0}}, "/rides/round_seconds"),
        ({"speed": None, "rides": {}}, "/speed"),
        ({"speed": None, "lookahead_seconds": 5}, "/lookahead_seconds"),
    ],
)
def test_a_bad_change_names_its_field_and_changes_nothing(http, body, where):
    session = create(http)
    before = session.get()
    assert pointer(session.try_to_change(max_distance=1, **body)) == where
    assert session.get() == before


def test_open_rides_keep_their_speed(http):
    session = create(http, manual_clock=START)
    session.book("r", 5)
    assert pointer(session.try_to_change(speed=None)) == "/speed"
    session.step("r", "cancel")
    assert session.change(speed=None)["speed"] is None


def test_rides_under_way_go_by_a_new_limit_on_silence(http):
    session = create(http, manual_clock=START, rides={"offer_seconds": 0, "moves": "off"})
    session.book("r", 5)
    session.at(100)
    session.change(max_location_age_seconds=200)
    session.at(201)
    assert session.history("r") == [("waiting", None), ("accepted", "s0"), ("waiting", None)]


def test_changes_at_once_are_all_kept_and_the_creation_can_still_be_repeated(http):
    body = {"id": "changed at once", "servers": fleet([[0]]), "speed": 1}
    session = RideSession(http, expect(http.post("/sessions", json=body), 201)["id"])
    changes = [
        {"max_distance": 7},
        {"time_factor": 3},
        {"rides": {"moves": "off"}},
        {"rides": {"offer_seconds": 1}},
    ]
    with ThreadPoolExecutor(len(changes)) as pool:
        list(pool.map(lambda change: session.change(**change), changes))
    shown = expect(http.post("/sessions", json=body), 200)
    assert (shown["max_distance"], shown["time_factor"]) == (7, 3)
    assert shown["rides"] == USUAL_RULES | {"moves": "off", "offer_seconds": 1}


def test_a_lifetime_can_be_given_and_taken_away(http, shared_redis):
    kept, dropped = create(http, ttl_seconds=60), create(http)
    kept.change(ttl_seconds=None)
    assert not shared_redis.client.hexists(f"forematch:{{{kept.id}}}:state", "expires")
    dropped.try_to_change(ttl_seconds=0.2)
    wait_until(lambda: not shared_redis.client.keys(f"forematch:{{{dropped.id}}}:*"), "its keys to be erased")
    problem(dropped.try_to_change(speed=2), 404, "session_not_found")
