"""What a session should do, kept in dictionaries and searched by brute force. Times are Unix seconds."""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.support.data import distance

LONGEST_OVERDUE = 300
CLOCK_SKEW = 60
HASTE = 2
GRACE = 30
UNSERVED = 1e6  # Dearer than all the pickups of a batch.


def shown(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


@dataclass
class Server:
    id: str
    slot: int
    location: list | None = None
    seen: float = 0.0
    timed: bool = False  # Whether `seen` is a report's time, which no earlier one may replace.
    misdated: bool = False  # Whether that report was dated far ahead.
    under_way: bool = False  # Whether it has reported since its job opened.
    idle_since: int = 0  # An event's number.
    released_at: float = -math.inf
    announced_at: float = -math.inf  # The latest report time that came with its `next_free`.
    expected_at: float = 0.0  # When requests expect its job to end.
    tags: list = field(default_factory=list)
    paused: bool = False
    online: bool = True
    jobs: list = field(default_factory=list)  # The open one, and then the next.
    next_free: dict | None = None


class Offer(NamedTuple):
    score: float
    idle_since: float
    slot: int
    server_id: str
    start: list
    distance: float
    eta: float | None
    queued: bool


class Model:
    """`reached` counts the situations that came up, so that a test can tell what it has tested."""

    def __init__(self, options, now, reached):
        self.options, self.now, self.reached = options, now, reached
        self.speed, self.max_age = options.get("speed"), options.get("max_location_age_seconds")
        self.servers, self.last_slot, self.price = {}, 0, lambda place: 0.0
        self.made, self.outcomes, self.events = [], Counter(completed=0, declined=0, cancelled=0), []

    def note(self, situation, happened=True):
        self.reached[situation] += bool(happened)

    def online(self):
        return sorted((each for each in self.servers.values() if each.online), key=lambda each: each.slot)

    def assignment(self, request_id):
        return next(got for got in self.made if got["request_id"] == request_id)

    def kept(self):
        jobs = {job for server in self.servers.values() for job in server.jobs}
        oldest = len(self.made) - self.options["retention"]
        old = Counter(got["server_id"] for got in self.made[: max(0, oldest)] if got["request_id"] in jobs)
        self.note("two jobs outlive retention", 2 in old.values())
        return [got for got in self.made if got["sequence"] > oldest or got["request_id"] in jobs]

    def is_stale(self, server):
        return bool(self.max_age) and self.now - server.seen > self.max_age

    def show(self, server):
        job, next_job, *_ = (*server.jobs, None, None)
        return {
            "id": server.id,
            "location": server.location,
            "tags": server.tags,
            "seats": 4,
            "status": "offline" if not server.online else "busy" if job else "free",
            "request_id": job,
            "paused": server.paused,
            "stale": self.is_stale(server),
            "reported_at": shown(server.seen),
            "next_free": server.next_free and server.next_free | {"at": shown(server.next_free["at"])},
            "next_request_id": next_job,
        }

    def wait(self, server):
        """The seconds until it can set off, or None if no request can have it."""
        if server.paused or not server.online or self.is_stale(server):
            return None
        if not server.jobs:
            return 0
        horizon = self.options.get("lookahead_seconds")
        if horizon and server.next_free and len(server.jobs) == 1:
            left = server.expected_at - self.now
            if -min(horizon, LONGEST_OVERDUE) <= left <= horizon:
                return abs(left)
            self.note("overdue past the limit", -horizon <= left < 0)
        return None

    def available(self):
        return [server for server in self.online() if self.wait(server) is not None]

    def offers(self, request, *, priced=True):
        """Every server that the request may have, the best first."""
        found, reach = [], request.get("max_distance", self.options.get("max_distance", math.inf))
        for server in self.available():
            start, wait = server.next_free["location"] if server.jobs else server.location, self.wait(server)
            length = distance(request["location"], start)
            eta = self.speed and wait + length / self.speed
            if (
                length <= reach
                and (eta or 0) <= request.get("max_eta", math.inf)
                and set(request.get("tags", ())) <= set(server.tags)
                and server.id not in request.get("exclude", ())
                and request.get("server_id", server.id) == server.id
            ):
                score = length + (priced * self.price(tuple(start)) + (self.speed or 0) * wait)
                rank = score, math.inf if server.jobs else server.idle_since, server.slot
                found.append(Offer(*rank, server.id, start, length, eta, bool(server.jobs)))
        found.sort()
        is_tie = len(found) > 1 and found[0].score == found[1].score
        self.note("a tie that goes to a later server", is_tie and found[0].slot > found[1].slot)
        return found

    def reason(self, request):
        """Why a request that has no offer has none."""
        if "server_id" in request:
            return "server_unavailable"
        if self.offers(request | {"exclude": ()}):
            return "all_excluded"
        if any(set(request.get("tags", ())) <= set(server.tags) for server in self.available()):
            return "out_of_range"
        return "no_matching_tags" if self.available() else "all_busy"

    def optimum(self, requests):
        """How many of a joint batch can be served, and at what total score."""
        costs = np.full((len(requests), self.last_slot + len(requests)), UNSERVED)
        for row, request in zip(costs, requests, strict=True):
            for offer in self.offers(request):
                row[offer.slot - 1] = offer.score
        chosen = costs[linear_sum_assignment(costs)]
        return np.count_nonzero(chosen < UNSERVED), chosen[chosen < UNSERVED].sum()

    def give(self, assignment):
        server = self.servers[assignment["server_id"]]
        self.note("next job", server.jobs)
        self.note("next job for an overdue server", server.jobs and server.next_free["at"] < self.now)
        server.jobs.append(assignment["request_id"])
        self.made.append(assignment)
        self.events.append(("assignment", assignment))

    def _emit(self, kind, server, **more):
        self.events.append((kind, self.show(server) | more))

    def _is_outdated(self, server, time):
        latest = server.seen - CLOCK_SKEW if server.misdated else server.seen
        return server.timed and time is not None and time < latest

    def _report(self, server, location, time):
        if self._is_outdated(server, time):
            self.note("outdated report")
            return False
        server.misdated = time is not None and time > self.now + CLOCK_SKEW
        self.note("misdated report", server.misdated)
        server.location, server.timed = location, True
        server.seen = self.now if time is None else min(time, self.now)
        return True

    def _announce(self, server, next_free, time):
        job = next_free and next_free.get("request_id")
        time = math.inf if time is None else time
        is_of_another_job = job != server.jobs[0] if job else time < server.released_at
        self.note("next_free of another job", is_of_another_job)
        if not server.next_free:
            server.announced_at = -math.inf
        if not is_of_another_job and time >= server.announced_at:
            server.next_free = next_free and {"location": next_free["location"], "at": next_free["at"]}
            server.announced_at = time if time <= self.now else server.announced_at

    def _estimate(self, server):
        if not server.next_free:
            return
        server.expected_at = server.next_free["at"]
        left = server.expected_at - server.seen
        if server.under_way and self.speed and left >= -LONGEST_OVERDUE:
            drive = (
                math.ceil(1000 * distance(server.location, server.next_free["location"]) / self.speed) / 1000
            )
            if drive > max(HASTE * left, -left) + GRACE:
                server.expected_at = server.seen + drive
        self.note("a server that is clearly behind", server.expected_at != server.next_free["at"])

    def put(self, update):
        """Returns "added", "updated" or "unknown"."""
        name, location, time = update["id"], update.get("location"), update.get("reported_at")
        known = name in self.servers and self.servers[name].online
        if not known and not location:
            return "unknown"
        if name not in self.servers:
            self.last_slot += 1
            self.servers[name] = Server(name, self.last_slot, idle_since=len(self.events) + 1)
        server = self.servers[name]
        before = (server.location, server.tags, server.paused, server.next_free)
        if location and self._report(server, location, time):
            server.under_way = bool(server.jobs)
        server.tags, server.paused = update.get("tags", server.tags), update.get("paused", server.paused)
        if server.jobs and "next_free" in update:
            self._announce(server, update["next_free"], time)
        self._estimate(server)
        self.note("paused with a next job", len(server.jobs) == 2 and update.get("paused"))
        self.note("tags alone", not location and server.tags != before[1])
        if not known:
            self.note("came back with a next job", len(server.jobs) == 2)
            server.online, server.timed = True, time is not None
            self._emit("server_added", server)
        elif (server.location, server.tags, server.paused, server.next_free) != before:
            self._emit("server_updated", server)
        return "updated" if known else "added"

    def _recency(self, time):
        if time is not None and time > self.now + CLOCK_SKEW:
            return self.now - CLOCK_SKEW, time
        return self.now if time is None else min(time, self.now), 0

    def track(self, positions):
        """Returns why each that was skipped was, by its index. None stands for what is no position."""
        skipped, latest = {}, {}
        for index, position in enumerate(positions):
            if position is None:
                skipped[index] = "invalid"
                continue
            kind = (position["id"], len(position["location"]))
            latest.setdefault(kind, []).append((self._recency(position.get("reported_at")), index))
        for (name, dimension), reports in latest.items():
            *older, (_, index) = sorted(reports)
            time = positions[index].get("reported_at")
            skipped |= {other: "outdated" for _, other in older}
            server = self.servers.get(name)
            if dimension != 2 and self.last_slot:  # A session that has had no server has no form.
                skipped[index] = "invalid"
            elif not server or not server.online:
                skipped[index] = "unknown_server"
            elif self._is_outdated(server, time):
                skipped[index] = "outdated"
            else:
                self.note("tracked while paused", server.paused)
                self.put({"id": name, "location": positions[index]["location"], "reported_at": time})
        return skipped

    def release(self, name, request_id, location, outcome):
        server = self.servers.get(name)
        if not server or request_id not in server.jobs:
            return self.note("repeated release")
        if len(server.jobs) == 2:
            which = "open" if request_id == server.jobs[0] else "next"
            self.note(f"{which} job of two {outcome}")
            self.note("next job opened after leaving", which == "open" and not server.online)
            self.note("next job opened while paused", which == "open" and server.paused)
        if request_id == server.jobs[0]:
            server.next_free, server.under_way = None, False
            server.released_at, server.idle_since = self.now, len(self.events) + 1
        server.jobs.remove(request_id)
        if location:
            self._report(server, location, None)
        elif self.max_age and outcome == "completed":
            server.seen = self.now
        self._estimate(server)
        self.outcomes[outcome] += 1
        self._emit("server_released", server, outcome=outcome, ended_request_id=request_id)
        return self._forget_if_done(server)

    def remove(self, name):
        """Returns whether it was in the fleet."""
        server = self.servers.get(name)
        if not server or not server.online:
            return False
        self.note("left with a next job", len(server.jobs) == 2)
        server.online = False
        self._emit("server_removed", server)
        self._forget_if_done(server)
        return True

    def _forget_if_done(self, server):
        if not server.online and not server.jobs:
            del self.servers[server.id]
