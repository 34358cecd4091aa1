"""What a client sees of each fault between the service and its Redis."""

import signal
import struct
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, suppress

import pytest
import redis

from forematch.store import operations
from forematch.store.applier import Applier
from forematch.store.scripts import script
from tests.faults.calls import contents, keys_of, new_session, places, raw_post, session_body, told_to_retry
from tests.faults.rigs import External, is_apply, memory_full
from tests.support.data import fleet
from tests.support.direct import Store
from tests.support.http import Session, every_item, expect, problem
from tests.support.processes import wait_until
from tests.support.proxy import Fate
from tests.support.topologies import paused

HERE = [0.5, 0.5]
QUEUE = 8


@pytest.fixture(scope="module")
def rig():
    limits = {"max_queued_operations": QUEUE, "max_solves": 1, "max_queued_solves": 1}
    with External(engine="valkey", workers=1, redis_timeout_seconds=1.5, **limits) as running:
        yield running
    assert "Traceback" not in running.log


@pytest.fixture
def session(rig):
    return new_session(rig.service)


def test_a_lost_reply_is_a_503_that_names_the_id_to_retry_with(rig, session):
    session.assign(HERE)
    rig.proxy.once(Fate.LOSE_REPLY, is_apply)
    request_id = told_to_retry(session.request(HERE), "store_unavailable")["request_id"]
    stored = session.get(f"/assignments/{request_id}")
    assert expect(session.request(HERE, id=request_id), 200) == stored
    assert session.get()["assigned"] == 2


def test_a_batch_whose_reply_is_lost_can_be_sent_again(rig, session):
    session.assign(HERE)
    rig.proxy.once(Fate.LOSE_REPLY, is_apply)
    batch = {"session_id": session.id, "requests": [{"location": place} for place in places(10)]}
    ids = told_to_retry(session.http.post("/requests/batch", json=batch), "store_unavailable")["request_ids"]
    assert session.get()["assigned"] > 1
    batch["requests"] = [request | {"id": name} for request, name in zip(batch["requests"], ids, strict=True)]
    results = expect(session.http.post("/requests/batch", json=batch), 200)["results"]
    assert results == session.items("assignments")[1:]


def cut_every_call_from(rig, is_first):
    """Redis is away from the first command for which `is_first` holds, until the rule is cleared."""
    is_away = False

    def rule(command):
        nonlocal is_away
        is_away = is_away or is_first(command)
        return Fate.CUT if is_away else None

    rig.proxy.rule = rule


def test_a_joint_batch_that_loses_redis_between_rounds_tells_what_it_has_done(rig):
    session = Session.create(rig.service.http, fleet([[0], [10], [20]]), policy="greedy")
    rounds = []

    def take_a_server_and_then_go(command):
        """The first request's match is taken after it has been chosen, so it needs a second round."""
        if rounds:
            return is_apply(command)
        if is_apply(command) and command[-1].endswith(struct.pack("<d", 2)):
            rounds.append(command)
            with closing(Store(rig.redis)) as rival:
                rival.run(Applier(rival.database).apply(session.id, [operations.remove("s0")]))
        return False

    cut_every_call_from(rig, take_a_server_and_then_go)
    lost, served = session.jointly([{"location": [0]}, {"location": [10]}])
    rig.proxy.rule = None
    assert served == session.get(f"/assignments/{served['request_id']}")
    assert lost["code"] == "store_unavailable"
    assert session.assign([0], id=lost["request_id"])["server_id"] == "s2"


def test_a_joint_batch_that_never_reaches_redis_names_its_ids(rig, session):
    batch = {"session_id": session.id, "matching": "joint", "requests": [{"location": HERE}] * 2}
    cut_every_call_from(rig, lambda command: True)
    response = session.http.post("/requests/batch", json=batch)
    rig.proxy.rule = None
    assert len(set(told_to_retry(response, "store_unavailable")["request_ids"])) == 2


def test_joint_batches_past_the_queue_are_refused_before_they_are_matched(rig):
    session = new_session(rig.service, policy="greedy")
    batch = {"session_id": session.id, "matching": "joint", "requests": [{"location": HERE}] * QUEUE}
    first_is_held = rig.proxy.once(Fate.SWALLOW, lambda command: script("follow").sha in command)
    with ThreadPoolExecutor(1) as threads:
        threads.submit(session.http.post, "/requests/batch", json=batch)
        assert first_is_held.wait(30)
        refusal = told_to_retry(session.http.post("/requests/batch", json=batch), "overloaded", 429)
    assert "Joint batches" in refusal["detail"] and len(refusal["request_ids"]) == QUEUE
    assert all("server_id" in each for each in session.jointly([{"location": HERE}] * 2 * QUEUE))


