import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

import pytest

from forematch.api.worker import Worker
from forematch.demo import day, demos
from forematch.problems import Problem
from forematch.roads.streets import read_streets
from forematch.settings import Settings
from tests.support.http import Session, expect
from tests.support.processes import RedisServer, wait_until


def test_one_demo_feeds_both_sessions_until_either_is_deleted(http):
    with ThreadPoolExecutor(2) as pool:
        presses = list(pool.map(lambda _: http.post("/demo"), range(2)))
    ids = presses[0].json()
    guided, greedy = Session(http, ids["guided"]), Session(http, ids["greedy"])
    assert 200 in [press.status_code for press in presses] and presses[1].json() == ids
    assert ids["guided"].removesuffix("-guided") == ids["greedy"].removesuffix("-greedy")
    assert (guided.get()["policy"], greedy.get()["policy"]) == ("guided", "greedy")
    assert guided.get()["ttl_seconds"] == greedy.get()["ttl_seconds"] == demos.TTL_SECONDS

    wait_until(lambda: greedy.get()["assigned"] >= 5, "requests")
    first, second = (
        [(a["request_id"], a["location"]) for a in s.items("assignments")] for s in (guided, greedy)
    )
    assert first[:5] == second[:5]

    greedy.delete()
    fresh = expect(http.post("/demo"), 201)
    stopped_at = guided.get()["assigned"]
    wait_until(lambda: Session(http, fresh["guided"]).get()["assigned"] >= 5, "the new demo")
    assert guided.get()["assigned"] == stopped_at
    for session_id in (guided.id, *fresh.values()):
        Session(http, session_id).delete()


@asynccontextmanager
async def small_demo(monkeypatch, **settings):
    """A worker whose demo is a quarter of an hour of the city's day, enough for some jobs to end."""
    for name, value in {"RUN_UP_CITY_SECONDS": 60, "RUN_SECONDS": 0.2, "SPEED_UP": 4200}.items():
        monkeypatch.setattr(demos, name, value)
    monkeypatch.setattr(demos.secrets, "randbelow", lambda _: 25)
    with RedisServer() as redis:
        worker = Worker(Settings(redis_url=redis.url, **settings))
        try:
            yield worker
        finally:
            await worker.close()


async def idle_servers_that_moved(worker, session_id):
    """Those that never had a job, and are not where they began."""
    starts = day.demo_day(25, 60 + 0.2 * 4200, None).scenario.servers
    reader = worker.reader(session_id)
    used = {assignment["server_id"] for assignment in await reader.assignments(0, 1000)}
    servers = [server for _, server in await reader.servers(0, 1000) if server["id"] not in used]
    return sum(server["location"] != starts[server["id"]] for server in servers)


def test_it_releases_servers_moves_only_guideds_and_ends_by_itself_or_with_a_session(monkeypatch):
    async def run():
        async with small_demo(monkeypatch) as worker:
            ids, _ = await worker.demos.start()
            await worker.demos._playing
            for session_id in ids.values():
                session = await worker.sessions.get(session_id)
                assert session["assigned"] > 200 - session["free"] > 0
                assert session["outcomes"]["completed"] == session["ride_counts"]["completed"] > 0
            assert await idle_servers_that_moved(worker, ids["greedy"]) == 0
            assert await idle_servers_that_moved(worker, ids["guided"]) > 0

            ids, begun = await worker.demos.start()
            await worker.sessions.delete(ids["greedy"])
            with pytest.raises(Problem, match=ids["greedy"]):
                await worker.demos._playing
            assert begun

    asyncio.run(run())


def test_with_roads_its_cars_and_riders_are_on_that_map(osrm):
    scenario, speed = day.demo_day(1, 16 * 3600, osrm.folder)
    places = [*scenario.servers.values(), *scenario.samples, *(trip.pickup for trip in scenario.trips)]
    (south, west), (north, east) = json.loads(read_streets(osrm.folder))["bounds"]
    assert all(south <= place["lat"] <= north and west <= place["lon"] <= east for place in places)
    assert speed < day.demo_day(1, 16 * 3600, None).speed / 3  # The town is small.


def test_a_demo_without_room_for_both_sessions_leaves_none(monkeypatch):
    async def run():
        async with small_demo(monkeypatch, max_sessions=1) as worker:
            with pytest.raises(Problem, match="FOREMATCH_MAX_SESSIONS"):
                await worker.demos.start()
            assert await worker.sessions.page(b"", 10) == []

    asyncio.run(run())
