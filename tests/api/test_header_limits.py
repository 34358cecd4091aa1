"""The limits on the size of a call's headers, and on the time to send them."""

import json
import select
import time

import psutil
import pytest

from tests.support.data import fleet
from tests.support.http import Session, follow
from tests.support.processes import Forematch
from tests.support.wire import connect, next_answer

LIMIT = 65_536
HEADER_SECONDS = 0.4
OPENING = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n"
PROBE = OPENING + b"\r\n"


@pytest.fixture(scope="module")
def impatient(shared_redis):
    with Forematch(redis_url=shared_redis.url, max_header_seconds=HEADER_SECONDS) as service:
        yield service


def head_of(size):
    return (OPENING + b"X: ").ljust(size - 4, b"a") + b"\r\n\r\n"


def post(path, framing):
    return f"POST {path} HTTP/1.1\r\nContent-Type: application/json\r\n{framing}\r\n\r\n".encode()


def chunked(body, extension=b"", trailers=b"", path="/requests"):
    """A call that sends each byte of `body` as a chunk."""
    chunks = b"".join(b"1%b\r\n%c\r\n" % (extension, byte) for byte in body)
    return post(path, "Transfer-Encoding: chunked") + chunks + b"0\r\n" + trailers + b"\r\n"


def request_body(http):
    session = Session.create(http, fleet([[0]]), policy="greedy")
    return json.dumps({"session_id": session.id, "location": [0]}).encode()


def assert_too_large(answers):
    status, document = next_answer(answers)
    assert (status, document["code"]) == (431, "headers_too_large")
    assert "65,536 bytes (FOREMATCH_MAX_HEADER_BYTES)" in document["detail"]
    assert answers.read() == b""


def assert_too_late(answers):
    status, document = next_answer(answers)
    assert (status, document["code"]) == (408, "headers_timeout")
    assert "FOREMATCH_MAX_HEADER_SECONDS" in document["detail"]
    assert answers.read() == b""


OVERSIZED = {
    "one header of 24 MB": lambda: head_of(24_000_000),
    "many headers": lambda: OPENING + b"X: a\r\n" * 20_000 + b"\r\n",
    "a URL": lambda: b"GET /%b HTTP/1.1\r\n\r\n" % (b"a" * LIMIT),
    "spaces before a value": lambda: OPENING + b"X:" + b" " * LIMIT + b"a\r\n\r\n",
    "a head with no end": lambda: head_of(2 * LIMIT)[:-4],
    "blank lines": lambda: b"\r\n" * 2 * LIMIT,
    "a trailer": lambda: chunked(b"{}", trailers=b"X: %b\r\n" % (b"a" * 70_000)),
    "many trailers": lambda: chunked(b"{}", trailers=b"X: a\r\n" * 20_000, path="/quotes"),
    "an extension": lambda: chunked(b"{}", extension=b";" + b"a" * 70_000, path="/sessions"),
    "many extensions": lambda: chunked(b"{}".ljust(200), extension=b";" + b"a" * 1000),
}


@pytest.mark.parametrize("earlier", ["none", "answered", "pipelined"])
@pytest.mark.parametrize("kind", OVERSIZED)
def test_oversized_headers_get_a_431_in_their_turn(service, kind, earlier):
    with connect(service) as (connection, answers):
        if earlier == "answered":
            connection.sendall(PROBE)
            assert next_answer(answers)[0] == 200
        waiting = 2 if earlier == "pipelined" else 0
        connection.sendall(PROBE * waiting + OVERSIZED[kind]())
        assert [next_answer(answers)[0] for _ in range(waiting)] == [200] * waiting
        assert_too_large(answers)


@pytest.mark.parametrize("padding", [b"", b" " * 100_000, b"\r\n" * 20_000], ids=["short", "long", "lines"])
def test_the_limit_is_exact_whatever_came_before_on_the_connection(service, padding):
    body = padding + request_body(service.http)
    request = post("/requests", f"Content-Length: {len(body)}") + body
    with connect(service) as (connection, answers):
        connection.sendall(request + head_of(LIMIT) + head_of(LIMIT) + request + head_of(LIMIT + 1))
        assert [next_answer(answers)[0] for _ in range(4)] == [201, 200, 200, 409]
        assert_too_large(answers)


def test_small_chunks_and_ordinary_trailers_are_taken(service):
    body = request_body(service.http).ljust(30_000)
    with connect(service) as (connection, answers):
        connection.sendall(chunked(body, extension=b";a=b", trailers=b"Checksum: 1234\r\n"))
        assert next_answer(answers)[0] == 201


def test_a_call_that_is_refused_for_its_trailers_changes_nothing(service):
    body = request_body(service.http)
    with connect(service) as (connection, answers):
        connection.sendall(chunked(body, trailers=b"X: a\r\n" * 20_000))
        assert_too_large(answers)
    assert service.http.post("/requests", json=json.loads(body)).status_code == 201


def test_trailers_that_go_on_after_the_answer_end_the_connection(service):
    with connect(service) as (connection, answers):
        connection.sendall(post("/nowhere", "Transfer-Encoding: chunked"))
        assert next_answer(answers)[0] == 404
        connection.sendall(b"0\r\nX: " + b"a" * 2 * LIMIT)
        assert answers.read() == b""


def test_headers_that_trickle_in_get_a_408(impatient):
    with connect(impatient) as (connection, answers):
        connection.sendall(OPENING)
        for _ in range(200):
            if select.select([connection], [], [], HEADER_SECONDS / 8)[0]:
                break
            connection.sendall(b"X: a\r\n")
        else:
            pytest.fail("Each header bought more time")
        assert_too_late(answers)


def test_half_a_head_behind_a_pipelined_call_gets_a_408_and_silence_gets_no_answer(impatient):
    with connect(impatient) as (_, unasked), connect(impatient) as (connection, answers):
        connection.sendall(PROBE + OPENING)
        assert next_answer(answers)[0] == 200
        assert_too_late(answers)
        assert unasked.read() == b""


def test_an_idle_connection_a_slow_body_and_an_event_stream_outlast_the_time_for_headers(impatient):
    session = Session.create(impatient.http, fleet([[0]]), policy="greedy")
    body = json.dumps({"session_id": session.id, "location": [0]}).encode()
    with (
        connect(impatient) as (idle, idle_answers),
        connect(impatient) as (slow, slow_answers),
        follow(session) as events,
    ):
        idle.sendall(PROBE + b"\r\n")  # Some clients end a call with a needless line end.
        slow.sendall(post("/requests", f"Content-Length: {len(body)}") + body[:5])
        assert next_answer(idle_answers)[0] == 200
        time.sleep(2 * HEADER_SECONDS)
        idle.sendall(PROBE)
        slow.sendall(body[5:])
        assert (next_answer(idle_answers)[0], next_answer(slow_answers)[0]) == (200, 201)
        assert next(events)[1] == "assignment"


def resident_megabytes(service):
    return psutil.Process(service.process.pid).memory_info().rss / 1e6


def test_long_host_names_are_not_kept(impatient):
    before = resident_megabytes(impatient)
    for number in range(256):
        assert impatient.http.get("/sessions", headers={"Host": f"{number:060000}x"}).status_code == 403
    assert resident_megabytes(impatient) - before < 15


def test_pipelined_calls_are_read_no_faster_than_they_are_answered(impatient):
    before = resident_megabytes(impatient)
    with connect(impatient) as (connection, answers):
        connection.send(PROBE * 50_000)  # As much as the system's buffers take.
        assert {next_answer(answers)[0] for _ in range(50)} == {200}
        assert resident_megabytes(impatient) - before < 50
