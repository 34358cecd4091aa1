"""Answers that have no body, or none yet, must still leave."""

import json
import socket

import pytest

from tests.support.data import fleet
from tests.support.http import Session


@pytest.fixture
def wire(service):
    connection = socket.create_connection(("127.0.0.1", service.port), timeout=20)
    with connection, connection.makefile("rb") as answers:
        yield connection, answers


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


def test_what_is_not_http_is_answered_before_the_connection_closes(wire):
    connection, answers = wire
    connection.sendall(b"hello\r\n\r\n")
    assert answers.read().startswith(b"HTTP/1.1 400 ")
