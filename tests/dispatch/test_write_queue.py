import asyncio
from functools import partial

import numpy as np
import pytest

from forematch.store import operations
from tests.support.data import cube, fleet
from tests.support.direct import time_allowed
from tests.support.steps import ask


def together(store, *works):
    async def all_of_them():
        return await asyncio.gather(*(work() for work in works))

    return store.run(all_of_them())


def batch(writes, session_id, name, places):
    steps = [ask(f"{name} {number}", place) for number, place in enumerate(places)]
    return lambda: writes.submit_all(session_id, steps)


def test_batches_keep_their_order_among_others_though_calls_stop_early(store, start_worker):
    rng, worker = np.random.default_rng(0), start_worker()
    session, writes = store.create(fleet(cube(rng, 1300, 5)), policy="greedy"), worker.service.writes
    batches = [batch(writes, session.id, name, cube(rng, 333, 5)) for name in "abc"]
    singles = [
        lambda n=n, place=place: writes.submit(session.id, ask(str(n), place))
        for n, place in enumerate(cube(rng, 200, 5))
    ]
    with time_allowed(0):
        results = together(store, *batches, *singles)
    orders = [[each.assignment["sequence"] for each in own] for own in results[:3]]
    assert all(order == sorted(order) for order in orders)
    assert orders[1][0] < orders[0][-1] and orders[2][0] < orders[0][-1]  # Each got its turns.
    alone = [each.assignment["sequence"] for each in results[3:]]
    assert sorted(sum(orders, alone)) == list(range(1, 1200))
    assert 20 < len(worker.calls) < 200


def test_one_batch_never_has_two_calls_in_flight(store, start_worker):
    rng, writes = np.random.default_rng(1), start_worker().service.writes
    session = store.create(fleet(cube(rng, 900, 5)), policy="greedy")
    (results,) = together(store, batch(writes, session.id, "a", cube(rng, 900, 5)))
    assert [each.assignment["sequence"] for each in results] == list(range(1, 901))


def test_a_request_does_not_wait_for_all_the_feeds_ahead_of_it(store, start_worker):
    rng, worker = np.random.default_rng(2), start_worker()
    session, answered = store.create(fleet(cube(rng, 250)), policy="greedy"), []
    session.assign([0.0, 0.0], worker=worker)

    async def send(name, operation):
        await worker.writes.submit_all(session.id, [operation])
        answered.append(name)

    feeds = [partial(send, "feed", operations.put(fleet(cube(rng, 250)))) for _ in range(40)]
    together(store, *feeds, partial(send, "request", ask("late", [0.5, 0.5])))
    assert answered.index("request") < 15 and len(answered) == 41


def test_every_operation_of_a_missing_session_gets_its_problem_and_frees_its_room(store, start_worker):
    writes = start_worker(max_queued_operations=1000).service.writes
    for _ in range(6):
        for results in together(store, *(batch(writes, "nowhere", name, [[0.0]] * 450) for name in "ab")):
            assert [problem.code for problem in results] == ["session_not_found"] * 450


@pytest.mark.parametrize("room", [1, 2, 7, 250])
def test_a_batch_fits_through_a_small_queue(store, start_worker, room):
    session = store.create(fleet([[float(x)] for x in range(130)]), policy="greedy")
    writes = start_worker(max_queued_operations=room).service.writes
    (results,) = together(store, batch(writes, session.id, "a", [[0.0]] * 130))
    assert [each.assignment["server_id"] for each in results] == [f"s{n}" for n in range(130)]


@pytest.mark.parametrize("size", [60, 500])
def test_a_refused_batch_assigns_nothing_though_the_session_is_ready_a_moment_later(
    store, start_worker, monkeypatch, size
):
    service = start_worker().service
    session = store.create(fleet([[float(x)] for x in range(size)]), policy="greedy")
    store.client.hset(session.keys["state"], "status", "preparing")
    run = service.database.on_session

    async def run_then_become_ready(*args, **options):
        try:
            return await run(*args, **options)
        finally:
            store.client.hset(session.keys["state"], "status", "ready")

    monkeypatch.setattr(service.database, "on_session", run_then_become_ready)
    (results,) = together(store, batch(service.writes, session.id, "a", [[0.0]] * size))
    assert [problem.code for problem in results] == ["session_not_ready"] * size
    assert session.ledger.sequence == 0


def test_a_write_that_was_never_sent_is_not_told_that_it_was_applied(store, start_worker):
    session = store.create(fleet([[0.0], [1.0]]), policy="greedy")
    writes = start_worker(replicas=1, replica_timeout_seconds=0.2).writes

    async def one_behind_another():
        first = writes.submit(session.id, operations.remove("s0"))
        await asyncio.sleep(0)
        return await asyncio.gather(first, writes.submit(session.id, operations.remove("s1")))

    assert [problem.code for problem in store.run(one_behind_another())] == [
        "not_replicated",
        "store_unavailable",
    ]
    assert [server["id"] for server in session.servers()] == ["s1"]
