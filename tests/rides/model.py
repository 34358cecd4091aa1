"""A slow and obvious model of rides, on a line where a unit takes a second. Times are in milliseconds.

It predicts all but what the service is free to choose: the server that a round picks, and when a booking
begins to wait. Those it is told, and it checks that they were allowed.
"""

import math
from dataclasses import dataclass, field

SECOND = 1000
SILENT_SERVERS_REST = 60 * SECOND
EARLIEST_SEARCH = 3 * 3600 * SECOND  # Before a booking's time.
OPEN = ("scheduled", "waiting", "offered", "accepted", "aboard")
BEFORE_PICKUP = OPEN[:-1]
UNOFFERED = ("scheduled", "waiting")


@dataclass(eq=False)
class Ride:
    id: str
    pickup: int
    dropoff: int | None = None
    pickup_at: int | None = None
    metadata: dict | None = None
    seats: int = 1
    tags: tuple = ()
    exclude: tuple = ()
    max_distance: float = math.inf
    named: str | None = None
    max_wait: int | None = None
    status: str | None = None
    version: int = 0
    server_id: str | None = None
    deadline: float = math.inf
    offer_expires_at: float = math.inf
    passed_over: dict = field(default_factory=dict)  # By server, when it may be asked again.


@dataclass(eq=False)
class Server:
    id: str
    place: int
    seen: int
    seats: int = 4
    tags: tuple = ()
    paused: bool = False
    online: bool = True
    jobs: list = field(default_factory=list)  # Each is a ride, or the id of a plain request.
    end: int | None = None  # Where its open job is to end, if that is known.

    @property
    def rides(self):
        return [job for job in self.jobs if isinstance(job, Ride)]

    @property
    def stops(self):
        actions = {"offered": (), "accepted": ("pickup", "dropoff"), "aboard": ("dropoff",)}
        return [
            (ride.id, action, ride.pickup if action == "pickup" else ride.dropoff)
            for ride in self.rides
            for action in actions[ride.status]
        ]


