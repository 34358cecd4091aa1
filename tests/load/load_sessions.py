"""Sessions on a generated town, and what this process knows of their servers.

A session belongs to one locust process, which therefore sees every assignment in it.
"""

import random
import uuid
from collections import deque

import gevent
from load_calls import call, status_in
from load_verdict import count_request, report_assignments, report_fault
from locust.contrib.fasthttp import FastHttpSession

CREATION_SECONDS = 660
DISTRICTS = [(48.10, 11.50), (48.16, 11.56), (48.12, 11.62), (48.19, 11.48)]
SUPPLY = (1, 1, 1, 1)
DEMAND = (4, 3, 2, 1)


def near(lat, lon, degrees):
    return {"lat": random.gauss(lat, degrees), "lon": random.gauss(lon, 1.5 * degrees)}


def place(weights):
    return near(*random.choices(DISTRICTS, weights)[0], 0.012)


class Session:
    def __init__(self, environment):
        self.environment = environment
        self.id = f"locust-{uuid.uuid4().hex}"
        self.path = f"/sessions/{self.id}"
        self.size = environment.parsed_options.fleet_size
        self.places = {f"s{number}": place(SUPPLY) for number in range(self.size)}
        self.server_ids = list(self.places)
        self.jobs = {}  # Server id to request id, from the assignment until its release is sent.
        self.to_release = deque()
        self.sent = self.in_flight = self.assigned = self.released = 0
        self.exhausted = False

    def definition(self):
        return {
            "id": self.id,
            "policy": self.environment.parsed_options.policy,
            "servers": [{"id": name, "location": location} for name, location in self.places.items()],
            "samples": [place(DEMAND) for _ in range(self.size)],
        }

    def request(self, client):
        """Send one request, and hold the answer to what is known of the fleet."""
        self.sent += 1
        self.in_flight += 1
        request_id, released_before = f"r{self.sent}", self.released

        def judge(answer):
            if answer.status == 201 and "server_id" in answer.body:
                return self._record(answer.body["server_id"], request_id)
            if answer.status == 409 and answer.body.get("reason") == "all_busy":
                self.exhausted = True
                return self.sent - released_before > self.size  # With fewer, some server was free.
            return False

        body = {"session_id": self.id, "id": request_id, "location": place(DEMAND)}
        try:
            call(client, self.environment.parsed_options, "POST", "/requests", body, judge=judge)
        finally:
            self.in_flight -= 1
        count_request(self.environment)

    def _record(self, server_id, request_id):
        self.assigned += 1
        if earlier := self.jobs.get(server_id):
            text = f"Server {server_id} of {self.id} was assigned twice: to {earlier} and to {request_id}"
            report_fault(self.environment, text)
            return False
        self.jobs[server_id] = request_id
        self.to_release.append((server_id, request_id))
        return True

    def release(self, client):
        """End the oldest job."""
        server_id, request_id = self.to_release.popleft()
        # The answer that gives this server its next job may overtake the answer to the release.
        if self.jobs.get(server_id) == request_id:
            del self.jobs[server_id]
        self.places[server_id] = place(SUPPLY)
        path = f"{self.path}/servers/{server_id}/release"
        body = {"request_id": request_id, "location": self.places[server_id]}
        name = "/sessions/{id}/servers/{id}/release"
        if call(client, self.environment.parsed_options, "POST", path, body, name=name, judge=status_in(200)):
            self.released += 1
        else:
            self.to_release.append((server_id, request_id))

    def feed(self, client):
        """Move some servers about 50 m. Busy ones move too, which must not free them."""
        options = self.environment.parsed_options
        moved = random.sample(self.server_ids, min(options.feed_size, self.size))
        for server_id in moved:
            self.places[server_id] = near(**self.places[server_id], degrees=0.0004)
        body = {"servers": [{"id": server_id, "location": self.places[server_id]} for server_id in moved]}
        name = "/sessions/{id}/servers"
        call(client, options, "PATCH", f"{self.path}/servers", body, name=name, judge=status_in(200))


class Sessions:
    """The session that a scenario's users share, and those that it has finished with."""

    def __init__(self, environment, host):
        self._environment = environment
        self._client = FastHttpSession(
            host, environment.events.request, None, network_timeout=CREATION_SECONDS
        )
        self._made = []
        self._current = None
        self._creation = None

    def prepare(self):
        """Try once for a session, in a greenlet of its own, which stopping a user does not cut short."""
        if self._creation is None or self._creation.ready():
            self._creation = gevent.spawn(self._create)
        self._creation.get()

    def current(self):
        while self._current is None:
            self.prepare()
        return self._current

    def retire(self, session):
        if self._current is session:
            self._current = None

    def close(self):
        if self._creation is not None:
            self._creation.join()
        self._remove(list(self._made))

    def _call(self, *arguments, **keywords):
        return call(self._client, self._environment.parsed_options, *arguments, **keywords)

    def _create(self):
        self._remove([session for session in self._made if not session.in_flight])
        session = Session(self._environment)
        self._made.append(session)  # First, since it may come to exist even if the answer is lost.
        if self._call("POST", "/sessions", session.definition(), judge=status_in(201)):
            self._current = session
        else:
            gevent.sleep(1)

    def _remove(self, sessions):
        for session in sessions:
            report_assignments(self._environment, session.assigned)
            self._call("DELETE", session.path, name="/sessions/{id}", judge=status_in(204, 404))
            self._made.remove(session)
