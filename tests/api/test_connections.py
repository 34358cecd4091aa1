"""Calls and answers as bytes on a connection."""

import json

import pytest

from tests.support.data import fleet
from tests.support.http import Session
from tests.support.wire import connect, next_answer


@pytest.fixture
def wire(service):
    with connect(service) as ends:
        yield ends


def test_a_client_that_expects_100_continue_gets_it(http, wire):
    connection, answers = wire
    body = json.dumps({"session_id": Session.create(http, fleet([[0]])).id, "location": [1]}).encode()
    head = "POST /requests HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nConnection: close"
    connection.sendall(f"{head}\r\nExpect: 100-continue\r\nContent-Length: {len(body)}\r\n\r\n".encode())
    assert answers.readline() + answers.readline() == b"HTTP/1.1 100 Continue\r\n\r\n"
    connection.sendall(body)
    assert json.loads(answers.read().partition(b"\r\n\r\n")[2])["server_id"] == "s0"


def test_pipelined_answers_keep_their_order_with_or_without_a_body(http, wire):
    connection, answers = wire
    path = Session.create(http, fleet([[0]])).path
    calls = [f"DELETE {path}", f"HEAD {path}", "GET /healthz", f"GET {path}"]
    text = "\r\n".join(f"{call} HTTP/1.1\r\nHost: localhost\r\n" for call in calls)
    connection.sendall(f"{text}Connection: close\r\n\r\n".encode())
    statuses = [answer[:3] for answer in answers.read().split(b"HTTP/1.1 ")[1:]]
    assert len(statuses) == 4 and (statuses[0], *statuses[2:]) == (b"204", b"200", b"404")


@pytest.mark.parametrize("line", [b"hello", b"CONNECT localhost:1 HTTP/1.1", b"CONNECT / HTTP/1.1"])
def test_what_is_not_a_call_is_answered_before_the_connection_closes(wire, line):
    connection, answers = wire
    connection.sendall(line + b"\r\n\r\n")
    assert answers.read().startswith(b"HTTP/1.1 400 ")


def offering(session, chunked=False, version="1.1", connection="Upgrade, HTTP2-Settings", more=""):
    """The head and the body of a request that offers HTTP/2."""
    body = json.dumps({"session_id": session.id, "location": [0]}).encode()
    framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}"
    head = (
        f"POST /requests?a=b HTTP/{version}\r\nHost: localhost\r\nContent-Type: application/json\r\n{more}"
        f"Connection: {connection}\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n{framing}\r\n\r\n"
    )
    return head.encode(), b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body) if chunked else body


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("cut", ["nowhere", "in the head", "after the head", "in the body"])
def test_an_upgrade_is_declined_and_the_body_is_read_wherever_it_begins(http, wire, chunked, cut):
    connection, answers = wire
    head, body = offering(Session.create(http, fleet([[0], [1]]), policy="greedy"), chunked)
    at = {"nowhere": 0, "in the head": 90, "after the head": len(head), "in the body": len(head) + 9}[cut]
    for server in ("s0", "s1"):
        connection.sendall((head + body)[:at])
        http.get("/healthz")  # By its answer, the service has read the first part.
        connection.sendall((head + body)[at:])
        status, assignment = next_answer(answers)
        assert (status, assignment.get("server_id")) == (201, server)


def test_offers_may_be_pipelined_and_may_expect_100_continue(http, wire):
    connection, answers = wire
    session = Session.create(http, fleet([[0], [1], [2]]), policy="greedy")
    probe = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"
    connection.sendall(b"".join((*offering(session), probe, *offering(session, chunked=True))))
    assert [next_answer(answers)[0] for _ in range(3)] == [201, 200, 201]
    head, body = offering(session, more="Expect: 100-continue\r\n")
    connection.sendall(head)
    assert answers.readline() + answers.readline() == b"HTTP/1.1 100 Continue\r\n\r\n"
    connection.sendall(body)
    assert next_answer(answers)[1]["server_id"] == "s2"


@pytest.mark.parametrize("last", [{"connection": "close, Upgrade"}, {"version": "1.0"}])
def test_an_offer_may_be_the_last_call_of_its_connection(http, wire, last):
    connection, answers = wire
    connection.sendall(b"".join(offering(Session.create(http, fleet([[0]]), policy="greedy"), **last)))
    assert next_answer(answers)[0] == 201 and answers.read() == b""
