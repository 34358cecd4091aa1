import shutil
import socket

import pytest

from tests.support.data import fleet
from tests.support.http import Session, expect, problem
from tests.support.needs import require
from tests.support.processes import Forematch, RedisServer

JSON = {"Content-Type": "application/json"}
LIMITS = {
    "max_servers": 20,
    "max_wide_coordinates": 64,
    "max_samples": 30,
    "max_tags": 2,
    "max_tag_sets": 3,
    "max_mirrored_servers": 0,
    "max_sessions": 2,
    "max_exact": 10,
    "max_retention": 200_000,
    "max_nesting": 6,
    "max_body_bytes": 5000,
    "max_session_bytes": 20_000,
    "max_body_seconds": 1,
    "max_spare_values": 1000,
    "max_feed_containers": 1000,
    "max_feed_values": 2000,
}


@pytest.fixture(scope="module")
def tight():
    with RedisServer() as redis, Forematch(redis_url=redis.url, **LIMITS) as service:
        yield service


@pytest.mark.parametrize(
    ("body", "setting"),
    [
        ({"servers": fleet([[0]] * 21)}, "MAX_SERVERS"),
        ({"servers": fleet([[0] * 8] * 9)}, "MAX_WIDE_COORDINATES"),
        ({"samples": [[0]] * 31}, "MAX_SAMPLES"),
        ({"servers": [{"id": "a", "location": [0], "tags": list("abc")}]}, "MAX_TAGS"),
        ({"servers": fleet([[0]] * 11), "samples": [[0]] * 11, "reduction": "exact"}, "MAX_EXACT"),
        ({"retention": 200_001}, "MAX_RETENTION"),
        ({"samples": [[[[[[0]]]]]]}, "MAX_NESTING"),
    ],
)
def test_a_refusal_names_its_limit(tight, body, setting):
    assert (
        f"FOREMATCH_{setting}"
        in problem(tight.http.post("/sessions", json=body), 422, "limit_exceeded")["detail"]
    )


def test_a_live_fleet_has_the_same_limits(tight):
    session = Session.create(tight.http, fleet([[0]] * 19))
    update = tight.http.patch(session.path + "/servers", json={"servers": fleet([[1]] * 21)})
    refusal = problem(update, 422, "limit_exceeded")
    assert (refusal["errors"][0]["pointer"], refusal["added"], refusal["updated"]) == ("/servers/20", 1, 19)
    problem(session.put("s0", [0], tags=list("abc")), 422, "limit_exceeded")
    problem(session.request([0], tags=list("abc")), 422, "limit_exceeded")

    job = session.assign([0])
    tight.http.delete(session.server_path(job["server_id"]))
    problem(session.put("new", [0]), 422, "limit_exceeded")
    session.release(job["server_id"], job["request_id"], [0])
    expect(session.put("new", [0]), 201)
    session.delete()


def test_settings_with_nothing_to_limit_are_accepted_and_refuse_nothing(tight):
    session = Session.create(tight.http, [{"id": n, "location": [0], "tags": ["xl", n]} for n in "abcd"])
    expect(session.put("e", [0], tags=["xl", "e"]), 201)
    assert session.assign([0], tags=["e"])["server_id"] == "e"
    session.delete()


def test_the_session_limit_spares_repeats_and_ends_with_a_deletion(tight):
    first, second = (Session.create(tight.http, [], id=name) for name in "ab")
    assert (
        "MAX_SESSIONS" in problem(tight.http.post("/sessions", json={}), 409, "too_many_sessions")["detail"]
    )
    expect(tight.http.post("/sessions", json={"id": "a", "servers": []}), 200)
    first.delete()
    Session.create(tight.http, []).delete()
    second.delete()


@pytest.mark.parametrize(
    ("path", "setting"), [("/requests", "max_body_bytes"), ("/sessions", "max_session_bytes")]
)
def test_bodies_are_limited_with_or_without_a_length(tight, path, setting):
    padding = b" " * (LIMITS[setting] - 2)
    problem(tight.http.post(path, content=iter([b"[", padding, b"]"]), headers=JSON), 422, "invalid_input")
    for content in (b"[ " + padding + b"]", iter([b"[ ", padding, b"]"])):
        assert (
            setting.upper()
            in problem(tight.http.post(path, content=content, headers=JSON), 413, "body_too_large")["detail"]
        )


@pytest.mark.parametrize(
    ("path", "unit", "count", "setting"),
    [
        ("/quotes", b"0,", 2000, "MAX_SPARE_VALUES"),
        ("/sessions/any/positions", b"[],", 1000, "MAX_FEED_CONTAINERS"),
        ("/sessions/any/positions", b"0,", 2000, "MAX_FEED_VALUES"),
    ],
)
def test_the_limits_on_a_bodys_values_are_settings(tight, path, unit, count, setting):
    response = tight.http.post(path, content=b'{"extra": [%b0]}' % (unit * count), headers=JSON)
    assert f"FOREMATCH_{setting}" in problem(response, 422, "limit_exceeded")["detail"]


@pytest.mark.parametrize(("length", "status"), [(10**12, b"413"), (100, b"408")])
def test_a_body_that_never_comes_is_not_waited_for(tight, length, status):
    with socket.create_connection(("127.0.0.1", tight.port), timeout=30) as connection:
        head = (
            f"POST /requests HTTP/1.1\r\nContent-Type: application/json\r\nContent-Length: {length}\r\n\r\n"
        )
        connection.sendall(head.encode())
        assert connection.recv(12).split()[1] == status


def test_a_solve_past_its_time_is_stopped_and_stores_nothing(shared_redis):
    with Forematch(redis_url=shared_redis.url, max_solve_seconds=0.001) as service:
        refusal = problem(
            service.http.post("/sessions", json={"id": "slow", "servers": []}), 422, "solve_timeout"
        )
        assert "MAX_SOLVE_SECONDS" in refusal["detail"]
        assert not shared_redis.client.keys("forematch:{slow}:*")


def test_the_largest_bad_bodies_are_refused_under_a_memory_cap(shared_redis):
    cap = [require(shutil.which("prlimit"), "prlimit"), f"--data={1 << 30}"]
    size = 60 << 20
    with Forematch(cap, redis_url=shared_redis.url) as service:
        for content, status, code in [
            (b'{"samples": [' + b"[0]," * (size // 4) + b"[0]]}", 422, "limit_exceeded"),
            (b'{"samples": [' + b"{}," * 1_000_000 + b"{}]}", 422, "invalid_input"),
            (b"{" + b"".join(b'"%d":0,' % key for key in range(3_000_000)) + b'"":0}', 422, "invalid_input"),
            (b"{" + b"".join(b'"%d":0,' % key for key in range(700_000)) + b'"":0}', 422, "invalid_input"),
            (b'{"samples": [' + b"[0]," * 1_400_000 + b"[0]]}", 422, "limit_exceeded"),
            (b"[" * 1_000_000, 422, "limit_exceeded"),
            (b'{"id": "' + b"x" * size + b'"}', 422, "invalid_input"),
            ((b" " * (1 << 20) for _ in range(100)), 413, "body_too_large"),
        ]:
            assert (
                len(str(problem(service.http.post("/sessions", content=content, headers=JSON), status, code)))
                < 5000
            )
        Session.create(service.http, fleet([[0]])).assign([1])
