"""Views in this process, whose event loop runs only while a test lets it."""

import asyncio
import tracemalloc

import numpy as np
import pytest

from forematch.dispatch.ranking import shortlists
from forematch.dispatch.views import cache
from forematch.matching.prices import PriceField
from forematch.store import operations, state
from forematch.store.applier import Applier
from forematch.store.codes import Halt
from forematch.store.following import Follower
from forematch.store.log import Cursor, News
from forematch.store.reader import Reader
from tests.support.data import cube, fleet, town
from tests.support.direct import Store
from tests.support.steps import ask, put_one


def line(count):
    return fleet([[10.0 * number] for number in range(count)])


def feeds(servers):
    return [operations.put(servers[first : first + 250]) for first in range(0, len(servers), 250)]


def test_a_view_that_is_up_to_date_needs_one_call_and_one_that_is_behind_two(store):
    session, other = store.create(line(50), policy="greedy"), store.new_worker()
    session.assign([0.0])
    calls = store.worker.seen.calls
    for change, worker, expected, count in [
        (ask("theirs", [100.0]), other, "s9", 1),
        (put_one("s30", [100.0]), store.worker, "s30", 1),
        (put_one("s40", [100.0]), other, "s40", 2),
    ]:
        session.apply(change, worker=worker)
        calls.clear()
        assert (session.assign([100.0])["server_id"], len(calls)) == (expected, count)


def test_changes_that_keep_coming_cost_a_request_one_more_call_at_most(store, monkeypatch, shared_redis):
    session, rival = store.create(line(50), policy="greedy"), Store(shared_redis)
    session.assign([0.0])
    run, feeder, moves = store.database.on_session, Applier(rival.database), iter(range(1000))

    async def after_a_move(*args, **options):
        move = [put_one("s49", [5000.0 + next(moves)])]
        await asyncio.to_thread(rival.run, feeder.apply(session.id, move))
        return await run(*args, **options)

    monkeypatch.setattr(store.database, "on_session", after_a_move)
    store.worker.seen.calls.clear()
    assert [session.assign([0.0])["server_id"] for _ in range(3)] == ["s1", "s2", "s3"]
    assert session.assign([0.0], max_distance=1) == "out_of_range"
    assert len(store.worker.seen.calls) == 8
    rival.close()


def test_a_server_that_has_driven_off_since_it_was_ranked_is_passed_over(store):
    session = store.create(line(50), policy="greedy")
    session.assign([490.0])
    _, outcome = session.apply(put_one("s0", [300.5]), ask("r", [1.0]))
    assert outcome.assignment["server_id"] == "s1"


@pytest.mark.parametrize(("laps", "loads"), [(9, 1), (40, 2)])
def test_a_view_catches_up_page_by_page_or_reloads_if_the_log_has_moved_on(store, laps, loads):
    rng, other = np.random.default_rng(0), store.new_worker()
    session = store.create(fleet(cube(rng, 1000, 32)), policy="greedy")
    session.assign(*cube(rng, 1, 32))
    session.apply(put_one("early", [5.0] * 32, ["xl"]), worker=other)
    session.apply(*feeds(fleet(cube(rng, 1000, 32))) * laps, put_one("late", [7.0] * 32), worker=other)
    assert session.assign([7.0] * 32)["server_id"] == "late"
    assert session.assign([0.0] * 32, tags=["xl"])["server_id"] == "early"
    assert store.worker.seen.loads == loads
    ((oldest_entry, _),) = store.client.xrange(session.keys["log"], count=1)
    assert session.ledger.position - int(oldest_entry.partition(b"-")[0]) < 24_000


def test_no_page_of_the_log_is_over_a_megabyte_however_long_the_tags(store, monkeypatch):
    session, other = store.create(line(1000), policy="greedy"), store.new_worker()
    session.assign([0.0])
    run, page_bytes = store.database.on_session, []

    async def weighed(command, *args, **options):
        reply = await run(command, *args, **options)
        if command in ("apply", "follow"):
            news = News(*reply) if command == "follow" else News(*reply[-2])
            page_bytes.append(sum(map(len, news.entries or ())))
        return reply

    monkeypatch.setattr(store.database, "on_session", weighed)
    for lap, worker in enumerate((other, store.worker)):
        tags = [f"{lap} {number:02}" + "🚕" * 60 for number in range(32)]
        session.apply(*feeds([server | {"tags": tags} for server in line(1000)]), worker=worker)
        assert session.assign([9990.0], tags=tags[:1])["server_id"] == f"s{999 - lap}"
    assert sum(page_bytes) > 15_000_000 and max(page_bytes) <= 1_000_000
    assert store.worker.seen.loads == 1


