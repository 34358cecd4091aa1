"""Every call about rides, in seeded random orders on a manual clock, against the model in model.py."""

import math
import random
from collections import Counter, defaultdict
from datetime import datetime

from tests.faults.ride_checker import NEXT_STATUSES
from tests.rides.model import BEFORE_PICKUP, OPEN, SECOND, Model, Ride, Server
from tests.support.http import expect, problem
from tests.support.rides import START, RideSession

POLICIES = ("greedy", "rs", "bbgn", "guided")
FEWEST_WALKS = 3
MOST_WALKS = 16
STEPS = 150
SERVER_IDS = ("a", "b", "c", "d", "e", "f", "g")
LINE_LENGTH = 60
DAY = 86_400
# In seconds. A longest wait is never shorter than the time between rounds.
RULES = {"round_seconds": (2, 5), "offer_seconds": (20, 0, 7), "max_wait_seconds": (40, 200, 200)}
OPTIONS = {"lookahead_seconds": (300, 300, 30, 0), "max_location_age_seconds": (None, 60, 25, None)}
JUMPS = (0, 0.5, 2, 5, 5, 5, 5, 10, 25, 70, 250)
SITUATIONS = {
    *(f"{before} to {after}" for before, statuses in NEXT_STATUSES.items() for after in statuses),
    *(f"withdrawn by {cause}" for cause in ("pause", "removal", "staleness")),
    *(f"released as {outcome}" for outcome in ("completed", "declined", "cancelled")),
    *("offer ran out", "silent server asked again", "late decline", "hand-over"),
    *("next job", "job ended by the next"),
}


def ms(shown):
    return round(SECOND * datetime.fromisoformat(shown).timestamp())


def location(place):
    return None if place is None else [place]


def code_of(response):
    return None if response.is_success else response.json()["code"]


def by_ride(events):
    """Those of different rides may come in any order."""
    return sorted(events, key=lambda event: event[0])