def test_a_release_whose_reply_is_lost_does_not_end_the_next_job_when_repeated(rig):
    session = new_session(rig.service, servers=1)
    session.assign(HERE, id="first")
    rig.proxy.once(Fate.LOSE_REPLY, is_apply)
    told_to_retry(session.release("s0", "first", HERE), "store_unavailable")
    session.assign(HERE, id="second")
    assert expect(session.release("s0", "first", HERE), 200)["request_id"] == "second"


@pytest.mark.parametrize("step", ["begin", "load", "finish"])
def test_a_creation_that_loses_a_reply_can_be_sent_again(rig, session, step):
    body = session_body(id=f"lost-{step}")
    rig.proxy.once(Fate.LOSE_REPLY, lambda command: script(step).sha in command)
    told_to_retry(session.http.post("/sessions", json=body), "store_unavailable")
    assert bool(keys_of(rig.client, body["id"])) == (step == "finish")
    created = expect(session.http.post("/sessions", json=body), 200 if step == "finish" else 201)
    assert (created["state"], created["free"]) == ("ready", 40)


def test_a_client_that_hangs_up_finds_its_assignment_and_harms_no_other(rig, session):
    request = {"session_id": session.id, "location": HERE}
    with raw_post(rig.service, "/requests", request | {"id": "half sent"}, holding_back=5):
        pass
    session.quote(HERE)  # The worker now has a view, so that its next call is the one that assigns.
    is_sent, has_hung_up = threading.Event(), threading.Event()

    def hold_until_it_has_hung_up(command):
        if is_apply(command):
            is_sent.set()
            has_hung_up.wait(30)

    rig.proxy.rule = hold_until_it_has_hung_up
    with raw_post(rig.service, "/requests", request | {"id": "sent"}):
        assert is_sent.wait(30)
    has_hung_up.set()
    session.assign(HERE, id="patient")
    assert session.request(HERE, id="sent").json() == session.get("/assignments/sent")
    assert sorted(each["request_id"] for each in session.items("assignments")) == ["patient", "sent"]


def test_a_creation_outlives_a_client_that_hangs_up(rig):
    body = session_body(id="left alone")
    with raw_post(rig.service, "/sessions", body):
        wait_until(lambda: rig.service.http.get("/sessions/left alone").status_code == 200)
    assert expect(rig.service.http.post("/sessions", json=body), 200)["state"] == "ready"


def test_no_client_notices_script_flush(rig, session):
    first = session.assign(HERE, id="first")
    rig.client.script_flush()
    assert session.assign(HERE)["sequence"] == 2
    assert session.get("/assignments/first") == first
    assert new_session(rig.service).get()["state"] == "ready"


def test_no_client_notices_a_restart_of_redis_between_calls(rig, session):
    first = session.assign(HERE, id="first")
    rig.redis.stop(signal.SIGKILL)
    rig.redis.start()
    assert expect(session.request(HERE, id="first"), 200) == first
    assert new_session(rig.service).get()["state"] == "ready"  # In a solver that had used the old Redis.


def test_a_paused_redis_gives_503_and_fails_readyz_but_not_healthz(rig, session):
    http = session.http
    calls = [
        lambda: session.request(HERE, id="first"),
        lambda: http.get("/readyz"),
        lambda: http.get(session.path),
        lambda: http.get("/sessions"),
        lambda: http.get(session.path + "/events"),
    ]
    with paused(rig.redis_pid()), ThreadPoolExecutor(len(calls)) as threads:
        for response in threads.map(lambda call: call(), calls):
            told_to_retry(response, "store_unavailable")
        expect(http.get("/healthz"), 200)
    expect(http.get("/readyz"), 200)
    assert session.request(HERE, id="first").json()["sequence"] == session.get()["assigned"] == 1


def test_a_redis_that_is_busy_with_a_script_gives_503(rig, session):
    def spin():
        with suppress(redis.ResponseError), redis.Redis("127.0.0.1", rig.redis.port) as client:
            client.eval("local t = redis.call('TIME')[1] while redis.call('TIME')[1] - t < 8 do end", 0)

    rig.client.config_set("busy-reply-threshold", 20)
    with ThreadPoolExecutor(1) as threads:
        threads.submit(spin)
        wait_until(lambda: not rig.redis.answers(), "the script to start")
        assert "BUSY" in told_to_retry(session.request(HERE), "store_unavailable")["detail"]
        rig.client.script_kill()
    rig.client.config_set("busy-reply-threshold", 5000)
    assert session.assign(HERE)["sequence"] == 1


