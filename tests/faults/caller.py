"""A thread that calls the service, retries as the docs say, and records the jobs that it is given."""

import http.client
import json
import random
import threading
import time
from collections import Counter

from tests.faults.history import Job

PATIENCE_SECONDS = 90
RETRY_SECONDS = 0.05


class Caller(threading.Thread):
    """A subclass's `act` is run until the load stops."""

    counted = "requests"  # What its progress is measured in.
    most_unanswered = 1  # Of those, at one time.

    def __init__(self, load, session, name):
        super().__init__(name=name, daemon=True)
        self.tally = Counter()
        self.load, self.session, self.history = load, session, load.histories[session.id]
        self.random = random.Random(f"{load.seed} {name}")
        self.connection = http.client.HTTPConnection("127.0.0.1", load.service.port, timeout=PATIENCE_SECONDS)

    def run(self):
        try:
            while not self.load.stopping.is_set():
                if self.counted == "requests" and self.load.has_too_few_rides():
                    time.sleep(RETRY_SECONDS)
                else:
                    self.act()
        except Exception as error:
            self.history.surprises.append(f"{self.name}: {error!r}")
        finally:
            self.connection.close()

    def is_past(self, count):
        """Whether it has had that many answers, or has given up."""
        return self.tally[self.counted] >= count + self.most_unanswered or not self.is_alive()

    def send(self, method, path, body):
        content = body and json.dumps(body).encode()
        self.connection.request(method, path, content, {"content-type": "application/json"})

    def hang_up(self, method, path, body):
        """Send a call, and leave before its answer."""
        try:
            self.send(method, path, body)
            self.tally["hang-ups"] += 1
        except OSError:
            self.tally["no answer"] += 1
        self.connection.close()

    def call(self, method, path, body=None, *, final=(200, 201)):
        """Send until the status is final. Any other must be one that asks for a retry."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            try:
                self.send(method, path, body)
                response = self.connection.getresponse()
                status, text = response.status, response.read()
            except (OSError, http.client.HTTPException):
                self.connection.close()
                self.tally["no answer"] += 1
            else:
                if status in final:
                    return text and json.loads(text)
                assert status in (429, 503) and response.getheader("retry-after"), (path, status, text)
                self.tally[json.loads(text)["code"]] += 1
            self.tally["retries"] += 1
            time.sleep(RETRY_SECONDS)
        raise TimeoutError(f"{path} had no final answer")

    def place(self):
        return self.load.place(self.random)

    def new_job(self, location, drop_off, **limits):
        self.tally["requests"] += 1
        job = Job(f"{self.name}-{self.tally['requests']}", location, drop_off, limits)
        self.history.jobs[job.id] = job
        return job

    def request(self, job):
        job.note(self.call("POST", "/requests", job.body | {"session_id": self.session.id}))
        self.tally[f"ETAs by {job.answers[0]['eta_source']}"] += 1
        return job

    def release(self, job):
        job.release_sent_at = min(job.release_sent_at, time.monotonic())
        body = {"request_id": job.id, "location": job.drop_off, "outcome": job.outcome}
        self.call("POST", self.session.server_path(job.server_id) + "/release", body)
        job.released_at = min(job.released_at, time.monotonic())
        self.tally["releases"] += 1
