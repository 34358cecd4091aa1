import asyncio
import json

import httpx
import numpy as np
import pytest

from forematch.roads import connections
from forematch.roads.local import SIDE
from forematch.roads.router import Router, RouterError
from forematch.settings import Settings
from tests.support.processes import free_port
from tests.support.roads import Osrm, RouterProxy, places, reply
from tests.support.town import ISLAND_ROW

SERVERS, RIDERS = places((1, 1), (7, 3)), places((3, 2), (15, 9), (2, 13))
GRID = places(*((column + 0.3, row) for column in range(8) for row in range(16)))


def ask(url, use, outcomes=None, **settings):
    async def run():
        patient = Settings(**{"router_timeout_seconds": 30} | settings)
        watcher = None if outcomes is None else lambda name, outcome, seconds: outcomes.append(outcome)
        async with Router("town", url, patient, watcher) as router, asyncio.timeout(60):
            return await use(router)

    return asyncio.run(run())


def table(url, sources=SERVERS, destinations=RIDERS, **settings):
    return ask(url, lambda router: router.table(sources, destinations), **settings)


@pytest.fixture
def proxy(osrm):
    with RouterProxy(osrm.url) as proxy:
        yield proxy


def test_a_table_agrees_with_the_route_service_in_each_direction(osrm):
    ends = places((2.2, 4), (2.8, 4))

    def route(*stops):
        path = ";".join(f"{lon},{lat}" for lat, lon in stops)
        return httpx.get(f"{osrm.url}/route/v1/driving/{path}", trust_env=False).json()["routes"][0][
            "duration"
        ]

    seconds = table(osrm.url, ends, ends)
    assert (seconds[0, 1], seconds[1, 0]) == pytest.approx((route(*ends), route(*ends[::-1])), abs=0.2)
    assert seconds[1, 0] > 4 * seconds[0, 1]


def test_no_route_is_infinite_and_far_from_any_road_is_unknown(osrm):
    ends = np.vstack([places((3, 3), (3, ISLAND_ROW), (-2, 3), (-3, 3)), [[0, 0], [-90, 180]]])
    away, back = table(osrm.url, ends, RIDERS[:1])[:, 0], table(osrm.url, RIDERS[:1], ends)[0]
    assert np.isfinite([away, back]).tolist() == [[True, False, True, False, False, False]] * 2
    assert np.isnan(away).tolist() == [False, False, False, True, True, True]
    assert np.isnan(table(osrm.url, ends[2:3], max_snap_metres=150)).all()
    assert table(osrm.url, ends[:0]).shape == (0, 3)


def test_a_null_cell_and_no_table_mean_no_route(proxy):
    proxy.rule = altered(durations=[[900, None, 900]] * 2)
    assert table(proxy.url).tolist() == [[900, np.inf, 900]] * 2
    proxy.rule = lambda *_: reply(b'{"code":"NoTable"}', 400)
    assert np.isinf(table(proxy.url)).all()


def test_a_large_table_keeps_to_the_default_limits_and_to_short_urls(osrm):
    with Osrm(osrm.folder) as plain, RouterProxy(plain.url) as proxy:
        assert (table(proxy.url, GRID, GRID) == osrm.table(GRID, GRID)).all()
        assert len(proxy.calls) == 4
        far_digits = np.full((700, 2), (-79.123456, -179.123456))
        assert np.isnan(table(proxy.url, far_digits, RIDERS[:1])).all()
        assert max(map(len, proxy.calls)) < 8150


def test_the_local_routers_largest_call_fits_with_the_longest_coordinates(osrm):
    ends = np.full((SIDE, 2), (-79.123456, -179.123456))
    assert np.isnan(osrm.table(ends, ends)).all()


def test_a_routers_own_limits_are_learned(osrm):
    ends = np.vstack([GRID[:20], [[0, 0]]])
    with Osrm(osrm.folder, "--max-table-size", "5", "--default-radius", "300") as strict:
        np.testing.assert_array_equal(table(strict.url, ends, RIDERS), osrm.table(ends, RIDERS))


def test_a_proxys_limit_on_urls_is_learned(osrm, proxy):
    proxy.rule = lambda path, body: reply(b"<h1>Too long</h1>", 414) if len(path) > 900 else None
    assert (table(proxy.url, GRID) == osrm.table(GRID, RIDERS)).all()


def test_a_hang_up_on_one_place_does_not_shorten_the_calls_for_every_other(proxy):
    cursed = places((7.5, 15))
    lat, lon = cursed[0]

    async def calls_after_a_hang_up(router):
        with pytest.raises(RouterError, match="failed: it closed the connection"):
            await router.table(GRID, cursed)
        proxy.calls.clear()
        await router.table(GRID, RIDERS)
        return len(proxy.calls)

    proxy.rule = lambda path, body: b"" if f"{lon:.6f},{lat:.6f}" in path else None
    assert ask(proxy.url, calls_after_a_hang_up) == 1


