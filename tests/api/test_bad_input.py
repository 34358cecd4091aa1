import pytest

from tests.support.data import fleet
from tests.support.http import Session, problem

HERE = '{"lat": 1, "lon": 2}'


def send(http, path, text):
    return http.post(path, content=text, headers={"Content-Type": "application/json"})


def with_location(location):
    return f'"servers": [{{"id": "a", "location": {HERE}}}, {{"id": "b", "location": {location}}}]'


@pytest.mark.parametrize(
    ("fields", "pointer", "hint"),
    [
        (with_location('{"lat": NaN, "lon": 0}'), "/servers/1/location/lat", "finite"),
        (with_location('{"lat": 0, "lon": -Infinity}'), "/servers/1/location/lon", "finite"),
        (with_location('{"lat": 139.7, "lon": 35.6}'), "/servers/1/location/lat", "swapped"),
        (with_location('{"lat": 0, "lon": 181}'), "/servers/1/location/lon", "180"),
        (with_location('{"lat": "1", "lon": 2}'), "/servers/1/location/lat", "number"),
        (with_location('{"lat": true, "lon": 2}'), "/servers/1/location/lat", "number"),
        (with_location('{"lat": 1, "lon": 2, "a/b": 3}'), "/servers/1/location/a~1b", "Unknown"),
        (with_location('{"lat": 1}'), "/servers/1/location/lon", "required"),
        (with_location("[1, 2]"), "/servers/1/location", "first location"),
        (with_location('"1, 2"'), "/servers/1/location", "A location is"),
        ('"samples": [[1e999]]', "/samples/0/0", "finite"),
        ('"samples": [[1e200]]', "/samples/0/0", "1e+150"),
        (f'"samples": [[{10**400}]]', "/samples/0/0", ""),
        ('"samples": [[1, 2], [1, 2, 3]]', "/samples/1", "3 coordinates"),
        ('"samples": [[]]', "/samples/0", "at least 1"),
        (f'"samples": [{[0] * 33}]', "/samples/0", "at most 32"),
        (with_location(HERE).replace('"b"', '"a"'), "/servers/1/id", "duplicate of /servers/0/id"),
        (
            '"servers": [{"id": 1, "location": [0]}, {"id": "1", "location": [0]}]',
            "/servers/1/id",
            "duplicate",
        ),
        (with_location(HERE).replace('"b"', '""'), "/servers/1/id", "at least 1"),
        (with_location(HERE).replace('"b"', '".."'), "/servers/1/id", "URL"),
        (with_location(HERE).replace('"b"', "1.5"), "/servers/1/id", "string"),
        (with_location(HERE + ', "tags": ["a\\n"]'), "/servers/1/tags/0", "line break"),
        ('"servers": [], "polcy": "rs"', "/polcy", "Unknown"),
        ('"policy": "best"', "/policy", "guided"),
        ('"height": 31', "/height", "30"),
        ('"ttl_seconds": 0', "/ttl_seconds", "greater"),
        ('"bounds": {"min": [1], "max": [0]}', "/bounds", "exceed"),
        (with_location(HERE) + ', "bounds": {"min": [0], "max": [1]}', "/bounds/min", "first location"),
    ],
)
def test_a_bad_session_is_refused_at_its_field_and_nothing_is_stored(
    http, shared_redis, fields, pointer, hint
):
    first = problem(send(http, "/sessions", f'{{"id": "bad", {fields}}}'), 422, "invalid_input")["errors"][0]
    assert first["pointer"] == pointer
    assert hint in first["detail"]
    assert not shared_redis.client.keys("forematch:{bad}:*")


@pytest.mark.parametrize("path", ["/sessions", "/requests", "/requests/batch"])
@pytest.mark.parametrize("text", [b"", b"{", b'{"id": "\xff"}', b'{"id": "\\ud800"}', b"{} {}"])
def test_broken_json_is_a_400(http, path, text):
    problem(send(http, path, text), 400, "malformed_json")


def test_a_bad_request_changes_nothing(http):
    session = Session.create(http, fleet([[0, 0]]))
    before = session.get()
    for location in ([1], [1, 2, 3], {"lat": 1, "lon": 2}):
        (error,) = problem(session.request(location), 422, "invalid_input")["errors"]
        assert error["pointer"] == "/location"
        assert "a list of 2 coordinates" in error["detail"]
    problem(session.request([1, 2], max_distance=-1), 422, "invalid_input")
    problem(send(http, "/requests", "[]"), 422, "invalid_input")
    assert session.get() == before


def test_a_flood_of_unknown_fields_is_counted_but_texts_that_resemble_fields_are_not(http):
    flood = {"session_id": "any", "requests": [dict.fromkeys(map(str, range(20_000)), 0)]}
    assert (
        "unknown fields" in problem(http.post("/requests/batch", json=flood), 422, "invalid_input")["detail"]
    )
    servers = [{"id": f':{n}":', "location": [0], "tags": [":a", ":b"]} for n in range(11_000)]
    assert Session.create(http, servers, policy="greedy").get()["servers"] == 11_000


@pytest.mark.parametrize("query", ["limit=0", "limit=1001", "limit=x", "cursor=x", "cursor=-1"])
def test_bad_paging_is_refused(http, query):
    for path in ("/sessions", "/sessions/any/assignments"):
        (error,) = problem(http.get(f"{path}?{query}"), 422, "invalid_input")["errors"]
        assert error["pointer"] == "/query/" + query.partition("=")[0]


def test_wrong_routes_and_methods_get_problems_too(http):
    problem(http.get("/nowhere"), 404, "not_found")
    problem(http.get("/sessions/%ff"), 422, "invalid_input")
    response = http.put("/sessions/any")
    problem(response, 405, "method_not_allowed")
    assert response.headers["allow"] == "DELETE, GET, HEAD, PATCH"
