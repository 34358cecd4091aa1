"""A router that is slow, down or babbling, and a fleet that changes while it answers."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from itertools import islice

import pytest

from forematch.store import state
from tests.support.http import Session, expect, follow
from tests.support.processes import Forematch, free_port, wait_until
from tests.support.roads import (
    ACROSS,
    RIDER,
    SAME_BANK,
    RouterProxy,
    cars,
    count,
    create,
    held,
    reply,
    scattered,
    seconds_between,
    sent,
)
from tests.support.town import at


@pytest.fixture(scope="module")
def relay(osrm):
    with RouterProxy(osrm.url) as relay:
        yield relay


@pytest.fixture
def proxy(relay):
    relay.calls.clear()
    yield relay
    relay.rule = None
    relay.flowing.set()


@pytest.fixture(scope="module")
def routers(relay, osrm):
    return f"town={relay.url},direct={osrm.url},down=http://127.0.0.1:{free_port()}"


@pytest.fixture(scope="module")
def patient(shared_redis, routers):
    with Forematch(redis_url=shared_redis.url, routers=routers, router_timeout_seconds=60) as service:
        yield service


@pytest.fixture(scope="module")
def other(shared_redis, routers):
    """A second worker. Its timeout is short enough to wait out."""
    with Forematch(redis_url=shared_redis.url, routers=routers, router_timeout_seconds=2) as service:
        yield service


@pytest.fixture
def pool():
    with ThreadPoolExecutor(40) as pool:
        yield pool


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("change", ["moved", "crept", "paused", "removed"])
def test_other_writes_go_on_meanwhile_and_no_server_is_sent_on_an_old_figure(
    patient, proxy, pool, osrm, change, joint
):
    session = create(patient, cars(near=SAME_BANK, far=at(0, 10)))
    ask = (lambda: session.jointly([{"location": RIDER}])[0]) if joint else lambda: session.assign(RIDER)
    waiting = held(proxy, pool, ask)
    if change == "removed":
        expect(patient.http.delete(session.server_path("near")), 204)
    else:
        fields = {
            "moved": {"location": ACROSS},
            "crept": {"location": at(3.2, 15)},
            "paused": {"paused": True},
        }
        session.update("near", **fields[change])
    assert not waiting.done()
    proxy.flowing.set()
    name, start = ("near", SAME_BANK) if change == "crept" else ("far", at(0, 10))
    assert (waiting.result()["server_id"], waiting.result()["eta"]) == (
        name,
        seconds_between(osrm, [start], [RIDER]).item(),
    )


def test_a_server_that_another_worker_takes_meanwhile_is_not_sent_twice(patient, proxy, pool, service):
    session = create(patient, cars(near=SAME_BANK, far=at(0, 10)))
    waiting = held(proxy, pool, session.assign, RIDER)
    assert sent(Session(service.http, session.id).assign(RIDER)) == ("near", "speed")
    assert count(service, 'fallbacks_total{reason="unknown_router"')
    proxy.flowing.set()
    assert sent(waiting.result()) == ("far", "router")


def test_a_request_sees_what_another_worker_acknowledged_after_a_calm_spell(patient, proxy, service):
    session = create(patient, cars(*scattered(40, 1, columns=(10, 20))))
    for n in range(3):
        for place in scattered(10, n):
            session.assign(place)
        expect(Session(service.http, session.id).put(f"new{n}", SAME_BANK), 201)
        assert sent(session.assign(RIDER, max_eta=120 + 1000 * n)) == (f"new{n}", "router")


def test_requests_that_wait_together_share_calls_and_none_is_lost_or_doubled(patient, proxy, pool):
    session, riders = create(patient, cars(*scattered(16, 1))), scattered(18, 2)
    proxy.flowing.clear()
    calls = [pool.submit(session.request, riders[n % 18], id=f"r{n % 18}") for n in range(36)]
    wait_until(lambda: proxy.calls, "the table call")
    time.sleep(1.5)  # For the rest to queue, of which nothing outside the worker gives a sign.
    proxy.flowing.set()
    answers = [call.result() for call in calls]
    assert sorted(answer.status_code for answer in answers) == [200] * 16 + [201] * 16 + [409] * 4
    made = {answer.json()["request_id"]: answer.json() for answer in answers if answer.status_code == 201}
    assert all(answer.json() == made[answer.json()["request_id"]] for answer in answers if answer.is_success)
    assert len({sent(each) for each in made.values() if each["eta_source"] == "router"}) == 16
    assert len(proxy.calls) < 12


def test_a_batch_shares_one_call_and_a_replay_needs_none(patient, proxy):
    session, riders = create(patient, cars(*scattered(16, 1))), scattered(16, 2)
    assert session.assign_all(riders) == session.assign_all(riders)
    assert len(proxy.calls) == 1


def test_while_the_papers_choice_is_timed_every_reader_waits_for_the_same_eta(patient, proxy, pool):
    session = create(patient, cars(near=SAME_BANK), [RIDER], policy="rs")
    first = held(proxy, pool, session.assign, RIDER, id="r")
    others = [
        pool.submit(lambda: expect(session.request(RIDER, id="r"), 200)),
        pool.submit(session.get, "/assignments/r"),
        pool.submit(lambda: session.items("assignments")[0]),
    ]
    assert session.server("near")["status"] == "busy"
    with follow(session) as events:
        pool.submit(lambda: (time.sleep(0.2), proxy.flowing.set()))
        ((_, _, event),) = islice(events, 1)
    assert [event, *(other.result() for other in others)] == [first.result()] * 4
    assert event["eta_source"] == "router"


@pytest.mark.parametrize("policy", ["greedy", "rs"])
def test_with_its_router_down_a_session_is_like_one_without(patient, policy):
    def play(router):
        session = create(
            patient, cars(*scattered(40, 3)), scattered(40, 4), policy=policy, router=router, seed=1
        )
        riders = scattered(30, 5)
        answers = [*session.quote(RIDER), session.assign(RIDER, max_eta=90), *session.assign_all(riders[:20])]
        if policy == "greedy":
            answers += session.jointly([{"location": place} for place in riders[20:]])
        return [(*sent(answer), answer["eta"]) for answer in answers]

    series = 'fallbacks_total{reason="unavailable",router="down"}'
    before = count(patient, series)
    answers = play("down")
    assert answers == play(None)
    assert count(patient, series) - before == len(answers) - 4  # A quote counts once.
    wait_until(lambda: "The router down failed" in patient.log, "the log line")


def test_babble_sends_requests_by_straight_line_until_the_router_recovers(patient, proxy):
    session = create(patient, cars(across=ACROSS, near=SAME_BANK))
    proxy.rule = lambda *_: reply(b'{"code": "Ok", "durations": "soon"}')
    first = session.assign(RIDER, id="r")
    assert sent(first) == ("across", "speed")
    assert count(patient, 'call_seconds_count{outcome="bad_answer",router="town"}')
    proxy.rule = None
    wait_until(lambda: session.quote(RIDER)[0]["eta_source"] == "router", "the router to recover")
    assert expect(session.request(RIDER, id="r"), 200) == first
    assert sent(session.assign(RIDER)) == ("near", "router")


def test_a_router_that_fails_while_the_search_widens_leaves_the_times_that_it_gave(patient, proxy):
    session = create(patient, cars(*(at(10, 15 - n / 10) for n in range(16)), near=SAME_BANK))
    proxy.rule = lambda *_: reply(b"", 503) if len(proxy.calls) > 1 else None
    assert sent(session.assign(RIDER)) == ("s15", "router")
    proxy.rule = None
    wait_until(lambda: sent(session.quote(RIDER)[0]) == ("near", "router"), "the router to recover")


def test_a_failure_in_the_wider_search_is_not_taken_to_mean_that_nobody_is_in_time(patient, proxy):
    session = create(patient, cars(*(at(10, 15 - n / 10) for n in range(16)), near=SAME_BANK))
    proxy.rule = lambda path, _: reply(b"", 500) if is_about(SAME_BANK, path) else None
    series = 'fallbacks_total{reason="unavailable",router="town"}'
    before = count(patient, series)
    assert sent(session.quote(RIDER, max_eta=120)[0]) == ("s0", "speed")
    assert sent(session.assign(RIDER, max_eta=120)) == ("s0", "speed")
    assert count(patient, series) - before == 2
    assert len([path for path in proxy.calls if is_about(SAME_BANK, path)]) == 2


def test_a_repeat_that_waits_for_another_workers_eta_holds_up_no_other_request(
    patient, proxy, pool, shared_redis
):
    session = create(patient, cars(first=RIDER, near=SAME_BANK), [RIDER], policy="rs", seed=1)
    first = held(proxy, pool, session.assign, RIDER, id="r")
    # From here on it chooses by road, like a guided session in which the guard has overridden once.
    state_key = f"forematch:{{{session.id}}}:state"
    config = state.unpack_config(shared_redis.client.hget(state_key, "config"))
    shared_redis.client.hset(state_key, "config", state.pack(config._replace(guided=True, router="direct")))
    settle_in(session)
    with post_in_turn(patient, session, {"id": "r", "location": RIDER}) as repeat:
        assert sent(pool.submit(session.assign, RIDER).result(20)) == ("near", "router")
        proxy.flowing.set()
        assert json.load(repeat.getresponse()) == first.result()


def test_a_hung_router_costs_one_timeout_and_an_eta_that_never_comes_is_not_awaited_for_ever(
    shared_redis, proxy, pool, patient
):
    settings = {"routers": f"town={proxy.url}", "router_timeout_seconds": 0.2, "redis_timeout_seconds": 1}
    with Forematch(redis_url=shared_redis.url, **settings) as hasty:
        session = create(hasty, cars(*scattered(60, 6)))
        proxy.flowing.clear()
        answers = [*pool.map(session.assign, scattered(20, 7)), *session.assign_all(scattered(40, 8))]
        assert len({sent(answer) for answer in answers if answer["eta_source"] == "speed"}) == 60
        assert len([call for call in proxy.calls if call.count(",") > 2]) <= 1  # The rest are trials.

        stuck = create(patient, cars(near=SAME_BANK), [RIDER], policy="rs")
        waiting = pool.submit(stuck.assign, RIDER, id="r")
        wait_until(lambda: stuck.server("near")["status"] == "busy", "the assignment")
        assert sent(Session(hasty.http, stuck.id).get("/assignments/r")) == ("near", "speed")
        proxy.flowing.set()
        waiting.result()


def settle_in(session):
    """After so many calls with no change from elsewhere, a worker ranks without asking Redis first."""
    for _ in range(10):
        session.quote(RIDER)


def post_in_turn(service, session, request):
    """Returns the connection, once the worker has answered a call that came after this one."""
    connection = HTTPConnection("127.0.0.1", service.port, timeout=60)
    body = json.dumps({"session_id": session.id} | request)
    connection.request("POST", "/requests", body, {"Content-Type": "application/json"})
    session.get()
    return closing(connection)


@pytest.mark.parametrize("limits", [{}, {"max_eta": 120}], ids=["any", "limited"])
@pytest.mark.parametrize(("place", "status"), [(RIDER, 200), (at(8, 15), 422)], ids=["repeat", "reused id"])
def test_a_retry_that_waits_with_a_new_request_reserves_no_server(
    patient, proxy, pool, place, status, limits
):
    session = create(patient, cars(first=RIDER, near=SAME_BANK, far=at(0, 0), east=at(19, 0)))
    session.assign(RIDER, id="r")
    settle_in(session)
    ahead = held(proxy, pool, session.assign, at(19, 0))
    with (
        post_in_turn(patient, session, {"id": "r", "location": place}) as retry,
        post_in_turn(patient, session, {"location": RIDER} | limits) as new,
    ):
        proxy.flowing.set()
        assert (ahead.result()["server_id"], retry.getresponse().status) == ("east", status)
        assert json.load(new.getresponse()).get("server_id") == "near"


def test_a_request_of_a_batch_that_another_worker_answers_meanwhile_reserves_no_server(
    patient, proxy, pool, service
):
    session = create(patient, cars(across=ACROSS, near=SAME_BANK, far=at(0, 0)))
    batch = held(proxy, pool, session.assign_all, [RIDER, RIDER])
    assert sent(Session(service.http, session.id).assign(RIDER, id="r0")) == ("across", "speed")
    proxy.flowing.set()
    assert [sent(each) for each in batch.result()] == [("across", "speed"), ("near", "router")]


@pytest.mark.parametrize("matching", ["in_order", "joint"])
def test_repeats_and_reused_ids_in_a_batch_reserve_no_server(patient, proxy, matching):
    session = create(patient, cars(first=RIDER, near=SAME_BANK, far=at(0, 0), east=at(19, 0)))
    session.assign(RIDER, id="old")
    asked = [("a", at(19, 0)), ("old", RIDER), ("old", at(8, 15)), ("a", RIDER), ("new", RIDER)]
    requests = [{"id": name, "location": place} for name, place in asked]
    body = {"session_id": session.id, "requests": requests, "matching": matching}
    results = expect(patient.http.post("/requests/batch", json=body), 200)["results"]
    outcomes = [each.get("server_id") or each["code"] for each in results]
    assert outcomes == ["east", "first", "request_id_reused", "request_id_reused", "near"]


def slower(path, body):
    """A router with another map, on which every trip takes a minute longer."""
    table = json.loads(body)
    table["durations"] = [[seconds + 60 for seconds in row] for row in table["durations"]]
    return reply(json.dumps(table).encode())


REMADE = {
    "another router": {"router": "direct"},
    "another factor": {"router": "direct", "time_factor": 3},
    "no router": {"router": None},
    "the paper's choice": {"router": "direct", "policy": "rs"},
}


def remake(worker, session, options):
    """Returns what the new session should answer to RIDER, by way of a twin with no past."""
    fleet = cars(across=ACROSS, near=SAME_BANK)
    Session(worker.http, session.id).delete()
    create(worker, fleet, [RIDER], id=session.id, seed=1, **options)
    twin = create(worker, fleet, [RIDER], seed=1, **options).assign(RIDER, id="r")
    return twin | {"session_id": session.id}


@pytest.mark.parametrize("before", ["town", "down"])
@pytest.mark.parametrize("change", REMADE)
def test_a_session_that_is_made_again_goes_by_its_new_options_on_every_worker(
    patient, other, proxy, before, change
):
    proxy.rule = slower
    session = create(patient, cars(across=ACROSS, near=SAME_BANK), router=before)
    settle_in(session)
    expected = remake(other, session, REMADE[change])
    assert session.assign(RIDER, id="r") == expected


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("change", ["another factor", "no router"])
def test_times_that_were_asked_for_one_session_never_serve_the_next_of_its_id(
    patient, other, proxy, pool, change, joint
):
    proxy.rule = slower
    session = create(patient, cars(across=ACROSS, near=SAME_BANK))
    request = {"id": "r", "location": RIDER}
    waiting = held(proxy, pool, lambda: session.jointly([request])[0] if joint else session.assign(**request))
    expected = remake(other, session, REMADE[change])
    proxy.flowing.set()
    assert waiting.result() == expected


def is_about(place, path):
    return f"{place['lon']:.6f},{place['lat']:.6f}" in path


def test_a_late_eta_does_not_land_on_the_next_session_of_its_id(patient, proxy, pool, osrm):
    session = create(patient, cars(near=SAME_BANK), [RIDER], policy="rs")
    old = held(proxy, pool, session.assign, RIDER, id="r")
    session.delete()
    create(patient, cars(near=SAME_BANK), [RIDER], id=session.id, policy="rs", time_factor=3)
    new = held(proxy, pool, session.assign, at(8, 15), id="r")

    def answer_the_old_first(path, _):
        if not is_about(RIDER, path):
            old.result()

    proxy.rule = answer_the_old_first
    proxy.flowing.set()
    assert new.result()["eta"] == 3 * seconds_between(osrm, [SAME_BANK], [at(8, 15)]).item()


def test_a_server_that_keeps_moving_is_sent_by_speed_as_contended(patient, proxy):
    session = create(patient, cars(restless=SAME_BANK))
    new_places = (at(column, 14) for column in range(20))

    def move(*_):
        session.update("restless", location=next(new_places))

    proxy.rule = move
    series = 'fallbacks_total{reason="contended",router="town"}'
    before = count(patient, series)
    assert sent(session.assign(RIDER)) == ("restless", "speed")
    assert (count(patient, series) - before, len(proxy.calls)) == (1, 8)


@pytest.mark.parametrize(
    ("trouble", "fallback"), [("babble", "unavailable"), ("hang-up", "unavailable"), ("hang", "overloaded")]
)
def test_a_router_that_fails_on_one_place_stays_in_use_for_every_other(other, proxy, trouble, fallback):
    cursed = at(7.5, 15)
    answered = threading.Event()

    def rule(path, _):
        if not is_about(cursed, path):
            return None
        if trouble == "hang":
            answered.wait(60)
        return reply(b"Oops", 500) if trouble == "babble" else b""

    proxy.rule = rule
    series = f'fallbacks_total{{reason="{fallback}",router="town"}}'
    before = count(other, series)
    unlucky, lucky = (create(other, cars(across=ACROSS, near=SAME_BANK)) for _ in range(2))
    try:
        assert sent(unlucky.assign(cursed)) == ("across", "speed")
        assert sent(lucky.assign(RIDER)) == ("near", "router")
    finally:
        answered.set()
    assert count(other, series) - before == 1
    assert "The router town failed" not in other.log


def test_a_router_whose_times_are_all_impossible_is_given_up_until_they_are_not(patient, proxy):
    def instant(path, body):
        table = json.loads(body)
        table["durations"] = [[0] * len(row) for row in table["durations"]]
        return reply(json.dumps(table).encode())

    session = create(patient, cars(far=at(0, 0)))
    proxy.rule = instant
    assert sent(session.quote(RIDER)[0]) == ("far", "speed")
    # So short a trip could take no time, so only a router that has been given up leaves it to speed.
    assert sent(session.quote(at(1, 0))[0]) == ("far", "speed")
    proxy.rule = None
    wait_until(lambda: sent(session.quote(RIDER)[0]) == ("far", "router"), "the router to recover")
