"""Several services on one Redis, so that each call can choose its worker."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import cycle

import numpy as np
import pytest

from tests.support.data import cube, fleet, town
from tests.support.http import Session, every_item, expect, problem
from tests.support.processes import Forematch


@pytest.fixture(scope="module")
def workers(service, shared_redis):
    with ExitStack() as stack, ThreadPoolExecutor() as threads:
        others = [Forematch(redis_url=shared_redis.url, access_log=False) for _ in range(3)]
        yield [service, *threads.map(stack.enter_context, others)]


def at_each(workers, servers, samples=(), **options):
    created = Session.create(workers[0].http, servers, samples, **options)
    return [Session(worker.http, created.id) for worker in workers]


def feed(session, servers):
    expect(session.http.patch(session.path + "/servers", json={"servers": servers}), 200)


def test_every_kind_of_change_is_seen_by_the_next_request_at_another_worker(workers):
    sessions = cycle(at_each(workers, fleet([[100.0], [200.0], [300.0]]), policy="greedy"))

    def sent(**fields):
        answer = next(sessions).request([0], max_distance=5, **fields).json()
        return answer.get("server_id") or answer["reason"]

    assert [sent() for _ in range(4)] == ["out_of_range"] * 4
    for lap in range(4):  # Eleven calls a lap, so each step meets every worker.
        next(sessions).put("s0", [1])
        assert sent(id=f"a{lap}") == "s0"
        next(sessions).release("s0", f"a{lap}", [2])
        assert sent(tags=["xl"]) == "no_matching_tags"
        feed(next(sessions), [{"id": "s0", "location": [3], "tags": ["xl"]}, {"id": "new", "location": [4]}])
        assert sent(id=f"b{lap}", tags=["xl"]) == "s0"
        session = next(sessions)
        session.http.delete(session.server_path("new"))
        assert sent() == "out_of_range"
        next(sessions).put("s0", [100], tags=[])
        next(sessions).release("s0", f"b{lap}")
        assert sent() == "out_of_range"


@pytest.mark.parametrize("policy", ["greedy", "guided"])
def test_the_choice_equals_brute_force_in_a_large_moving_fleet(workers, policy):
    rng = np.random.default_rng(0)
    options = {"policy": policy, "expected_requests": 0, "replanning": "blocking"}
    sessions = at_each(workers, fleet(cube(rng, 2500)), (rng.random((300, 2)) ** 2).tolist(), **options)
    compared = 0
    for lap in range(8):
        feed(sessions[lap % 4], rng.choice(fleet(cube(rng, 2600)), 700, replace=False).tolist())
        session, requests = sessions[(lap + 1) % 4], (rng.random((20, 2)) ** 2).tolist()
        session.assign(*cube(rng, 1))
        plan, free = session.get()["replans"], [s for s in session.items("servers") if s["status"] == "free"]
        results = sessions[(lap + 2) % 4].assign_all(requests, 20 * lap)
        if session.get()["replans"] == plan:
            points, prices = (
                np.array([s["location"] for s in free]),
                np.array([s["price"] or 0.0 for s in free]),
            )
            compared += policy == "greedy" or prices.max() > 0.05
            for request, got in zip(requests, results, strict=True):
                best = np.argmin(np.linalg.norm(points - request, axis=1) + prices)
                assert got["server_id"] == free[best]["id"]
                prices[best] = np.inf
    assert compared >= 3


def test_a_seed_fixes_every_result_across_batches_workers_and_restarts(workers):
    rng = np.random.default_rng(1)
    depot = town(rng, 1) * 300
    servers, samples = fleet(town(rng, 1500) + depot), town(rng, 1000)
    laps = [(town(rng, 60) + depot[:30], fleet(town(rng, 400))) for _ in range(3)]

    def play(sessions, sizes, between=lambda lap: None):
        turns, sizes, results = cycle(sessions), cycle(sizes), []
        for lap, (requests, moved) in enumerate(laps):
            while len(results) < 90 * (lap + 1):
                some = requests[len(results) - 90 * lap :][: next(sizes)]
                results += next(turns).assign_all(some, len(results))
            feed(next(turns), moved)
            for job in results[-10:]:
                next(turns).release(job["server_id"], job["request_id"], requests[0])
            between(lap)
        return [(got["server_id"], got["distance"]) for got in results], sessions[0].get()["certificate"]

    def restart(lap):
        if lap == 1:
            workers[3].stop()
            workers[3].start()

    def create():
        return at_each(workers, servers, samples, seed=5, replanning="blocking")

    assert play(create()[:1], [90]) == play(create(), [1, 1, 7, 1, 40], restart)


def test_four_workers_at_one_depot_serve_everyone_in_order(workers):
    rng = np.random.default_rng(2)
    sessions = at_each(workers, fleet(town(rng, 1) * 3100), policy="greedy")
    places = town(rng, 1000)
    with ThreadPoolExecutor() as threads:
        batches = [threads.submit(sessions[n].assign_all, places, 1000 * n) for n in range(3)]
        lone = [sessions[3].assign(place) for place in places[:100]]
    results = sorted(sum((batch.result() for batch in batches), lone), key=lambda got: got["sequence"])
    assert [got["server_id"] for got in results] == [f"s{number}" for number in range(3100)]
    problem(sessions[0].request(places[0]), 409, "no_server_available")


@pytest.mark.parametrize("size", [8, 3000])
def test_requests_are_served_while_feeds_saturate_the_session(workers, size):
    rng, stop = np.random.default_rng(3), threading.Event()
    sessions, laps = at_each(workers, fleet(town(rng, size)), policy="greedy"), []

    def keep_feeding(session, fleets):
        for _, servers in zip(range(5000), cycle(fleets), strict=False):
            if stop.is_set():
                return True
            feed(session, servers)
            laps.append(session)
        return False

    with ThreadPoolExecutor() as threads:
        feeders = [
            threads.submit(keep_feeding, sessions[n], [fleet(town(rng, size)) for _ in range(3)])
            for n in (0, 1, 1)
        ]
        try:
            for number, place in enumerate(town(rng, 30)):
                job = sessions[number % 3].assign(place)
                expect(sessions[3].release(job["server_id"], job["request_id"]), 200)
        finally:
            stop.set()
    assert all(feeder.result() for feeder in feeders) and len(laps) > 10


def test_quotes_and_counts_see_what_another_worker_acknowledged(workers):
    options = {"policy": "greedy", "speed": 1, "manual_clock": 0, "lookahead_seconds": 10}
    sessions = cycle(at_each(workers, fleet([[1.0]]), **options))

    def etas():
        return [item["eta"] for item in next(sessions).quote([0])]

    for now in range(0, 400, 100):  # Thirteen calls a lap, so each step meets every worker.
        assert etas() == [1]
        next(sessions).update("s0", paused=True)
        assert etas() == []
        next(sessions).update("s0", paused=False)
        next(sessions).assign([0], id=now)
        assert etas() == []
        next(sessions).update("s0", next_free={"location": [2], "at": now + 20})
        assert etas() == []
        next(sessions).set_clock(now + 15)
        assert etas() == [7]
        assert next(sessions).get()["available"] == 1
        next(sessions).release("s0", now)
        assert next(sessions).get()["available"] == 1


def test_joint_batches_that_want_the_same_servers_are_all_served(workers):
    rng = np.random.default_rng(0)
    sessions = at_each(workers, fleet(cube(rng, 240)), policy="greedy")
    requests = [{"location": place} for place in cube(rng, 60)]
    with ThreadPoolExecutor() as threads:
        batches = list(threads.map(lambda session: session.jointly(requests), sessions))
    assert len({result["server_id"] for batch in batches for result in batch}) == 240


@pytest.mark.parametrize("laps", [13, 21])
def test_a_view_that_has_caught_up_or_only_writes_holds_no_feed_back(workers, shared_redis, laps):
    """It lags by less than a page of the log, or by more."""
    servers = fleet(cube(np.random.default_rng(0), 1000))
    feeder, reader, *_ = at_each(workers, servers, policy="greedy")
    for call in (
        lambda: reader.quote([0, 0]),
        lambda: reader.assign([0, 0]),
        lambda: reader.put("s0", [0, 0]),
    ):
        reader.quote([0, 0])
        for _ in range(laps):
            feed(feeder, servers)
        call()
        assert not shared_redis.client.hexists(f"forematch:{{{feeder.id}}}:state", "brake")


def test_listing_sessions_counts_the_available_and_loads_no_view(workers):
    def loads():
        lines = workers[1].http.get("/metrics").text.splitlines()
        return next(line for line in lines if line.startswith("forematch_view_loads_total"))

    options = {"speed": 1, "manual_clock": 0, "lookahead_seconds": 60, "max_location_age_seconds": 60}
    session, *_ = at_each(workers, fleet([[0], [1], [2], [3]]), policy="greedy", **options)
    session.assign_all([[0], [1]])
    session.set_clock(61)
    session.track(fleet([[0], [1], [2]]))
    session.update("s0", next_free={"location": [0], "at": 70})
    before = loads()
    listed = {each["id"]: each["available"] for each in every_item(workers[1].http, "/sessions")}
    assert (listed[session.id], loads()) == (2, before)
