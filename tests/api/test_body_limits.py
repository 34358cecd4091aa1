"""The limits on how many lists, objects and values a body holds."""

import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forematch.api.structure import Scanner, surely_holds_at_most
from tests.support.http import Session, expect, problem
from tests.support.processes import Forematch

SIZE = 4_000_000
TAGS = [f"{number:x}" for number in range(32)]
HERE = {"lat": 1, "lon": 2}

# Each route, and a body for it with %b in a field that it reads.
ROUTES = {
    "POST /requests": b'{"location": %b}',
    "POST /quotes": b'{"location": %b}',
    "POST /requests/batch": b'{"session_id": "any", "requests": [{"location": %b}]}',
    "POST /sessions": b'{"samples": [%b]}',
    "POST /sessions/any/positions": b'{"positions": [{"id": 1, "location": %b}]}',
    "PATCH /sessions/any/servers": b'{"servers": [{"id": 1, "location": %b}]}',
    "PUT /sessions/any/servers/a": b'{"location": %b}',
    "POST /sessions/any/servers/a/release": b'{"location": %b}',
    "PUT /sessions/any/clock": b'{"now": %b}',
}


def repeated(unit):
    return b"[%b0]" % (unit * (SIZE // len(unit)))


FLOODS = {
    "empty lists": repeated(b"[],"),
    "nested lists": repeated(b"[[[[[[0]]]]]],"),
    "nested objects": repeated(b'{"a":{"a":{}}},'),
    "numbers": repeated(b"0,"),
    "escapes before lists": repeated(b'"\\\\",[],"\\"",[],'),
    "one deep list": b"[" * (SIZE // 2) + b"]" * (SIZE // 2),
}


def send(http, route, body, zipped=False):
    headers = {"Content-Type": "application/json", "Content-Encoding": "gzip" if zipped else "identity"}
    return http.request(*route.split(), content=gzip.compress(body, 1) if zipped else body, headers=headers)


def compact(document):
    return json.dumps(document, separators=(",", ":")).encode()


def assert_past_a_limit(response):
    assert "FOREMATCH_MAX_" in problem(response, 422, "limit_exceeded")["detail"]


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("route", ROUTES)
def test_every_route_refuses_a_flood_of_lists(http, route, zipped):
    assert_past_a_limit(send(http, route, ROUTES[route] % FLOODS["nested lists"], zipped))


@pytest.mark.parametrize("kind", FLOODS)
def test_any_flood_is_refused_in_a_known_field_or_an_ignored_one(http, kind):
    for route, body in [
        ("POST /sessions", ROUTES["POST /sessions"]),
        ("POST /sessions/any/positions", b'{"positions": [{"id": 1, "location": [0], "extra": %b}]}'),
    ]:
        assert_past_a_limit(send(http, route, body % FLOODS[kind], zipped=True))


@pytest.mark.parametrize("field", [b'"lat":0,', b'"a,":0,'])
@pytest.mark.parametrize(
    "body", [b'{%b"id":1}', b'{"servers":[' + b"{}," * 50_000 + b'{%b"id":1}]}'], ids=len
)
def test_a_flood_of_fields_is_refused_whatever_their_names(http, body, field):
    refusal = problem(send(http, "POST /sessions", body % (field * 200_000)), 422, "invalid_input")
    assert "unknown fields (FOREMATCH_MAX_SPARE_VALUES)" in refusal["detail"]


def test_a_long_text_that_is_not_json_is_called_that(http):
    for body in (b"a,1,2\n" * 50_000, b'{"id": 1, "location": [0]}\n' * 50_000):
        problem(send(http, "POST /sessions", body), 400, "malformed_json")


def test_punctuation_in_strings_does_not_count(http):
    session = Session.create(http, [{"id": "a", "location": [0]}], policy="greedy")
    report = {"id": "a", "location": [1], "note": '\\"[{,:' * 400_000}
    assert session.track([report]) == {"updated": 1, "skipped": []}


def fullest_server(number, location):
    ahead = {"location": location, "at": 1}
    return {
        "id": number,
        "location": location,
        "tags": TAGS,
        "paused": False,
        "reported_at": 1,
        "next_free": ahead,
    }


@pytest.mark.parametrize("location", [HERE, [1] * 32], ids=["lat-lon", "32 dimensions"])
def test_the_fullest_bodies_get_as_far_as_their_session(http, location):
    request = {"id": 1, "location": location, "max_distance": 1, "max_eta": 1, "server_id": 1}
    request |= {"tags": TAGS, "exclude": list(range(100))}
    report = {"id": 1, "location": location, "reported_at": 1, "speed": 3, "heading": 90, "status": "on"}
    report |= {"device": {"battery": {"level": 1}, "cells": [{"id": 1}, {"id": 2}]}, "inputs": [0] * 16}
    for route, document in [
        ("POST /requests/batch", {"session_id": "absent", "requests": [request] * 1000}),
        ("POST /sessions/absent/positions", {"positions": [report] * 10_000}),
        ("PATCH /sessions/absent/servers", {"servers": [fullest_server(n, location) for n in range(10_000)]}),
    ]:
        problem(send(http, route, compact(document)), 404, "session_not_found")


def test_the_fullest_session_is_taken_in_any_dimension(shared_redis):
    limits = {
        "max_servers": 2000,
        "max_samples": 4000,
        "max_wide_coordinates": 8000,
        "max_spare_values": 1000,
    }
    with Forematch(redis_url=shared_redis.url, **limits) as service:
        for location, servers in [(HERE, 2000), ([1] * 5, 2000), ([1] * 32, 250)]:
            document = {
                "policy": "greedy",
                "servers": [fullest_server(number, location) for number in range(servers)],
                "samples": [{"location": location, "time": 1}] * 4000,
            }
            created = expect(send(service.http, "POST /sessions", compact(document), zipped=True), 201)
            assert (created["servers"], created["samples"]) == (servers, 4000)
            Session(service.http, created["id"]).delete()


def containers_in(value):
    if not isinstance(value, list | dict):
        return 0
    return 1 + sum(map(containers_in, value.values() if isinstance(value, dict) else value))


TEXTS = st.text('\\"[]{},:a')
DOCUMENTS = st.recursive(TEXTS, lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=10)


@given(DOCUMENTS, st.integers(1, 9))
def test_the_count_is_the_same_wherever_a_text_is_cut(document, size):
    text = compact([document])
    scanner = Scanner()
    counts = [scanner.count(text[start : start + size]) for start in range(0, len(text), size)]
    assert sum(each.containers for each in counts) == containers_in([document])


@given(DOCUMENTS)
def test_the_quick_count_lets_nothing_through_that_the_exact_one_would_not(document):
    text = compact([document])
    counts = Scanner().count(text)
    most = max(counts.containers, counts.values, counts.item_fields + counts.outer_fields)
    assert not surely_holds_at_most(text, most - 1)
