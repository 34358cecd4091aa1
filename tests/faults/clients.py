"""A client that keeps a fleet busy with requests, and tempts the service to send servers that it must not."""

import time
from itertools import cycle

from tests.faults.caller import Caller
from tests.faults.history import Absence

MOST_OPEN, MOST_IN_BATCH = 20, 12  # For each client. Together they leave some servers free.
MOST_PAUSED, MOST_DEPARTURES = 3, 15
REQUESTS_A_DEPARTURE = 300  # Nobody comes back, so a long run has to spread them out.
UNFED = "unfed"  # Tags the servers that no feed names. Only they leave: a bulk update would add one again.
JOB_SITUATIONS = (
    "declines",
    "pauses",
    "joint batches",
    "next jobs declined",
    "pauses with a next job",
    "departures",
)


class Client(Caller):
    most_unanswered = MOST_IN_BATCH

    def __init__(self, load, session, name, policy):
        super().__init__(load, session, name)
        self._matchings = ("in_order", "joint") if policy in ("guided", "greedy") else ("in_order",)
        self._open, self._ended, self._pauses = [], [], []
        self._fates = cycle(["declined", "left", "paused", None])  # Of next jobs and their servers.

    def act(self):
        actions = {self._request: 45, self._batch: 12, self._repeat: 18, self._repeat_release: 5}
        actions |= {self._hang_up: 5, self._decline: 6, self._pause: 5, self._line_up: 12}
        self.random.choices(list(actions), list(actions.values()))[0]()
        while len(self._open) > MOST_OPEN:
            self._end(self.random.choice(self._open), self.random.choice(["completed"] * 5 + ["cancelled"]))
        if len(self._pauses) > MOST_PAUSED:
            self._resume(self._pauses.pop(0))

    def _new_job(self, location=None, **limits):
        job = self.new_job(location or self.place(), self.place(), **limits)
        self.load.latest[self.session.id] = job
        self._open.append(job)
        return job

    def _request(self, location=None, **limits):
        return self.request(self._new_job(location, **limits))

    def _end(self, job, outcome):
        job.outcome = outcome
        self._open.remove(job)
        self.release(job)
        self._ended.append(job)

    def _batch(self):
        jobs = [self._new_job() for _ in range(self.random.randint(2, MOST_IN_BATCH))]
        batch = {"session_id": self.session.id, "matching": self.random.choice(self._matchings)}
        self.tally["joint batches"] += batch["matching"] == "joint"
        while jobs:
            answer = self.call("POST", "/requests/batch", batch | {"requests": [job.body for job in jobs]})
            results, jobs = list(zip(jobs, answer["results"], strict=True)), []
            for job, result in results:
                if "code" in result:
                    assert result["status"] in (429, 503), result
                    jobs.append(job)
                else:
                    job.note(result)

    def _repeat(self):
        """An old request, or the newest of any client, which may still be on its way."""
        old = self._ended and self.random.random() < 0.5
        if job := self.random.choice(self._ended) if old else self.load.latest.get(self.session.id):
            self.tally["repeats"] += 1
            self.request(job)

    def _repeat_release(self):
        if self._ended:
            self.release(self.random.choice(self._ended))

    def _hang_up(self):
        job = self._new_job()
        self.hang_up("POST", "/requests", job.body | {"session_id": self.session.id})
        self.request(job)

    def _decline(self, job=None):
        """The server declines at the rider's very place, and the rider asks again without it."""
        job = job or self._request()
        job.drop_off = job.location
        self._end(job, "declined")
        self._request(job.location, exclude=[job.server_id])
        self.tally["declines"] += 1

    def _line_up(self):
        """A server says where its job is about to end, and a rider asks there."""
        fate = next(self._fates)
        name, end = self._request(tags=[UNFED] * (fate == "left")).server_id, self.place()
        self.history.announced[name].append(end)
        update = {"next_free": {"location": end, "at": time.time()}}
        self.call("PUT", self.session.server_path(name), update, final=(200, 422))  # It may have left.
        job = self._request(end)
        if not job.answers[0]["queued"]:
            return
        self.tally["next jobs"] += 1
        if fate == "declined":
            self._decline(job)
            self.tally["next jobs declined"] += 1
        elif fate == "paused":
            self.tally["pauses with a next job"] += self._pause(job.server_id)
        elif fate == "left" and job.server_id == name:
            self._leave(name)

    def _absence(self, name, *, left=False):
        """A new absence, unless the server is in another: its calls must come one after the other."""
        absence = Absence(name, left)
        if self.history.absent.setdefault(name, absence) is not absence:
            return None
        self.history.absences.append(absence)
        return absence

    def _set_paused(self, absence, paused):
        retries = self.tally["retries"]
        server = self.call("PUT", self.session.server_path(absence.server_id), {"paused": paused})
        absence.retried |= self.tally["retries"] > retries
        return server

    def _pause(self, name=None):
        """A server pauses, and a rider asks where it would set off from. Returns whether it did."""
        name = name or (self._ended and self._ended[-1].server_id)
        if not name or not (absence := self._absence(name)):
            return False
        server = self._set_paused(absence, True)
        absence.began_at = time.monotonic()
        self._pauses.append(absence)
        self.tally["pauses"] += 1
        self._request((server["next_free"] or server)["location"])
        return True

    def _resume(self, absence):
        absence.resume_sent_at = time.monotonic()
        self._set_paused(absence, False)
        if not absence.retried:
            del self.history.absent[absence.server_id]

    def _leave(self, name):
        allowed = min(MOST_DEPARTURES, 2 + self.tally["requests"] // REQUESTS_A_DEPARTURE)
        if self.tally["departures"] < allowed and (gone := self._absence(name, left=True)):
            self.call("DELETE", self.session.server_path(name), final=(204, 404))  # A retry finds it gone.
            gone.began_at = time.monotonic()
            self.tally["departures"] += 1
