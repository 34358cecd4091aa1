"""A string or number that cannot be read spoils only the report or request that depends on it."""

import json

import pytest

from tests.support.data import fleet
from tests.support.http import Session, expect, problem

UNREADABLE = {
    "a lone high surrogate": rb'"cut \ud83d"',
    "a lone low surrogate": rb'"\uDE00 cut"',
    "two high surrogates": rb'"\ud83d\ud83d\ude00"',
    "a surrogate after a backslash": rb'"\\\ud83d\""',
    "half of a UTF-8 emoji": b'"cut \xf0\x9f"',
    "Latin-1": b'"Andr\xe9"',
    "a control character": b'"a\x00\nb"',
    "an unknown escape": rb'"C:\users"',
    "a vast integer": b"-" + b"9" * 5000,
}
# These resemble the unreadable ones. The last is what a careless repair would turn one into.
SOUND_IDS = {
    rb'"\ud83d\ude00"': "😀",
    rb'"\\ud83d"': r"\ud83d",
    '"é"'.encode(): "é",
    rb'"cut \ufffd"': "cut \ufffd",
}


def send(http, path, content):
    return http.post(path, content=content, headers={"Content-Type": "application/json"})


@pytest.fixture
def session(http):
    servers = [{"id": name, "location": [0]} for name in ("a", "b", "c", *SOUND_IDS.values())]
    return Session.create(http, servers, policy="greedy")


@pytest.mark.parametrize("kind", UNREADABLE)
def test_a_feed_skips_only_the_reports_that_need_the_value(http, session, kind):
    reports = [
        b'{"id": BAD, "location": [9]}',
        b'{"id": "b", "location": [BAD]}',
        b'{"id": "c", "location": [9], "reported_at": BAD}',
        b'{"id": "a", "note": BAD, "more": {"list": [BAD]}, "location": [-1.5e0]}',
        *(b'{"id": %b, "location": [2]}' % name for name in SOUND_IDS),
    ]
    body = b'{"gateway": BAD, "positions": [%b]}' % b",".join(reports)
    answer = expect(send(http, session.path + "/positions", body.replace(b"BAD", UNREADABLE[kind])), 200)
    assert answer == {"updated": 5, "skipped": [{"index": index, "reason": "invalid"} for index in range(3)]}
    assert [server["location"] for server in session.items("servers")] == [[-1.5], [0], [0], *[[2]] * 4]


def test_every_report_of_the_largest_feed_may_have_an_unreadable_name_and_value(http):
    session = Session.create(http, fleet([[0]]), policy="greedy")
    reports = [{"id": "s0", "location": [number], "\ud83d": "\ud83d"} for number in range(10_000)]
    body = json.dumps({"positions": reports})
    answer = expect(send(http, session.path + "/positions", body), 200)
    assert answer["updated"] == 1 and session.server("s0")["location"] == [9999]


@pytest.mark.parametrize("kind", UNREADABLE)
def test_a_batch_refuses_only_the_requests_that_hold_the_value(http, session, kind):
    requests = [
        b'{"id": BAD, "location": [0]}',
        b'{"tags": [BAD], "location": [0]}',
        b'{"server_id": BAD, "location": [0]}',
        b'{"max_distance": BAD, "location": [0]}',
        rb'{"\ud83d" : 1, "location": [0]}',
        b'{"server_id": "b", "location": [0]}',
    ]
    body = b'{"session_id": "%b", "requests": [%b]}' % (session.id.encode(), b",".join(requests))
    answer = expect(send(http, "/requests/batch", body.replace(b"BAD", UNREADABLE[kind])), 200)
    *refused, assigned = answer["results"]
    fields = ["0/id", "1/tags/0", "2/server_id", "3/max_distance", "4/\ufffd"]
    assert [each["errors"][0]["pointer"] for each in refused] == [f"/requests/{field}" for field in fields]
    assert assigned["server_id"] == "b"


@pytest.mark.parametrize("ending", [b"", b', "cut', b", oops]}", b"]} \xff"])
def test_a_feed_that_is_broken_as_a_whole_is_still_refused(http, session, ending):
    body = rb'{"positions": [{"id": "a", "location": [1], "note": "\ud83d"}' + ending
    problem(send(http, session.path + "/positions", body), 400, "malformed_json")
    assert session.server("a")["location"] == [0]