@pytest.mark.parametrize(
    ("ending", "path"),
    [
        ("", "/table/v1/driving/"),
        ("/", "/table/v1/driving/"),
        ("/bike", "/table/v1/bike/"),
        ("/osrm/car/", "/osrm/table/v1/car/"),
        ("/table/v1/car", "/table/v1/car/"),
    ],
)
def test_a_url_may_have_a_prefix_a_profile_and_a_password(proxy, ending, path):
    table(proxy.url.replace("//", "//me:a%40b@") + ending)
    assert proxy.calls[0].startswith(path)
    assert proxy.headers["Authorization"] == "Basic bWU6YUBi"


def test_connections_are_kept_and_a_dropped_one_costs_nothing(osrm, proxy):
    async def many(router, count):
        return [await router.table(SERVERS[:1], RIDERS[:1]) for _ in range(count)]

    proxy.rule = lambda path, body: b"" if len(proxy.calls) == 3 else None
    assert len(np.unique(ask(proxy.url, lambda router: many(router, 6)))) == 1
    assert (len(proxy.calls), proxy.connections) == (7, 2)
    assert len(np.unique(ask(osrm.url, lambda router: many(router, 520)))) == 1  # OSRM allows 512.


def test_an_answer_may_be_chunked_or_end_with_its_connection(osrm, proxy):
    chunked = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n"
    for rule in (
        lambda _, body: chunked % (len(body), body),
        lambda _, body: b"HTTP/1.0 200 OK\r\n\r\n" + body,
    ):
        proxy.rule = rule
        assert (table(proxy.url) == table(osrm.url)).all()


def altered(**members):
    return lambda path, body: reply(json.dumps(json.loads(body) | members).encode())


BABBLE = {
    "silence": (lambda *_: b"", "closed the connection"),
    "another protocol": (lambda *_: b"-ERR unknown command\r\n", "not HTTP"),
    "a page": (lambda *_: reply(b"<html>Welcome</html>"), "not an OSRM table"),
    "half": (lambda _, body: reply(body)[:-40], "not an OSRM table"),
    "endless": (lambda *_: reply(b" " * 20_000), "does not end"),
    "deep": (lambda *_: reply(b"[" * 5000), "not an OSRM table"),
    "an error": (lambda *_: reply(b"", 502), "answered 502"),
    "a redirect": (lambda *_: b"HTTP/1.1 302 X\r\nLocation: /\r\nContent-Length: 0\r\n\r\n", "answered 302"),
    "a refusal": (lambda *_: reply(b'{"code":"NotImplemented"}', 400), "400 NotImplemented"),
    "always too big": (lambda *_: reply(b'{"code":"TooBig"}', 400), "400 TooBig"),
    "short": (altered(durations=[[900, 900, 900]]), "wrong size"),
    "ragged": (altered(durations=[[900, 900, 900], [900]]), "wrong size"),
    "no waypoints": (altered(sources=[]), "wrong size"),
    "text": (altered(durations=[["900"] * 3] * 2), "not an OSRM table"),
    "negative": (altered(durations=[[-1] * 3] * 2), "too short"),
    "nan": (altered(durations=[[float("nan")] * 3] * 2), "not an OSRM table"),
    "ages": (altered(durations=[[1e300] * 3] * 2), "too long"),
    "instant": (altered(durations=[[0] * 3] * 2), "too short"),
}


@pytest.mark.parametrize("kind", BABBLE)
def test_babble_is_an_error_that_names_it(proxy, kind, monkeypatch):
    monkeypatch.setattr(connections, "LONGEST_ANSWER_BYTES", 10_000)
    proxy.rule, cause = BABBLE[kind]
    with pytest.raises(RouterError, match=cause):
        table(proxy.url)


def test_a_router_that_is_down_is_named_without_its_url():
    with pytest.raises(RouterError, match=r"^The router town cannot be used: connection refused\.$"):
        table(f"http://me:secret@127.0.0.1:{free_port()}")


def test_a_slow_router_costs_one_timeout_and_is_used_again_once_it_answers(proxy, caplog):
    async def outage(router):
        proxy.flowing.clear()
        waiting = await asyncio.gather(
            *(router.table(SERVERS, RIDERS) for _ in range(9)), return_exceptions=True
        )
        assert all("did not answer within 0.5 s" in str(error) for error in waiting)
        with pytest.raises(RouterError):
            router.table(SERVERS, RIDERS).send(None)  # It never comes to wait.
        assert outcomes == ["timeout", "timeout"]
        proxy.flowing.set()
        while router.fault:
            await asyncio.sleep(0.02)

    outcomes = []
    with caplog.at_level("INFO", "forematch.roads"):
        ask(proxy.url, outage, outcomes, router_timeout_seconds=0.5, router_connections=2)
    assert outcomes[-1] == "ok"
    assert [record.levelname for record in caplog.records] == ["WARNING", "INFO"]
