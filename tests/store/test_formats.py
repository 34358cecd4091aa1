import asyncio
import gzip
import json
from itertools import islice

import numpy as np
import pytest

from forematch.store.applier import Applier
from forematch.store.keys import session_keys
from forematch.store.state import FORMAT
from tests.faults.rigs import memory_full
from tests.store.formats.make import FOLDER, START, dump_keys, restore_keys
from tests.support.data import fleet
from tests.support.http import Session, follow, problem, reason
from tests.support.processes import Forematch, wait_until
from tests.support.rides import RideSession
from tests.support.trees import bare_walk


@pytest.fixture(scope="module")
def http(engine_server):
    with Forematch(redis_url=engine_server.url) as service:
        yield service.http


def restore(store, number):
    dump = json.loads(gzip.decompress((FOLDER / f"{number}.json.gz").read_bytes()))
    at_once = store.client.pipeline()  # The service's sweeper would erase a session that is half there.
    restore_keys(at_once, dump["keys"])
    at_once.execute()
    return dump


def assert_holds(found, recorded):
    """Later releases may add fields, and another machine's sines may differ in the last bit."""
    if isinstance(recorded, dict):
        for name, value in recorded.items():
            assert_holds(found[name], value)
    elif isinstance(recorded, list):
        for pair in zip(found, recorded, strict=True):
            assert_holds(*pair)
    else:
        assert found == (pytest.approx(recorded, rel=1e-9) if isinstance(recorded, float) else recorded)


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_stored_sessions_open_and_go_on_to_the_same_assignments(store, http, number):
    for method, path, body, answer in restore(store, number)["steps"]:
        assert_holds(http.request(method, path, json=body).json(), answer)


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_stored_events_can_be_read_to_the_last(store, http, number):
    restore(store, number)
    for listed in http.get("/sessions").json()["items"]:
        session, last = Session(http, listed["id"]), listed["last_event_id"]
        numbers = range(max(0, last - listed["retention"]) + 1, last + 1)  # These have had no restart.
        with follow(session) as events:
            kept = list(islice(events, len(numbers)))
        assert [int(event[0]) for event in kept] == list(numbers)
        places = {server["id"]: server["location"] for server in session.items("servers")}
        latest = {data["id"]: data["location"] for _, kind, data in kept if kind == "server_updated"}
        assert bool(latest) == (number >= 3) and all(places[name] == at for name, at in latest.items())


@pytest.mark.parametrize(("dimension", "height"), [(1, 7), (2, 4), (2, 1), (2, 0)])
def test_both_formats_walk_alike_to_the_last_stand_in(store, dimension, height):
    rng = np.random.default_rng([dimension, height])
    points, requests = (rng.random((301, dimension)) ** 2).tolist(), rng.random((301, dimension)).tolist()
    new, old = (bare_walk(store, "bbgn", points, height) for _ in range(2))
    store.client.hset(old.keys["state"], "format", 1)
    store.client.set(old.keys["bits"], b"\xff" * store.client.strlen(old.keys["bits"]))

    picks = [[each["server_id"] for each in session.assign_all(requests)] for session in (new, old)]
    assert picks[0] == picks[1] and len(set(picks[0])) == len(points)
    assert {int(store.client.hget(session.keys["state"], "format")) for session in (new, old)} == {FORMAT}


@pytest.mark.parametrize("number", [1, 2])
def test_reads_migrate_nothing_and_a_migration_keeps_every_record_and_event(store, http, number):
    restore(store, number)
    session = Session(http, "guided {ü}")

    def own_keys():
        return dump_keys(store.client, "forematch:{guided*")

    def read():
        with follow(session) as events:
            kept = list(islice(events, min(25, session.get()["last_event_id"])))
        return session.get(), session.items("servers"), session.items("assignments"), kept

    before, told = own_keys(), read()
    assert own_keys() == before
    assert told[-1][-1][0] == str(told[0]["last_event_id"])

    applier = Applier(store.database)

    async def migrate_together():
        return await asyncio.gather(*(applier.apply(session.id, []) for _ in range(4)))

    assert len({applied.news.stamp for applied in store.run(migrate_together())}) == 1
    assert read() == told
    changed = [entry[0].rpartition(":")[2] for entry in before if entry not in own_keys()]
    assert changed == ["groups", "homes", "index", "state"]
    assert not store.client.exists(*session_keys(session.id)[-3:])


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_full_redis_gives_quotes_in_every_format_and_they_follow_its_migration(store, http, number):
    restore(store, number)
    session = Session(http, "greedy {ü}")
    place = session.items("samples")[0]
    with memory_full(store.client):
        first, second = session.quote(place, limit=2)
    assert session.assign(place)["server_id"] == first["server_id"]
    assert session.quote(place, limit=1) == [second]


def test_a_refusal_of_format_3_keeps_its_time_and_place_in_the_list_when_it_is_tried_again(store, http):
    restore(store, 3)
    session = Session(http, "greedy {ü}")
    (old,) = session.get("/refusals?details=true")["items"]
    assert (old["request_id"], old["tags"], old["reason"]) == ("refused", None, None)
    session.set_clock(START + 20)
    assert session.get("/refusals?details=true")["items"] == [old]
    for name in ("later", "refused"):
        reason(session.request(old["location"], id=name, tags=["ramp"]))
    later, again = session.get("/refusals?details=true")["items"]
    assert later["refused_at"] == session.get()["now"]
    assert again == old | {"reason": "no_matching_tags", "tags": ["ramp"], "exclude": []}


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_session_of_any_format_can_turn_rides_on(store, http, number):
    restore(store, number)
    session = RideSession(http, "guided {ü}")
    before = session.get()
    changed = session.change(rides={"round_seconds": 0.01, "max_wait_seconds": 10**5, "moves": "off"})
    assert {name for name in before if changed[name] != before[name]} <= {"rides", "lookahead_seconds"}
    session.book("r", session.items("samples")[0])
    if changed["now"]:
        session.at(20)
    server_id = wait_until(lambda: session.ride("r")["server_id"], "an offer")
    assert session.step("r", "dropoff", server_id)["status"] == "completed"


def test_deleting_sessions_that_were_never_migrated_leaves_no_key(store, http):
    restore(store, 2)
    for session in http.get("/sessions").json()["items"]:
        Session(http, session["id"]).delete()
    assert store.client.keys() == []


def test_a_newer_format_is_refused_and_left_alone(store, http):
    session = Session.create(http, fleet([[0]]), id="future")
    store.client.hset("forematch:{future}:state", "format", FORMAT + 1)

    def own_keys():
        return dump_keys(store.client, "forematch:{future}:*")

    before = own_keys()
    for response in (
        session.request([0]),
        session.put("s1", [0]),
        http.get(session.path),
        http.delete(session.path),
        http.post("/sessions", json={"id": "future"}),
    ):
        assert "Upgrade" in problem(response, 409, "unsupported_format")["detail"]
    assert http.get("/sessions").json()["items"] == []
    assert own_keys() == before
