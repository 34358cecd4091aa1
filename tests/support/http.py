"""Short ways to drive a session over plain HTTP."""

import json
from contextlib import contextmanager
from unittest.mock import ANY
from urllib.parse import quote

# The rest of a server that is on duty and has nothing lined up.
AT_REST = {
    "seats": 4,
    "paused": False,
    "stale": False,
    "reported_at": ANY,
    "next_free": None,
    "next_request_id": None,
}


def expect(response, status):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def problem(response, status, code):
    document = expect(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert (document["code"], document["status"]) == (code, status), document
    return document


def pointer(response):
    """Where a 422 says that the fault is."""
    return problem(response, 422, "invalid_input")["errors"][0]["pointer"]


def reason(response):
    return problem(response, 409, "no_server_available")["reason"]


def every_item(http, path, limit=1000, **query):
    items, cursor = [], ""
    while cursor is not None:
        page = expect(http.get(path, params={"limit": limit, "cursor": cursor, **query}), 200)
        items, cursor = items + page["items"], page["next_cursor"]
    return items


def _events(lines):
    fields = {}
    for line in lines:
        if line and not line.startswith(":"):
            name, _, fields[name] = line.partition(": ")
        elif fields:
            yield fields.get("id"), fields["event"], json.loads(fields["data"])
            fields = {}


@contextmanager
def follow(session, **options):
    with session.http.stream("GET", session.path + "/events", **options) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        yield _events(response.iter_lines())


class Session:
    def __init__(self, http, session_id):
        self.http, self.id = http, session_id
        self.path = f"/sessions/{quote(session_id, safe='')}"

    @classmethod
    def create(cls, http, servers, samples=(), **options):
        body = {"servers": servers, "samples": list(samples), **options}
        return cls(http, expect(http.post("/sessions", json=body), 201)["id"])

    def get(self, tail=""):
        return expect(self.http.get(self.path + tail), 200)

    def items(self, kind):
        return every_item(self.http, f"{self.path}/{kind}")

    def request(self, location, **fields):
        return self.http.post("/requests", json={"session_id": self.id, "location": location, **fields})

    def assign(self, location, **fields):
        return expect(self.request(location, **fields), 201)

    def assign_all(self, locations, first=0):
        requests = [{"id": f"r{n}", "location": place} for n, place in enumerate(locations, start=first)]
        results = []
        for start in range(0, len(requests), 1000):
            body = {"session_id": self.id, "requests": requests[start : start + 1000]}
            results += expect(self.http.post("/requests/batch", json=body), 200)["results"]
        return results

    def server_path(self, server_id):
        return f"{self.path}/servers/{quote(server_id, safe='')}"

    def put(self, server_id, location, **fields):
        return self.http.put(self.server_path(server_id), json={"location": location, **fields})

    def update(self, server_id, **fields):
        return expect(self.http.put(self.server_path(server_id), json=fields), 200)

    def server(self, server_id):
        return expect(self.http.get(self.server_path(server_id)), 200)

    def release(self, server_id, request_id, location=None, **fields):
        body = {"request_id": request_id, "location": location, **fields}
        return self.http.post(self.server_path(server_id) + "/release", json=body)

    def quote(self, location, **fields):
        body = {"session_id": self.id, "location": location, **fields}
        return expect(self.http.post("/quotes", json=body), 200)["items"]

    def jointly(self, requests):
        body = {"session_id": self.id, "requests": requests, "matching": "joint"}
        return expect(self.http.post("/requests/batch", json=body), 200)["results"]

    def track(self, positions):
        return expect(self.http.post(self.path + "/positions", json={"positions": positions}), 200)

    def set_clock(self, now):
        return expect(self.http.put(self.path + "/clock", json={"now": now}), 200)["now"]

    def delete(self):
        expect(self.http.delete(self.path), 204)
