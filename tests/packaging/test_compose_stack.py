"""The Compose file's commands, health checks and proxy, run on loopback with only their addresses changed."""

import json
import shlex
import shutil
import signal
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest

from forematch.settings import Settings
from tests.support.containers import Api, Container, compose, name_server
from tests.support.data import fleet
from tests.support.http import Session, expect, problem
from tests.support.needs import require
from tests.support.processes import engine_binary, free_port, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Needs a second loopback address")

FILE = compose()
ADDRESSES = ["127.0.0.1", "127.0.0.2"]


def swap(text, old, new):
    assert old in text
    return text.replace(old, str(new))


def valkey_container():
    service, valkey = FILE["services"]["valkey"], Container()
    _, *options = shlex.split(service["command"])
    valkey.command = [engine_binary("valkey"), *options, "--bind", "127.0.0.1", "--port", str(valkey.port)]
    client = f"{require(shutil.which('redis-cli'), 'redis-cli')} -p {valkey.port}"
    valkey.health_check = ["sh", "-c", swap(service["healthcheck"]["test"][1], "valkey-cli", client)]
    return valkey


def proxy_container(dns, api_port):
    proxy = Container()
    config = swap(FILE["configs"]["proxy"]["content"], "127.0.0.11:53", dns)
    config = swap(swap(config, ":8080", f"127.0.0.1:{proxy.port}"), "replica:8000", f"replica:{api_port}")
    (proxy.folder / "haproxy.cfg").write_text(config)
    proxy.command = ["haproxy", "-db", "-f", "haproxy.cfg"]
    *check, url = FILE["services"]["proxy"]["healthcheck"]["test"][1:]
    proxy.health_check = [*check, swap(url, "8080", proxy.port)]
    return proxy


@pytest.fixture(scope="module")
def stack():
    for program in ("haproxy", "wget"):
        require(shutil.which(program), program)
    with ExitStack() as running:
        valkey, port = running.enter_context(valkey_container()), free_port()
        settings = dict(FILE["services"]["replica"]["environment"])
        url = swap(settings["FOREMATCH_REDIS_URL"], "valkey:6379", f"127.0.0.1:{valkey.port}")
        replicas = [
            running.enter_context(Api(host, port, settings | {"FOREMATCH_REDIS_URL": url}))
            for host in ADDRESSES
        ]
        dns = running.enter_context(name_server("replica", ADDRESSES))
        proxy = running.enter_context(proxy_container(dns, port))
        base_url = f"http://127.0.0.1:{proxy.port}"
        http = running.enter_context(httpx.Client(base_url=base_url, timeout=30, trust_env=False))
        yield SimpleNamespace(valkey=valkey, replicas=replicas, http=http)


def new_session(stack):
    return Session.create(stack.http, fleet([[0], [1], [2]]), policy="greedy")


def test_every_replica_gets_calls(stack):
    def reached_both():
        expect(stack.http.get("/sessions"), 200)
        return all("/sessions" in replica.log for replica in stack.replicas)

    assert wait_until(reached_both, "a call to reach each replica", 10)


def test_events_arrive_while_the_stream_is_open(stack):
    session = new_session(stack)
    with stack.http.stream("GET", f"{session.path}/events", timeout=5) as stream:
        assignment = session.assign([0.1])
        data = next(line for line in stream.iter_lines() if line.startswith("data:"))
    assert json.loads(data.removeprefix("data:")) == assignment


def test_the_largest_body_gets_through(stack):
    body = b'{"policy": "greedy"}'.ljust(Settings.model_fields["max_session_bytes"].default)
    expect(stack.http.post("/sessions", content=body, headers={"Content-Type": "application/json"}), 201)


def test_paths_hosts_and_origins_arrive_as_they_were_sent(stack):
    session = new_session(stack)
    assert expect(session.put("a/b", [5]), 201)["id"] == "a/b"
    expect(stack.http.get("/sessions", headers={"Origin": str(stack.http.base_url).rstrip("/")}), 200)
    for host in (httpx.URL(FILE["services"]["locust"]["environment"]["LOCUST_HOST"]).host, "proxy"):
        expect(stack.http.get("/sessions", headers={"Host": f"{host}:8080"}), 200)
    problem(stack.http.get("/sessions", headers={"Host": "elsewhere.test"}), 403, "forbidden_host")


def test_health_follows_valkey_and_assignments_survive_its_crash(stack):
    session, api = new_session(stack), stack.replicas[0]
    assignment = session.assign([0.1])
    assert api.is_healthy()
    assert "Redis" not in api.log  # It warns of each setting that could lose an assignment.
    stack.valkey.stop(signal.SIGKILL)
    assert not stack.valkey.is_healthy()
    assert not api.is_healthy()
    stack.valkey.start()
    wait_until(api.is_healthy, "the API to recover")
    assert session.items("assignments") == [assignment]


def test_calls_go_on_when_a_replica_stops(stack):
    session = new_session(stack)
    assert stack.replicas[1].stop() == 0
    assert [session.assign([place])["server_id"] for place in range(3)] == ["s0", "s1", "s2"]