def test_at_maxmemory_nothing_is_written_and_reads_and_deletion_work(rig, session):
    first, http = session.assign(HERE, id="first"), session.http
    before = contents(rig.client, session.id)
    with memory_full(rig.client):
        told_to_retry(session.request(HERE), "store_full")
        told_to_retry(session.put("new", HERE), "store_full")
        told_to_retry(session.release(first["server_id"], "first", HERE), "store_full")
        told_to_retry(http.post("/sessions", json=session_body(id="unborn")), "store_full")
        told_to_retry(http.get(session.path + "/report"), "store_full")
        assert contents(rig.client, session.id) == before
        assert not keys_of(rig.client, "unborn")
        assert session.items("assignments") == [first] and len(session.items("servers")) == 40
        assert session.id in [each["id"] for each in expect(http.get("/sessions"), 200)["items"]]
        session.delete()
        assert not keys_of(rig.client, session.id)


@contextmanager
def replicas_lacking(client):
    client.config_set("min-replicas-to-write", 1)
    try:
        yield
    finally:
        client.config_set("min-replicas-to-write", 0)


@pytest.mark.parametrize("fault", [memory_full, replicas_lacking])
def test_every_read_works_while_redis_refuses_writes(rig, fault):
    options = {"speed": 1, "manual_clock": 7200, "lookahead_seconds": 60, "max_location_age_seconds": 60}
    samples = [{"location": [100], "time": 7200 - 5 * ago} for ago in range(200)]
    session = Session.create(rig.service.http, fleet([[0], [1], [2]]), samples, policy="rs", **options)

    def read():
        listed = [each for each in every_item(session.http, "/sessions") if each["id"] == session.id]
        return listed, session.get(), session.quote([0]), session.get("/moves"), session.get("/forecast")

    with fault(rig.client):
        assert session.request([0]).status_code == 503
        (listed,), shown, quotes, moves, forecast = during = read()
    assert (listed["available"], shown["available"], len(quotes)) == (3, 3, 3)
    assert moves["items"] and forecast["items"]
    assert read() == during


def test_a_creation_that_fills_the_memory_leaves_nothing(rig):
    body, chunks = session_body(id="too big", policy="rs"), []

    def fill_at_the_third_chunk(command):
        chunks.extend(command[1:2] if script("load").sha in command else [])
        if len(chunks) == 3:
            rig.client.config_set("maxmemory", 1)

    rig.proxy.rule = fill_at_the_third_chunk
    try:
        told_to_retry(rig.service.http.post("/sessions", json=body), "store_full")
    finally:
        rig.proxy.rule = None
        rig.client.config_set("maxmemory", 0)
    assert not keys_of(rig.client, "too%20big")
    assert Session.create(rig.service.http, **body).get()["free"] == 40


def test_a_full_queue_refuses_at_once_and_leaves_room_for_other_sessions(rig, session):
    other, count = new_session(rig.service), 3 * QUEUE
    rig.proxy.once(Fate.SWALLOW, is_apply)
    with ThreadPoolExecutor(count) as threads:
        calls = [threads.submit(session.request, HERE, id=f"r{n}") for n in range(count)]
        told_to_retry(next(as_completed(calls)).result(), "overloaded", 429)
        other.assign(HERE)
    refused = [n for n, call in enumerate(calls) if call.result().status_code != 201]
    assert session.get()["assigned"] == count - len(refused)
    for n in refused:
        session.assign(HERE, id=f"r{n}")


def test_creations_past_the_queue_of_solves_are_refused(rig, session):
    def create(name):
        return session.http.post("/sessions", json=session_body(id=name), headers={"prefer": "respond-async"})

    (solver,) = rig.service.solver_processes()
    with paused(solver.pid):
        expect(create("running"), 202)
        expect(create("waiting"), 202)
        assert "MAX_QUEUED_SOLVES" in told_to_retry(create("refused"), "overloaded", 429)["detail"]
        session.assign(HERE)
    wait_until(lambda: Session(session.http, "waiting").get()["state"] == "ready", "the queue to empty")
    problem(session.http.get("/sessions/refused"), 404, "session_not_found")