class Model:
    """A call's method returns the code of the problem that it should get, or else None."""

    def __init__(self, now, reached):
        self.now = now
        self.reached = reached  # Counts the situations that have come about.
        self.servers = {}
        self.rides = {}
        self.cancelled_first = set()
        self.events = []  # The id, version, status and server of each ride that readers should hear of.
        self.round = self.offer_time = self.max_wait = self.lookahead = self.max_age = 0

    # Servers.

    def is_stale(self, server):
        return self.max_age > 0 and server.seen < self.now - self.max_age

    def _is_on_duty(self, server):
        return server.online and not server.paused and not self.is_stale(server)

    def is_idle(self, server):
        return self._is_on_duty(server) and not server.jobs

    def may_take_a_job(self, server):
        """Whether a busy one will be free soon enough is left to the service."""
        has_an_end = self.lookahead > 0 and len(server.jobs) == 1 and server.end is not None
        return self.is_idle(server) or (self._is_on_duty(server) and has_an_end)

    def report(self, server, place):
        server.place = place
        server.seen = self.now

    def pause(self, server, paused):
        server.paused = paused
        if paused:
            self._withdraw(server, ("offered",), "pause")

    def remove(self, server):
        self._withdraw(server, ("offered", "accepted"), "removal")
        server.online = False

    def _withdraw(self, server, statuses, cause):
        for ride in reversed(server.rides):
            if ride.status in statuses:
                self.reached[f"withdrawn by {cause}"] += 1
                self._wait_again(ride)

    def _end_job(self, server, job, place=None, *, completed=False):
        if job is server.jobs[0]:
            server.end = None
        server.jobs.remove(job)
        if place is not None:
            self.report(server, place)
        elif completed and self.max_age:
            server.seen = self.now

    def release(self, server, job, outcome, place):
        if not isinstance(job, Ride):
            self._end_job(server, job, place, completed=outcome == "completed")
            return
        self.reached[f"released as {outcome}"] += 1
        if outcome == "completed" or job.status == "aboard":
            is_at_dropoff = place is None and outcome == "completed" and job is server.jobs[0]
            self._complete(job, job.dropoff if is_at_dropoff else place)
        elif outcome == "declined":
            self._decline(job, place)
        else:
            self._cancel(job, place)

    # The changes of a ride.

    def _announce(self, ride, status):
        self.reached[f"{ride.status} to {status}"] += 1
        ride.status = status
        ride.version += 1
        self.events.append((ride.id, ride.version, status, ride.server_id))

    def _set_deadline(self, ride):
        ride.deadline = (self.now if ride.pickup_at is None else ride.pickup_at) + ride.max_wait

    def _is_ahead(self, ride, by=0):
        return ride.pickup_at is not None and ride.pickup_at > self.now + by

    def _offer(self, ride, server):
        ride.server_id = server.id
        ride.offer_expires_at = self.now + self.offer_time
        server.jobs.append(ride)
        self.reached["next job"] += len(server.jobs) == 2
        self._announce(ride, "offered" if self.offer_time else "accepted")

    def _wait_again(self, ride, place=None):
        self._end_job(self.servers[ride.server_id], ride, place)
        ride.server_id = None
        self._announce(ride, "waiting")
        if ride.deadline <= self.now:
            self._announce(ride, "unserved")
        elif self._is_ahead(ride, by=EARLIEST_SEARCH):
            self._announce(ride, "scheduled")

    def _decline(self, ride, place=None):
        ride.passed_over[ride.server_id] = math.inf
        self._wait_again(ride, place)

    def _cancel(self, ride, place=None):
        if ride.server_id:
            self._end_job(self.servers[ride.server_id], ride, place)
        self._announce(ride, "cancelled")

    def _complete(self, ride, place):
        self._end_job(self.servers[ride.server_id], ride, place, completed=True)
        self._announce(ride, "completed")

    def _finish_the_job_before(self, ride):
        server = self.servers[ride.server_id]
        earlier = server.jobs[0]
        if earlier is not ride:
            self.reached["job ended by the next"] += 1
            self.release(server, earlier, "completed", None)

    def _pick_up(self, ride):
        self._finish_the_job_before(ride)
        server = self.servers[ride.server_id]
        self.report(server, ride.pickup)
        server.end = ride.dropoff
        self._announce(ride, "aboard")

    # Calls about rides.

    def book(self, ride):
        self.rides[ride.id] = ride
        ride.max_wait = ride.max_wait or self.max_wait
        self._set_deadline(ride)
        if ride.id in self.cancelled_first:
            self._announce(ride, "cancelled")
        elif ride.deadline <= self.now:
            self._announce(ride, "unserved")
        else:
            self._announce(ride, "scheduled" if self._is_ahead(ride) else "waiting")

    def cancel(self, ride_id):
        ride = self.rides.get(ride_id)
        if ride is None:
            self.cancelled_first.add(ride_id)
        elif ride.status in BEFORE_PICKUP:
            self._cancel(ride)
        elif ride.status != "cancelled":
            return "wrong_status"
        return None

    def step(self, ride, step, server_id, place=None):
        is_holder = ride.server_id == server_id and ride.status != "cancelled"
        is_to_be_picked_up = is_holder and ride.status in BEFORE_PICKUP
        if step == "decline" and is_to_be_picked_up:
            self._decline(ride)
        elif step == "decline" and not is_holder and server_id in ride.passed_over:
            self.reached["late decline"] += 1
            ride.passed_over[server_id] = math.inf
        elif step == "decline" or not is_holder:
            return "offer_withdrawn" if step == "accept" else "wrong_status"
        elif step == "accept" and ride.status == "offered":
            self._announce(ride, "accepted")
        elif step == "pickup" and is_to_be_picked_up:
            self._pick_up(ride)
        elif step == "dropoff" and ride.status != "completed":
            self._finish_the_job_before(ride)
            self._complete(ride, ride.dropoff if place is None else place)
        if self.max_age and server_id in self.servers:
            self.servers[server_id].seen = self.now
        return None

    def amend(self, ride, name, value):
        if getattr(ride, name) == value:
            return None
        if ride.status not in (UNOFFERED if name in ("pickup", "pickup_at") else OPEN):
            return "wrong_status"
        setattr(ride, name, value)
        status = ride.status
        if name == "pickup_at" or (name == "pickup" and status == "scheduled"):
            self._set_deadline(ride)
            status = "scheduled" if self._is_ahead(ride) else "waiting"
        elif name == "dropoff" and status == "aboard":
            self.servers[ride.server_id].end = value
        self._announce(ride, status)
        if status == "waiting" and ride.deadline <= self.now:
            self._announce(ride, "unserved")
        return None

    def hand_over(self, ride, server, was_refused):
        """`was_refused` counts only for a busy server, which may or may not be free soon enough."""
        if ride.server_id == server.id:
            return None
        if ride.status not in BEFORE_PICKUP:
            return "wrong_status"
        if not self.may_take_a_job(server) or not self._suits(server, ride) or (server.jobs and was_refused):
            return "no_server_available"
        self.reached["hand-over"] += 1
        if ride.server_id:
            self._end_job(self.servers[ride.server_id], ride)
        self._offer(ride, server)
        return None

    # Timers and rounds.

    def _distance(self, server, ride):
        return abs((server.end if server.jobs else server.place) - ride.pickup)

    def _suits(self, server, ride):
        is_equipped = server.seats >= ride.seats and set(ride.tags) <= set(server.tags)
        return (
            is_equipped
            and server.id not in ride.exclude
            and self._distance(server, ride) <= ride.max_distance
        )

    def _may_be_asked(self, server, ride):
        if not self.may_take_a_job(server) or not self._suits(server, ride):
            return False
        is_in_time = self.now + SECOND * self._distance(server, ride) <= ride.deadline
        has_rested = ride.passed_over.get(server.id, 0) <= self.now
        return is_in_time and has_rested and ride.named in (None, server.id)

    def _idle_servers_for(self, ride):
        return {each.id for each in self.servers.values() if not each.jobs and self._may_be_asked(each, ride)}

    def _due_at(self, ride):
        if ride.status == "waiting":
            return ride.deadline
        if ride.status not in ("offered", "accepted"):
            return math.inf
        stale_at = self.servers[ride.server_id].seen + self.max_age + 1 if self.max_age else math.inf
        return min(stale_at, ride.offer_expires_at if ride.status == "offered" else math.inf)

    def _fire_timers(self, until):
        while due := [ride for ride in self.rides.values() if self._due_at(ride) <= until]:
            ride = min(due, key=self._due_at)
            self.now = max(self.now, self._due_at(ride))
            if ride.status == "waiting":
                self._announce(ride, "unserved")
            elif ride.status == "offered" and ride.offer_expires_at <= self.now:
                self.reached["offer ran out"] += 1
                earlier = ride.passed_over.get(ride.server_id, 0)
                ride.passed_over[ride.server_id] = max(earlier, self.now + SILENT_SERVERS_REST)
                self._wait_again(ride)
            else:
                self.reached["withdrawn by staleness"] += 1
                self._wait_again(ride)
        self.now = until

    def begin_to_wait(self, ride):
        if ride.status == "scheduled":
            assert not self._is_ahead(ride, by=EARLIEST_SEARCH), f"{ride} waits too soon"
            self._announce(ride, "waiting")

    def _make_offers(self, picks):
        others = {ride.id: self._idle_servers_for(ride) - ride.passed_over.keys() for ride, _ in picks}
        for ride, server in picks:
            self.begin_to_wait(ride)
            assert ride.status == "waiting", f"{ride} was offered at {self.now}"
            assert self._may_be_asked(server, ride), f"{ride} was offered to {server} at {self.now}"
            if server.id in ride.passed_over:
                self.reached["silent server asked again"] += 1
                assert not others[ride.id], f"{ride} was offered to {server} again, though others could go"
            self._offer(ride, server)

    def _round(self, picks):
        for ride in self.rides.values():
            if not self._is_ahead(ride):
                self.begin_to_wait(ride)
        self._make_offers(picks)
        for ride in self.rides.values():
            if ride.status == "waiting":
                # One that lost its other servers in this very round asks a silent one only in the next.
                idle = self._idle_servers_for(ride) - (ride.passed_over.keys() if picks else set())
                assert not idle, f"{ride} was left waiting beside {idle} at {self.now}"

    def set_clock(self, until, picks_at):
        """`picks_at` has, by their times, the rides that rounds have offered, each with its server."""
        picks_at = dict(picks_at)
        self._fire_timers(self.now)  # A change of options can make some overdue.
        if self.now % self.round == 0:
            self._make_offers(picks_at.pop(self.now, []))
        for time in range(self.now - self.now % self.round + self.round, until + 1, self.round):
            self._fire_timers(time)
            self._round(picks_at.pop(time, []))
        self._fire_timers(until)
        assert not picks_at, f"There were offers between rounds: {picks_at}"
