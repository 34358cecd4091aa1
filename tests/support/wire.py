"""Calls and answers as bytes on a connection to a service."""

import json
import socket
from contextlib import contextmanager
from http.client import parse_headers


@contextmanager
def connect(service):
    """A socket to write to, and a file to read its answers from."""
    connection = socket.create_connection(("127.0.0.1", service.port), timeout=20)
    with connection, connection.makefile("rb") as answers:
        yield connection, answers


def next_answer(answers):
    status = int(answers.readline().split()[1])
    return status, json.loads(answers.read(int(parse_headers(answers)["content-length"])))
