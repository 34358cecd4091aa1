"""Redis fails between an assignment and its road ETA. The caller and every later reader see one answer."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.http import expect, problem
from tests.support.processes import Forematch, RedisServer, wait_until
from tests.support.proxy import Fate, Proxy
from tests.support.roads import RIDER, SAME_BANK, RouterProxy, cars, create, held
from tests.support.town import at


@pytest.fixture(scope="module")
def redis():
    with RedisServer() as server:
        yield server


@pytest.fixture(scope="module")
def link(redis):
    with Proxy(redis.port) as link:
        yield link


@pytest.fixture(scope="module")
def router(osrm):
    with RouterProxy(osrm.url) as router:
        yield router


@pytest.fixture(scope="module")
def worker(link, router):
    with Forematch(redis_url=link.url, routers=f"town={router.url}", router_timeout_seconds=60) as service:
        yield service


@pytest.fixture
def session(worker, redis, link):
    yield create(worker, cars(near=SAME_BANK, far=at(0, 0)), [RIDER, at(0, 1)], policy="rs", seed=1)
    link.rule = None
    redis.client.config_set("maxmemory", 0, "min-replicas-to-write", 0)


@pytest.fixture(params=["lone", "batch"])
def assign_despite(request, session, router):
    """Gives the request r0 its server, with a mishap while the router is being asked for its ETA."""

    def assign():
        if request.param == "lone":
            return session.assign(RIDER, id="r0")
        return session.assign_all([RIDER, at(0, 1)])[0]

    def assign_despite(mishap):
        with ThreadPoolExecutor(1) as pool:
            answer = held(router, pool, assign)
            mishap()
            router.flowing.set()
            return answer.result()

    return assign_despite


def readings(session):
    return [session.get("/assignments/r0"), session.items("assignments")[0]]


def is_script(command):
    return command[0].startswith(b"EVAL")


def test_a_full_redis_still_keeps_the_road_eta(session, assign_despite, redis):
    answer = assign_despite(lambda: redis.client.config_set("maxmemory", 1))
    assert answer["eta_source"] == "router"
    problem(session.put("new", RIDER), 503, "store_full")
    assert readings(session) == [answer] * 2
    redis.client.config_set("maxmemory", 0)
    assert expect(session.request(RIDER, id="r0"), 200) == answer


def test_a_redis_that_takes_no_writes_leaves_the_eta_by_speed(session, assign_despite, redis):
    answer = assign_despite(lambda: redis.client.config_set("min-replicas-to-write", 1))
    assert answer["eta_source"] == "speed"
    redis.client.config_set("min-replicas-to-write", 0)
    assert [*readings(session), expect(session.request(RIDER, id="r0"), 200)] == [answer] * 3


def test_an_eta_whose_reply_is_lost_is_still_the_one_answered(session, assign_despite, link):
    answer = assign_despite(lambda: link.once(Fate.LOSE_REPLY, is_script))
    assert answer["eta_source"] == "router"
    assert [*readings(session), expect(session.request(RIDER, id="r0"), 200)] == [answer] * 3


@pytest.mark.parametrize("fate", [Fate.CUT, Fate.LOSE_REPLY], ids=["before the write", "after the write"])
def test_a_redis_that_goes_away_ends_with_the_eta_that_was_answered(session, assign_despite, link, fate):
    fates = [fate]

    def go_away():
        link.rule = lambda command: (fates.pop() if fates else Fate.CUT) if is_script(command) else None

    answer = assign_despite(go_away)
    assert answer["eta_source"] == "speed"
    link.rule = None
    if fate is Fate.LOSE_REPLY:
        wait_until(lambda: session.get("/assignments/r0") == answer, "the stored ETA to be withdrawn")
    assert [*readings(session), expect(session.request(RIDER, id="r0"), 200)] == [answer] * 3