@pytest.mark.parametrize("rewritten_rows", [0, 1, 3, 6])
def test_a_view_notices_a_log_that_was_rewritten_to_any_length(store, rewritten_rows):
    session = store.create(line(50), policy="greedy", seed=1)
    session.assign([490.0])
    earlier, other = session.dump(), store.new_worker()
    assert [got["server_id"] for got in session.assign_all([[0.0]] * 3)] == ["s0", "s1", "s2"]
    session.restore(earlier, 1)
    session.assign_all([[490.0]] * rewritten_rows, other)
    assert session.assign([0.0])["server_id"] == "s0"


def test_a_view_notices_another_plan_of_the_same_number(store):
    session = store.create(line(3), expected_requests=0, seed=1)
    earlier = session.dump()
    session.set_prices(lambda slot: 100 * (slot != 2))
    assert session.assign([0.0], tags=["none"]) == "no_matching_tags"
    session.restore(earlier, 1)
    session.set_prices(lambda slot: 100 * (slot != 3))
    assert session.assign([0.0])["server_id"] == "s2"


def test_a_view_notices_a_session_that_was_made_again_under_its_id(store):
    for servers, place in ((line(3), [0.0]), (line(3)[::-1], [0.0]), (fleet([[1.0, 1.0]]), [0.0, 0.0])):
        session = store.create(servers, id="made again", policy="greedy")
        assert session.assign(place)["server_id"] == "s0"
        store.client.delete(*session.keys.values())


def test_a_load_takes_in_what_changes_between_its_pages(store, monkeypatch):
    session, records = store.create(line(3000), policy="greedy"), Reader.records
    applier, numbers = Applier(store.database), iter(range(100))

    async def amid_changes(reader):
        async for page in records(reader):
            yield page
            number = next(numbers)
            changes = [
                put_one(f"s{2000 + number}", [-1.0 - number], ["xl"]),
                operations.remove(f"s{number}"),
            ]
            changes.append(put_one(f"new {number}", [-100.0]))
            await applier.apply(session.id, changes)

    monkeypatch.setattr(Reader, "records", amid_changes)
    assert session.assign([0.0], tags=["xl"])["server_id"] == "s2000"
    pages = next(numbers)
    assert pages > 1
    expected = [f"s{2000 + number}" for number in range(1, pages)] + [f"s{pages}"]
    assert [got["server_id"] for got in session.assign_all([[0.0]] * pages)] == expected
    assert session.assign([-100.0])["server_id"] == "new 0"


def test_a_load_that_passed_over_servers_starts_again(store, monkeypatch):
    session, records, loads = store.create(line(5), policy="greedy"), Reader.records, []

    async def cut_short_once(reader):
        loads.append(reader)
        async for slots, found in records(reader):
            yield (slots[1:], found[1:]) if len(loads) == 1 else (slots, found)

    monkeypatch.setattr(Reader, "records", cut_short_once)
    assert len({got["server_id"] for got in session.assign_all([[0.0]] * 5)}) == 5
    assert len(loads) == 2


def test_a_large_view_goes_on_while_it_is_repriced_and_ends_with_the_right_prices(store):
    rng = np.random.default_rng(1)
    session = store.create(fleet(cube(rng, 12_000)), expected_requests=0)
    session.assign([0.5, 0.5])
    session.set_field(PriceField(rng.random((50, 2)), rng.random(50)))
    view = store.worker.views.get(session.id)
    old = view.fleet.search
    for _ in range(200):
        session.apply(*feeds(fleet(cube(rng, 300))))
        session.assign_all(cube(rng, 3))
        if view.fleet.search is not old:
            break
    free = [server for server in session.servers() if server["status"] == "free"]
    points, prices = np.array([s["location"] for s in free]), np.array([s["price"] for s in free])
    requests = cube(rng, 200)
    for request, got in zip(requests, session.assign_all(requests), strict=True):
        best = np.argmin(np.linalg.norm(points - request, axis=1) + prices)
        assert got["server_id"] == free[best]["id"]
        prices[best] = np.inf


def test_feeds_wait_for_a_view_that_is_loading_until_it_is_done_or_goes_quiet(store):
    session, applier = store.create(line(250), policy="greedy"), Applier(store.database)
    feed, single = operations.put(line(250)), put_one("s0", [1.0])

    def halt_of(*steps):
        return store.run(applier.apply(session.id, steps)).halt

    for ending in ("done", "quiet"):
        cursor = Cursor()
        follower = Follower(store.database, session.id, cursor)
        start = store.run(follower.read())
        cursor.start(start.ledger, start.stamp)
        for _ in range(100):
            store.run(follower.hold_feeds())
            halt = halt_of(feed, feed)
        assert (halt, halt_of(single)) == (Halt.FEEDS_HELD, Halt.NONE)
        assert session.ledger.position - start.ledger.position < 11_000
        if ending == "done":
            store.run(follower.__aexit__())
            assert halt_of(feed) is Halt.NONE
        assert session.apply(operations.put(line(250)))[0].updated == 250


