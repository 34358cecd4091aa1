"""What the service says at start about the Redis that it was given."""

import json
import logging

import pytest

from forematch.dispatch.service import inspect_redis
from forematch.settings import Settings
from tests.faults.calls import new_session, told_to_retry
from tests.support.http import expect
from tests.support.processes import Forematch, RedisServer, wait_until
from tests.support.topologies import DURABLE


@pytest.fixture
def inspect(caplog):
    def run(url, **settings):
        caplog.clear()
        with caplog.at_level(logging.WARNING, "forematch"):
            return inspect_redis(Settings(redis_url=url, **settings)), caplog.messages

    return run


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, None),
        ({"appendonly": "no"}, "no append-only persistence"),
        ({"appendfsync": "everysec"}, "a power cut loses"),
        ({"no_appendfsync_on_rewrite": "yes"}, "a power cut loses"),
        ({"maxmemory_policy": "allkeys-lru"}, "may evict keys"),
        ({"appendfsync": "everysec", "rename_command": "CONFIG HIDDEN"}, None),
    ],
)
def test_each_risk_gets_one_warning(inspect, engine, options, words):
    with RedisServer(engine, **DURABLE | options) as server:
        faults, warnings = inspect(server.url)
    assert faults == []
    assert [words in warning for warning in warnings] == ([True] if words else [])


def test_replicas_that_cannot_confirm_are_reported(inspect, engine):
    with RedisServer(engine) as server:
        faults, warnings = inspect(server.url, replicas=1, replica_fsync=True)
    assert "FOREMATCH_REPLICA_FSYNC" in faults[0]
    assert any("0 of 1 replicas" in warning for warning in warnings)


def test_a_url_that_does_not_fit_the_server_is_a_fault(inspect, shared_redis):
    host = f"127.0.0.1:{shared_redis.port}"
    assert "cluster support disabled" in inspect(f"redis+cluster://{host}")[0][0]
    assert "unknown command" in inspect(f"redis+sentinel://{host}/main")[0][0]
    assert "DB index is out of range" in inspect(f"redis://{host}/99")[0][0]


def test_a_service_starts_without_its_redis_and_serves_once_it_is_there():
    with RedisServer() as server:
        server.stop()
        with Forematch(redis_url=server.url) as service:
            wait_until(lambda: "Forematch is starting" in service.log, "the log to be written")
            lines = [json.loads(line) for line in service.log.splitlines()]
            assert any(line["level"] == "warning" and "without Redis" in line["message"] for line in lines)
            told_to_retry(service.http.get("/readyz"), "store_unavailable")
            server.start()
            expect(service.http.get("/readyz"), 200)
            assert new_session(service).assign([0.5, 0.5])["sequence"] == 1
