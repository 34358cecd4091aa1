import asyncio
from itertools import cycle

import numpy as np
import pytest

from forematch.dispatch.drafts import make_draft
from forematch.matching.mirror import Mirror
from forematch.store import operations
from tests.support.data import cube, fleet, town
from tests.support.direct import DirectSession

SERVERS, BURST = 3000, 250  # A burst's searches pay for a mirror.


async def running_loop():
    return asyncio.get_running_loop()


class Twins:
    """A session that workers serve, and a copy that is always searched, whose answers it must match."""

    def __init__(self, store, draw=town):
        self.rng, self.draw = np.random.default_rng(0), draw
        servers = fleet(draw(self.rng, SERVERS))
        self.both = self.session, self.copy = [store.create(servers, policy="greedy") for _ in range(2)]

    def searches(self, worker, count=BURST):
        places = self.draw(self.rng, count)
        servers, searches = worker.assign_all(self.session, places)
        assert servers == [answer["server_id"] for answer in self.copy.assign_all(places)]
        worker.settle()
        return searches

    def searches_one_by_one(self, workers, count):
        places = self.draw(self.rng, count)
        answers = [worker.assign_all(self.session, [place]) for worker, place in zip(cycle(workers), places)]
        expected = [[answer["server_id"]] for answer in self.copy.assign_all(places)]
        assert [servers for servers, _ in answers] == expected
        return sum(searches for _, searches in answers)


def test_a_still_fleet_is_mirrored_and_a_change_is_seen_at_once(store, start_worker):
    twins, worker = Twins(store), start_worker()
    assert twins.searches(worker) == BURST
    assert twins.searches(worker) < 5
    for session in twins.both:
        session.apply(
            *(
                operations.put(f"new {n}", place)
                for n, place in enumerate(town(np.random.default_rng(1), 500))
            )
        )
    assert twins.searches(worker) == BURST
    assert twins.searches(worker) < 5


def test_a_fleet_that_keeps_changing_is_never_read(store, start_worker):
    twins, worker = Twins(store), start_worker()
    reads = store.calls("hscan")
    for number in range(6):
        assert twins.searches(worker, 100) == 100
        for session in twins.both:
            session.apply(operations.put("rover", {"lat": 48.1, "lon": 11.5 + number / 100}))
    assert store.calls("hscan") == reads


def test_workers_learn_what_the_others_have_taken(store, start_worker):
    twins, workers = Twins(store), [start_worker() for _ in range(3)]
    searches = [twins.searches(worker) for worker in workers * 3]
    assert sum(searches[3:]) < 0.05 * 6 * BURST


@pytest.mark.parametrize("draw", [town, cube, lambda rng, count: cube(rng, count, 1)])
def test_lone_requests_are_spared_the_search(store, start_worker, draw):
    twins, worker = Twins(store, draw), start_worker()
    twins.searches(worker)
    assert twins.searches_one_by_one([worker], 150) < 25


def test_lone_requests_through_several_workers_get_the_right_servers(store, start_worker):
    twins, workers = Twins(store), [start_worker() for _ in range(3)]
    for worker in workers:
        twins.searches(worker)
    assert 0 < twins.searches_one_by_one(workers, 200) < 200


def test_a_worker_seldom_ranks_for_lone_requests_while_that_is_in_vain(store, start_worker, monkeypatch):
    twins = Twins(store, lambda rng, count: rng.integers(0, 10, (count, 2)).astype(float).tolist())
    worker, first, tries = start_worker(), Mirror.first, []
    monkeypatch.setattr(Mirror, "first", lambda *args: tries.append(args) or first(*args))
    twins.searches(worker)
    assert twins.searches_one_by_one([worker], 150) == 150
    assert 25 < len(tries) < 35


def test_a_mirror_is_dropped_when_redis_has_lost_writes(store, start_worker):
    twins, worker = Twins(store), start_worker()
    dumps = [session.dump() for session in twins.both]
    twins.searches(worker)
    assert twins.searches(worker) < 5
    for session, dump in zip(twins.both, dumps, strict=True):
        session.restore(dump, 0)
    assert twins.searches(worker) == BURST
    assert twins.searches(worker) < 5


def test_lost_writes_are_noticed_by_lone_requests(store, start_worker):
    twins, worker = Twins(store), start_worker()
    twins.searches(worker)
    dump, places = twins.session.dump(), town(twins.rng, 20)
    first, _ = worker.assign_all(twins.session, places)
    twins.session.restore(dump, 0)
    for _ in places:
        worker.assign_all(twins.session, [{"lat": 40, "lon": 0}])
    assert worker.assign_all(twins.session, places)[0] == first


def test_a_server_taken_and_released_in_one_call_is_in_the_next_mirror(store, start_worker):
    twins, worker = Twins(store), start_worker()
    (place,) = town(twins.rng, 1)
    steps = [operations.assign("job", place), operations.release("new", "job", place)]
    twins.session.apply(operations.put("new", place))
    store.run(worker.service.lanes.submit_all(twins.session.id, steps))
    worker.assign_all(twins.session, [{"lat": 40, "lon": 0}] * BURST)
    worker.settle()
    servers, searches = worker.assign_all(twins.session, [place, *town(twins.rng, 20)])
    assert servers[0] == "new" and searches < 5


@pytest.mark.parametrize(
    ("draw", "room"), [(town, 0), (town, 2000), (lambda rng, count: cube(rng, count, 3), 10**6)]
)
def test_no_mirror_without_room_or_above_two_dimensions(store, start_worker, draw, room):
    twins, worker = Twins(store, draw), start_worker(max_mirrored_servers=room)
    assert [twins.searches(worker) for _ in range(2)] == [BURST, BURST]


def test_an_idle_mirror_makes_room_for_another(store, start_worker, monkeypatch):
    first, second, worker = Twins(store), Twins(store), start_worker(max_mirrored_servers=SERVERS)
    timers, loop = [], store.run(running_loop())
    monkeypatch.setattr(loop, "call_later", lambda seconds, due: timers.append(due))
    first.searches(worker)
    assert second.searches(worker) == BURST
    for _ in range(2):
        assert first.searches(worker, 50) < 5 and second.searches(worker, 50) == 50
        loop.call_soon(timers.pop())
    assert second.searches(worker, 50) == 50
    loop.call_soon(timers.pop())
    assert second.searches(worker, 50) == 50
    assert second.searches(worker, 50) < 5 and first.searches(worker, 50) == 50


def test_creation_and_plans_hand_over_mirrors_that_change_no_result(store, start_worker):
    rng = np.random.default_rng(2)
    body = {"servers": fleet(town(rng, 6000, (3, 3, 1, 1))), "samples": town(rng, 1500), "reduction": "fast"}
    places, results = town(rng, 1400), []
    for room in (0, 10**6):
        worker = start_worker(max_mirrored_servers=room)
        draft = make_draft(body | {"seed": 1, "replanning": "blocking"}, store.database.settings)
        store.run(worker.service.creation.create(draft, wait=True))
        session = DirectSession(store, draft.id)
        results.append((*worker.assign_all(session, places), session.ledger.plan, session.ledger.bound))
    (expected, searches, *ledger), (servers, fewer, *same) = results
    assert (servers, same) == (expected, ledger) and ledger[0] >= 2
    assert searches == len(places) and fewer < 20
