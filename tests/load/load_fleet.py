"""A session on a generated town: the calls on it, and what this process knows of its servers.

A session belongs to one locust process, which therefore sees every assignment in it.
"""

import itertools
import math
import random
import uuid
from collections import deque

from load_calls import call, status_in
from load_verdict import count_request, report_fault

DISTRICTS = [(48.10, 11.50), (48.16, 11.56), (48.12, 11.62), (48.19, 11.48)]
SUPPLY = (1, 1, 1, 1)
DEMAND = (4, 3, 2, 1)
IN_A_BATCH = 4
MOST_PAUSED = 0.01  # Of the fleet.


def near(lat, lon, degrees):
    return {"lat": random.gauss(lat, degrees), "lon": random.gauss(lon, 1.5 * degrees)}


def place(weights):
    return near(*random.choices(DISTRICTS, weights)[0], 0.012)


def new_session_id():
    return f"locust-{uuid.uuid4().hex}"


def town_session(session_id, policy, places):
    """The body that creates a session with servers at these places, and as many samples."""
    return {
        "id": session_id,
        "policy": policy,
        "servers": [{"id": name, "location": location} for name, location in places.items()],
        "samples": [place(DEMAND) for _ in places],
    }


class Session:
    def __init__(self, environment):
        self.environment, self.options = environment, environment.parsed_options
        self.id = new_session_id()
        self.path = f"/sessions/{self.id}"
        self.size = self.options.fleet_size
        self.places = {f"s{number}": place(SUPPLY) for number in range(self.size)}
        self.server_ids = list(self.places)
        self.jobs = {}  # Server id to request id, from the assignment until its release is sent.
        self.to_release, self.to_resume = deque(), deque()
        self.pauses = {}  # By server, the moment of its acknowledgement. Infinite while a call is on its way.
        self.turns, self._moments = itertools.count(), itertools.count()
        self.sent = self.in_flight = self.assigned = 0
        self.paused = self.returned = 0  # Pauses sent; and releases and resumptions acknowledged.
        self.exhausted = False

    def definition(self):
        return town_session(self.id, self.options.policy, self.places)

    def finish(self, client):
        """Each answer has been checked as it came, so nothing is left to do."""

    def _call(self, client, method, tail, body, judge=None, server_id=None):
        path, name = self.path + tail.format(id=server_id), "/sessions/{id}" + tail
        return call(client, self.options, method, path, body, name=name, judge=judge or status_in(200))

    def _fault(self, server_id, text):
        report_fault(self.environment, f"Server {server_id} of {self.id} {text}")
        return False

    def _is_on_duty(self, server_id, asked_at):
        paused = self.pauses.get(server_id, math.inf) < asked_at
        return not paused or self._fault(server_id, "was offered while paused")

    def _is_right(self, request, result, asked_at, returned_before):
        """Hold a request's assignment or problem to what is known of the fleet."""
        if "server_id" not in result:
            self.exhausted |= result.get("reason") == "all_busy"
            most_away = self.sent - 1 + self.paused - returned_before + len(request.get("exclude", ()))
            return result.get("reason") in ("all_busy", "all_excluded") and most_away >= self.size
        server_id = result["server_id"]
        self.assigned += 1
        if server_id in request.get("exclude", ()):
            return self._fault(server_id, "was sent to a request that excluded it")
        if not self._is_on_duty(server_id, asked_at):
            return False
        if earlier := self.jobs.get(server_id):
            return self._fault(server_id, f"was assigned twice: to {earlier} and to {request['id']}")
        self.jobs[server_id] = request["id"]
        self.to_release.append((server_id, request["id"]))
        return True

    def _new_request(self, **fields):
        self.sent += 1
        return {"id": f"r{self.sent}", "location": place(DEMAND), **fields}

    def _ask(self, client, path, body, judge):
        self.in_flight += 1
        try:
            call(client, self.options, "POST", path, body | {"session_id": self.id}, judge=judge)
        finally:
            self.in_flight -= 1

    def request(self, client, **fields):
        request, before = self._new_request(**fields), (next(self._moments), self.returned)

        def judge(answer):
            expected = 201 if "server_id" in answer.body else 409
            return self._is_right(request, answer.body, *before) and answer.status == expected

        self._ask(client, "/requests", request, judge)
        count_request(self.environment)

    def batch(self, client):
        """Decided jointly, where the policy allows it."""
        requests = [self._new_request() for _ in range(IN_A_BATCH)]
        before = (next(self._moments), self.returned)

        def judge(answer):
            results = zip(requests, answer.body.get("results", ()), strict=False)
            return sum(self._is_right(*pair, *before) for pair in results) == IN_A_BATCH

        matching = "joint" if self.options.policy in ("guided", "greedy") else "in_order"
        self._ask(client, "/requests/batch", {"requests": requests, "matching": matching}, judge)

    def quote(self, client):
        """Near a paused server, if there is one."""
        location = self.places[self.to_resume[-1]] if self.to_resume else place(DEMAND)
        asked_at = next(self._moments)

        def judge(answer):
            items = answer.body.get("items")
            return items is not None and all(self._is_on_duty(item["server_id"], asked_at) for item in items)

        self._ask(client, "/quotes", {"location": location}, judge)

    def release(self, client, job, outcome="completed"):
        server_id, request_id = job
        # The answer that gives this server its next job may overtake the answer to the release.
        if self.jobs.get(server_id) == request_id:
            del self.jobs[server_id]
        self.places[server_id] = place(SUPPLY)
        body = {"request_id": request_id, "location": self.places[server_id], "outcome": outcome}
        if self._call(client, "POST", "/servers/{id}/release", body, server_id=server_id):
            self.returned += 1
        else:
            self.to_release.append(job)

    def decline(self, client):
        """The newest job is declined, and a request at that server's very place excludes it."""
        if self.to_release:
            server_id, _ = job = self.to_release.pop()
            self.release(client, job, "declined")
            self.request(client, location=self.places[server_id], exclude=[server_id])

    def _set_paused(self, client, server_id, paused):
        self.pauses[server_id] = math.inf
        return self._call(client, "PUT", "/servers/{id}", {"paused": paused}, server_id=server_id)

    def pause(self, client):
        """A server pauses, and a request comes at its very place. The one paused longest may resume."""
        if (server_id := random.choice(self.server_ids)) not in self.pauses:
            self.paused += 1
            if self._set_paused(client, server_id, True):
                self.pauses[server_id] = next(self._moments)
                self.request(client, location=self.places[server_id])
                self.to_resume.append(server_id)
        if len(self.to_resume) > MOST_PAUSED * self.size:
            server_id = self.to_resume.popleft()
            if self._set_paused(client, server_id, False):
                del self.pauses[server_id]
                self.returned += 1

    def _moved(self):
        """Some servers, about 50 m on. Busy and paused ones move too, which must not free or resume them."""
        moved = random.sample(self.server_ids, min(self.options.feed_size, self.size))
        for server_id in moved:
            self.places[server_id] = near(**self.places[server_id], degrees=0.0004)
        return [{"id": server_id, "location": self.places[server_id]} for server_id in moved]

    def feed(self, client):
        self._call(client, "PATCH", "/servers", {"servers": self._moved()})

    def dirty_feed(self, client):
        positions = self._moved()
        dirt = {
            "unknown_server": positions[0] | {"id": "stranger"},
            "no_fix": positions[0] | {"location": {"lat": 0, "lon": 0}},
            "invalid": positions[0] | {"location": "lost"},
            "outdated": positions[0] | {"reported_at": 0},
        }
        skipped = [{"index": index, "reason": reason} for index, reason in enumerate(dirt)]
        expected = (200, {"updated": len(positions), "skipped": skipped})
        body = {"positions": [*dirt.values(), *positions]}
        self._call(client, "POST", "/positions", body, lambda answer: answer == expected)