def test_a_view_loads_and_keeps_up_while_many_workers_feed_flat_out(store):
    rng = np.random.default_rng(3)
    session, stop = store.create(fleet(cube(rng, 20_000)), policy="greedy"), asyncio.Event()
    steps = feeds(fleet(cube(rng, 750)))

    async def keep_feeding(writes):
        for _ in range(500):
            if not stop.is_set():
                await writes.submit_all(session.id, steps)
        return stop.is_set()

    async def ask_amid_feeds():
        feeders = asyncio.gather(*(keep_feeding(store.new_worker().writes) for _ in range(10)))
        answers = [await store.worker.writes.submit(session.id, ask(n, [0.5, 0.5])) for n in "ab"]
        stop.set()
        return answers, await feeders

    answers, stopped_early = store.run(ask_amid_feeds())
    assert [answer.assignment["sequence"] for answer in answers] == [1, 2] and all(stopped_early)


def test_requests_go_on_when_one_ranking_takes_all_of_a_calls_time(store, monkeypatch):
    monkeypatch.setattr(shortlists, "SECONDS_A_CALL", 0)
    session = store.create(line(50), policy="greedy")
    assert [session.assign([0.0])["server_id"] for _ in range(20)] == [f"s{n}" for n in range(20)]


def test_an_idle_view_gives_the_reason_that_holds_now(store):
    session = store.create(line(3), policy="greedy", max_location_age_seconds=1000)
    assert session.assign([5.0], max_distance=1) == "out_of_range"
    later = session.ledger._replace(ready_at=session.ledger.ready_at - 2_000_000)
    store.client.hset(session.keys["state"], "ledger", state.pack(later))
    assert session.assign([5.0], max_distance=1) == "all_busy"


def test_a_view_sheds_the_servers_that_have_left(store):
    session = store.create(line(5), policy="greedy")
    session.assign([0.0])
    for lap in range(6):
        names = [f"{lap} {number}" for number in range(250)]
        joins = operations.put([{"id": name, "location": [0.0], "tags": [name]} for name in names])
        session.apply(joins, *map(operations.remove, names))
        assert session.assign([0.0], max_distance=1) == "out_of_range"
    assert store.worker.views.get(session.id).fleet.count < 1000


def test_views_stay_within_their_room_and_the_least_used_goes_first(store, start_worker, monkeypatch):
    worker = start_worker(max_view_bytes=200_000)
    sessions = [store.create(line(20), policy="greedy") for _ in range(5)]
    for session in sessions:
        for used in (session, sessions[0]):
            used.assign([0.0], worker=worker)
    held = worker.service.views
    assert [bool(held.get(session.id)) for session in sessions] == [True, False, False, True, True]
    assert 0 < worker.seen.nbytes <= 200_000
    monkeypatch.setattr(cache, "IDLE_SECONDS", 0)
    held.sweep()
    assert worker.seen.nbytes == 0
    assert sessions[1].assign([0.0], worker=worker)["server_id"] == "s1"


def test_sessions_that_take_turns_with_no_room_at_all_are_all_served(store, start_worker):
    writes = start_worker(max_view_bytes=1).writes
    sessions = [store.create(line(250), policy="greedy") for _ in range(6)]
    steps = [ask(str(number), [0.0]) for number in range(250)]

    async def together():
        return await asyncio.gather(*(writes.submit_all(session.id, steps) for session in sessions))

    for results in store.run(together()):
        assert [each.assignment["server_id"] for each in results] == [f"s{n}" for n in range(250)]


def test_a_view_weighs_what_it_says_and_under_300_bytes_a_server(store):
    rng = np.random.default_rng(2)
    session = store.create(fleet(town(rng, 20_000)), policy="greedy")
    tracemalloc.start()
    view = store.run(store.worker.views.load(session.id))
    session.assign(*town(rng, 1))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert view.nbytes == pytest.approx(held, rel=0.2)
    assert held < 300 * 20_000


def test_the_papers_policies_need_no_view_until_the_fleet_changes(store):
    session = store.create(line(5), policy="rs")
    session.assign([0.0])
    assert store.worker.seen.loads == 0
    session.apply(put_one("s4", [3.0]))
    session.assign([3.0])
    assert store.worker.seen.loads == 1