class Machine:
    """Makes random calls on a real session and on the model, and holds the one to the other."""

    def __init__(self, http, seed, reached):
        self.seed = seed
        self.draw = random.Random(seed)
        self.model = Model(START * SECOND, reached)
        self.session = RideSession.on_a_line(
            http, [], policy=POLICIES[seed % len(POLICIES)], seed=seed, replanning="blocking"
        )
        self.bookings = {}  # Their bodies, by id.
        self.shown = {}  # By id, each ride as its last event showed it.
        self.stops = {}  # By server, as its last event showed them.
        self.unchecked = []  # The rides in the events that the model has yet to be held to.
        self.after = 0
        self.requests = 0
        self._change_options({name: values[seed % len(values)] for name, values in (RULES | OPTIONS).items()})
        for server_id in SERVER_IDS:
            self._add(server_id)

    def walk(self):
        steps = {self.book: 20, self.book_again: 2, self.cancel: 7, self.step: 26, self.amend: 8}
        steps |= {self.hand_over: 12, self.release: 8, self.request: 2, self.announce_an_end: 3}
        steps |= {self.line_up: 6}
        steps |= {self.report: 12, self.pause: 7, self.remove: 3, self.change_an_option: 3, self.jump: 22}
        for number in range(STEPS):
            (step,) = self.draw.choices(list(steps), list(steps.values()))
            try:
                step()
                self._check_events()
                self._check_servers()
            except AssertionError as error:
                error.add_note(f"At step {number} of seed {self.seed}, which was {step.__name__}")
                raise
        self._check_what_is_stored()

    # Draws.

    def _sometimes(self, chance):
        return self.draw.random() < chance

    def _place(self, or_none=0.0):
        return None if self._sometimes(or_none) else self.draw.randrange(LINE_LENGTH)

    def _pickup_at(self):
        return self.model.now + SECOND * self.draw.choice([-500, -10, 30, 150, 300, DAY, DAY])

    def _ride(self, statuses=OPEN):
        """Mostly one of these statuses, each as likely as the next. None before the first booking."""
        rides = list(self.model.rides.values())
        present = [status for status in statuses if any(ride.status == status for ride in rides)]
        if present and self._sometimes(0.9):
            status = self.draw.choice(present)
            rides = [ride for ride in rides if ride.status == status]
        return self.draw.choice(rides) if rides else None

    def _server(self, condition):
        servers = [server for server in self.model.servers.values() if condition(server)]
        return self.draw.choice(servers) if servers else None

    # Calls about rides.

    def _expect(self, response, code, ride_id):
        """The answer has the model's problem, if any, and shows the ride as the model now has it."""
        assert code_of(response) == code, response.text
        ride = self.model.rides.get(ride_id)
        if ride and code != "no_server_available":
            self._check_ride(response.json()["ride"] if code else response.json(), ride)

    def book(self):
        ride = Ride(f"r{len(self.bookings)}", self._place(), self._place(or_none=0.15))
        body = {}
        if self._sometimes(0.3):
            ride.pickup_at = self._pickup_at()
            body["pickup_at"] = ride.pickup_at / SECOND
        match self.draw.randrange(14):
            case 0:
                ride.seats = body["seats"] = 5
            case 1:
                ride.tags = body["tags"] = ["ramp"]
            case 2:
                ride.exclude = body["exclude"] = self.draw.sample(SERVER_IDS, 3)
            case 3:
                ride.max_distance = body["max_distance"] = 10
            case 4 | 5:
                ride.named = body["server_id"] = self.draw.choice(SERVER_IDS)
            case 6:
                body["max_wait_seconds"] = 15
                ride.max_wait = 15 * SECOND
        self.bookings[ride.id] = body | {"pickup": ride.pickup, "dropoff": ride.dropoff}
        self.model.book(ride)
        self._check_ride(self.session.book(ride.id, **self.bookings[ride.id]), ride)

    def book_again(self):
        if ride := self._ride():
            body = self.bookings[ride.id]
            self._check_ride(expect(self.session.try_to_book(ride.id, **body), 200), ride)
            problem(self.session.try_to_book(ride.id, **body | {"seats": 2}), 422, "ride_id_reused")

    def cancel(self):
        ride = self._ride()
        ride_id = ride.id if ride and self._sometimes(0.85) else f"r{len(self.bookings)}"
        self._expect(self.session.try_step(ride_id, "cancel"), self.model.cancel(ride_id), ride_id)

    def step(self):
        if not (ride := self._ride(("offered", "offered", "offered", "accepted", "aboard", "waiting"))):
            return
        step = self.draw.choice(["accept", "accept", "decline", "decline", "pickup", "pickup", "dropoff"])
        is_right = ride.server_id and self._sometimes(0.85)
        server_id = ride.server_id if is_right else self.draw.choice([*ride.passed_over] or SERVER_IDS)
        for _ in range(self.draw.choice([1, 1, 1, 2])):
            self._take_step(ride, step, server_id)

    def _take_step(self, ride, step, server_id):
        place = self._place(or_none=0.5) if step == "dropoff" else None
        body = {"location": location(place)} if step == "dropoff" else {}
        response = self.session.try_step(ride.id, step, server_id, **body)
        self._expect(response, self.model.step(ride, step, server_id, place), ride.id)

    def line_up(self):
        """A driver with a rider aboard is handed another ride, and may go on to it with no drop-off."""
        server = self._server(lambda server: len(server.rides) == 1)
        following = self._ride(BEFORE_PICKUP)
        if server and following:
            self._take_step(server.rides[0], "pickup", server.id)
            self._hand_over(following, server)
            self._take_step(following, self.draw.choice(["accept", "pickup", "dropoff"]), server.id)

    def amend(self):
        if not (ride := self._ride()):
            return
        pickup, dropoff = self._place(), self._place(or_none=0.2)
        pickup_at = None if self._sometimes(0.3) else self._pickup_at()
        metadata = {"note": self.draw.randrange(2)}
        name, value, sent = self.draw.choice(
            [
                ("pickup", pickup, location(pickup)),
                ("dropoff", dropoff, location(dropoff)),
                ("pickup_at", pickup_at, pickup_at and pickup_at / SECOND),
                ("metadata", metadata, metadata),
            ]
        )
        response = self.session.try_to_amend(ride.id, **{name: sent})
        self._expect(response, self.model.amend(ride, name, value), ride.id)

    def hand_over(self):
        ride = self._ride(("offered", *BEFORE_PICKUP))
        is_likely = self._sometimes(0.7)
        server = self._server(lambda server: not is_likely or self.model.may_take_a_job(server))
        if ride and server:
            if ride.status == "offered" and self._sometimes(0.6):
                self._take_step(ride, "accept", ride.server_id)
            self._hand_over(ride, server)

    def _hand_over(self, ride, server):
        response = self.session.try_to_amend(ride.id, server_id=server.id)
        self._expect(response, self.model.hand_over(ride, server, not response.is_success), ride.id)

    # Calls about servers and plain requests.

    def _request_id(self, job):
        return self.shown[job.id]["request_id"] if isinstance(job, Ride) else job

    def release(self):
        if server := self._server(lambda server: server.jobs):
            job = self.draw.choice(server.jobs)
            outcome = self.draw.choice(["completed", "declined", "cancelled"])
            place = self._place(or_none=0.5)
            expect(
                self.session.release(server.id, self._request_id(job), location(place), outcome=outcome), 200
            )
            self.model.release(server, job, outcome, place)

    def request(self):
        self.requests += 1
        request_id = f"r{self.requests}"  # A ride may have the same id.
        response = self.session.request([self._place()], id=request_id)
        if code_of(response) == "no_server_available":
            assert not any(map(self.model.is_idle, self.model.servers.values()))
        else:
            server = self.model.servers[expect(response, 201)["server_id"]]
            assert self.model.may_take_a_job(server)
            server.jobs.append(request_id)

    def announce_an_end(self):
        """While a ride with a drop-off is aboard, the service keeps the end itself."""
        if server := self._server(lambda server: server.online and server.jobs):
            end = self._place()
            self.session.update(server.id, next_free={"location": [end], "at": self.model.now / SECOND + 10})
            job = server.jobs[0]
            if not isinstance(job, Ride) or job.status != "aboard" or job.dropoff is None:
                server.end = end

    def _add(self, server_id):
        """A server that was removed while busy comes back with its jobs."""
        server = self.model.servers.setdefault(server_id, Server(server_id, 0, 0))
        server.online = True
        server.paused = False
        server.seats = self.draw.choice([2, 4, 6])
        server.tags = self.draw.choice([[], ["ramp"]])
        self.model.report(server, self._place())
        body = {"seats": server.seats, "tags": server.tags, "paused": False}
        expect(self.session.put(server_id, [server.place], **body), 201)

    def report(self):
        """All but two servers report. Any of those that were removed come back."""
        reports = []
        for server_id in self.draw.sample(SERVER_IDS, len(SERVER_IDS) - 2):
            server = self.model.servers[server_id]
            if not server.online:
                self._add(server_id)
            self.model.report(server, self._place())
            reports.append({"id": server_id, "location": [server.place]})
        self.session.track(reports)

    def pause(self):
        """One server at most is paused at a time, so that the rest have work."""
        if server := self._server(lambda server: server.online and server.paused):
            self.model.pause(server, False)
        elif server := self._server(lambda server: server.online and server.rides):
            self.model.pause(server, True)
        if server:
            self.session.update(server.id, paused=server.paused)

    def remove(self):
        is_busy = self._sometimes(0.7)
        if server := self._server(lambda server: server.online and bool(server.jobs) == is_busy):
            expect(self.session.http.delete(self.session.server_path(server.id)), 204)
            self.model.remove(server)

    # Options and the clock.

    def _change_options(self, values):
        rules = {name: value for name, value in values.items() if name in RULES}
        options = {name: value for name, value in values.items() if name in OPTIONS}
        shown = self.session.change(rides=rules, **options)
        assert values.items() <= (shown | shown["rides"]).items()
        self.model.round = round(SECOND * shown["rides"]["round_seconds"])
        self.model.offer_time = round(SECOND * shown["rides"]["offer_seconds"])
        self.model.max_wait = round(SECOND * shown["rides"]["max_wait_seconds"])
        self.model.lookahead = round(SECOND * shown["lookahead_seconds"])
        self.model.max_age = round(SECOND * (shown["max_location_age_seconds"] or 0))

    def change_an_option(self):
        name, values = self.draw.choice(list((RULES | OPTIONS).items()))
        self._change_options({name: self.draw.choice(values)})
        self._set_clock(self.model.now)  # This fires the timers that have become overdue.

    def jump(self):
        self._set_clock(self.model.now + round(SECOND * self.draw.choice(JUMPS)))

    def _set_clock(self, until):
        model = self.model
        self.session.set_clock(until / SECOND)
        self._read_events()
        picks_at = defaultdict(list)
        for shown in self.unchecked:
            if shown["server_id"]:
                ride = model.rides[shown["id"]]
                assert ms(shown["expected_pickup_at"]) <= ride.deadline
                picks_at[ms(shown["offered_at"])].append((ride, model.servers[shown["server_id"]]))
        model.set_clock(until, picks_at)
        for ride in model.rides.values():
            if self.shown[ride.id]["status"] == "waiting":
                model.begin_to_wait(ride)

    # Checks.

    def _read_events(self):
        page = self.session.page(types="ride,stops", after=self.after, limit=1000)
        assert not page["more"]
        self.after = page["after"]
        for item in page["items"]:
            data = item["data"]
            if item["type"] == "ride":
                self.unchecked.append(data)
                self.shown[data["id"]] = data
            else:
                self.stops[data["server_id"]] = data["stops"]

    def _check_ride(self, shown, ride):
        assert (shown["status"], shown["version"], shown["server_id"]) == (
            ride.status,
            ride.version,
            ride.server_id,
        )
        assert (shown["pickup"], shown["dropoff"]) == (location(ride.pickup), location(ride.dropoff))
        assert (shown["pickup_at"] and ms(shown["pickup_at"]), shown["metadata"]) == (
            ride.pickup_at,
            ride.metadata,
        )
        assert shown["passed_over"] == list(ride.passed_over)
        expires_at = ms(shown["offer_expires_at"]) if shown["offer_expires_at"] else math.inf
        assert expires_at == (ride.offer_expires_at if ride.status == "offered" else math.inf)

    def _check_stops(self, shown, server):
        stops = [(stop["ride_id"], stop["action"], stop["location"]) for stop in shown]
        assert stops == [(ride_id, action, location(place)) for ride_id, action, place in server.stops]

    def _check_events(self):
        self._read_events()
        told = [(each["id"], each["version"], each["status"], each["server_id"]) for each in self.unchecked]
        assert by_ride(told) == by_ride(self.model.events)
        self.unchecked.clear()
        self.model.events.clear()
        for server in self.model.servers.values():
            self._check_stops(self.stops.get(server.id, []), server)

    def _check_servers(self):
        listed = {server["id"]: server for server in self.session.items("servers")}
        online = [server for server in self.model.servers.values() if server.online]
        assert listed.keys() == {server.id for server in online}
        for server in online:
            shown = listed[server.id]
            jobs = [shown[which] for which in ("request_id", "next_request_id") if shown[which]]
            assert jobs == [self._request_id(job) for job in server.jobs]
            assert (shown["location"], ms(shown["reported_at"])) == ([server.place], server.seen)
            assert (shown["paused"], shown["stale"]) == (server.paused, self.model.is_stale(server))
            assert (shown["next_free"] and shown["next_free"]["location"]) == location(server.end)

    def _check_what_is_stored(self):
        session = self.session
        rides = list(self.model.rides.values())
        for shown, ride in zip(session.rides(), rides, strict=True):
            self._check_ride(shown, ride)
        counts = session.get()["ride_counts"]
        assert Counter(counts) == Counter(ride.status for ride in rides)
        for status in counts:
            listed = [shown["id"] for shown in session.rides(status=status)]
            assert listed == [ride.id for ride in rides if ride.status == status]
        for server in self.model.servers.values():
            listed = [shown["id"] for shown in session.rides(server_id=server.id)]
            assert listed == [ride.id for ride in rides if ride.server_id == server.id]
            if server.online or server.jobs:
                self._check_stops(session.get(f"/servers/{server.id}/stops")["stops"], server)


def test_rides_follow_the_model(http):
    """The rounds' picks steer a walk, so the number of walks that reaches every situation depends on them."""
    reached = Counter()
    for seed in range(MOST_WALKS):
        Machine(http, seed, reached).walk()
        missing = sorted(situation for situation in SITUATIONS if not reached[situation])
        if not missing and seed + 1 >= FEWEST_WALKS:
            break
    assert not missing
