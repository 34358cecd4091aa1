"""Runs concurrent clients on new sessions, and then checks all that they were told."""

import random
import threading
import time
import uuid
from collections import Counter
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import count, cycle
from typing import NamedTuple

import httpx
from redis.crc import key_slot

from tests.faults.backend import SPEED, Backend, LastCaller
from tests.faults.caller import PATIENCE_SECONDS
from tests.faults.checker import violations
from tests.faults.clients import UNFED, Client
from tests.faults.history import History, State
from tests.faults.ride_checker import AWAITING_A_TIMER, ride_violations
from tests.faults.ride_history import RideHistory, RideState
from tests.faults.tracker import TRACKED, Tracker
from tests.support.data import fleet, lat_lon
from tests.support.http import Session, expect
from tests.support.processes import wait_until
from tests.support.rides import RideSession
from tests.support.town import at

SERVERS = 300
PARKED = 500  # Two degrees north of every request.
LOOKAHEAD_SECONDS = {"guided": 600}  # Sessions of other policies are told of jobs' ends all the same.
TIMERS_PATIENCE_SECONDS = 90  # Far more than a dead worker's reminders and claims take to fall due.


class Pace(NamedTuple):
    """How a load's work is spread over time."""

    ride_rules: dict
    drivers: int  # In each session with rides.
    rides_a_wave: int  # What a backend books before it looks for offers.
    seconds_between_feeds: float


# Timers are short, since a run ends only when all have fired.
QUICK = Pace(
    {"round_seconds": 0.1, "offer_seconds": 0.5, "max_wait_seconds": 1},
    drivers=40,
    rides_a_wave=4,
    seconds_between_feeds=0.02,
)


def _in_city(draw):
    return {"lat": draw.gauss(48.14, 0.03), "lon": draw.gauss(11.54, 0.05)}


def _in_town(draw):
    """Where the router has roads. Places are rounded there, but no two of a server's may be equal."""
    place = at(draw.uniform(0, 19), draw.uniform(0, 15))
    return place | {"lat": place["lat"] + draw.random() / 1e6}


def id_in_the_slot_of(key):
    """A new id for a session that Redis Cluster would keep with this key."""
    stem = uuid.uuid4().hex
    slot = key_slot(key.encode())
    names = (f"{stem}-{number}" for number in count())
    return next(name for name in names if key_slot(name.encode()) == slot)


class _Patient(httpx.HTTPTransport):
    """Retries, since a slow machine can outlast the short timeouts with which faults are staged."""

    def handle_request(self, request):
        def attempt():
            response = httpx.HTTPTransport.handle_request(self, request)
            response.read()
            return response.status_code not in (429, 503) and response

        request.headers["connection"] = "close"  # So that the calls go to every worker.
        return wait_until(attempt, f"a final answer to {request}", PATIENCE_SECONDS)


def _results(session, requests):
    """None if any has to be sent again."""
    answer = session.http.post("/requests/batch", json={"session_id": session.id, "requests": requests})
    results = expect(answer, 200)["results"]
    return None if any(result.get("status") in (429, 503) for result in results) else results


class Load:
    """The clients run for the length of a `with` block.

    Each policy has a session for `clients`, who make plain requests. `backends` book rides in sessions of
    their own, which take the policies in turn.
    """

    pace = QUICK

    def __init__(
        self, service, seed=0, policies=("guided",), clients=4, backends=1, tracked=False, **options
    ):
        self.service, self.seed = service, seed
        self.stopping, self.latest = threading.Event(), {}
        self.sessions, self.histories = [], {}
        self.ride_sessions = []
        self._abandoned = []  # More sessions with rides, which no client calls.
        self._http = httpx.Client(base_url=service.url, timeout=PATIENCE_SECONDS, transport=_Patient())
        self.place, draw = _in_town if "router" in options else _in_city, random.Random(seed)

        def places(how_many):
            return [self.place(draw) for _ in range(how_many)]

        lat, lon = (round(degrees) for degrees in self.place(draw).values())
        self.parked = fleet(lat_lon([[lat + 2, lon + n / 1000] for n in range(PARKED)]), "parked ")
        for policy in policies:
            servers = [server | {"tags": [UNFED]} for server in fleet(places(SERVERS))]
            servers += fleet(places(TRACKED), "t") + self.parked if tracked else []
            own = {"policy": policy, "seed": seed, "lookahead_seconds": LOOKAHEAD_SECONDS.get(policy, 0)}
            session = self._create({"servers": servers, "samples": places(SERVERS)} | own | options)
            self.sessions.append(session)
            self.histories[session.id] = History({server["id"]: server["location"] for server in servers})
        turns = zip(range(clients), cycle(self.sessions), cycle(policies), strict=False)
        self._clients = [Client(self, session, f"c{n}", policy) for n, session, policy in turns]
        self._trackers = [Tracker(self, each, f"t{n}") for n, each in enumerate(self.sessions) if tracked]

        for policy, beside in zip(policies[:backends], self.sessions, strict=False):
            own = {"policy": policy, "seed": seed, "speed": SPEED, "rides": self.pace.ride_rules}
            own["id"] = id_in_the_slot_of(beside.id)  # So that a fault of one's shard strikes both.
            if "router" in options:
                own["time_factor"] = 0.01
            session = self._create(
                {"servers": fleet(places(self.pace.drivers)), "samples": places(self.pace.drivers)}
                | own
                | options
            )
            self.ride_sessions.append(session)
            self.histories[session.id] = RideHistory()
        turns = zip(range(backends), cycle(self.ride_sessions), strict=False)
        self._clients += [Backend(self, session, f"b{n}") for n, session in turns]

    def _create(self, body):
        body = {"id": uuid.uuid4().hex} | body
        self._http.post("/sessions", json=body).raise_for_status()
        return RideSession(self.service.http, body["id"])

    def has_too_few_rides(self):
        """Whether plain requests should wait, for rides to keep their share of the load."""
        return False

    @contextmanager
    def abandoning_rides(self):
        """Book rides that only timers can end, for a fault to strike at once. Gives the caller's port."""
        servers = fleet([self.place(random.Random(self.seed))])
        session = self._create({"servers": servers, "policy": "greedy", "speed": SPEED})
        self._abandoned.append(session)
        self.histories[session.id] = RideHistory()
        caller = LastCaller(self, session, "last")
        with closing(caller.connection):
            yield caller.set_timers()

    @property
    def tally(self):
        return sum((Counter(dict(each.tally)) for each in self._clients + self._trackers), Counter())

    def advance(self, requests=5):
        """Wait until every client has had answers to this many more requests or bookings."""
        for client, goal in [(client, client.tally[client.counted] + requests) for client in self._clients]:
            wait_until(partial(client.is_past, goal), "the clients to get answers", PATIENCE_SECONDS + 10)
        surprises = [surprise for history in self.histories.values() for surprise in history.surprises]
        assert not surprises, surprises

    def reach(self, *kinds):
        """Go on until each of these has happened."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while missing := [kind for kind in kinds if not self.tally[kind]]:
            assert time.monotonic() < deadline, f"There were no {missing}"
            self.advance(1)

    def await_refusal(self, *codes):
        """Wait until a client next gets one of these problems."""
        before = sum(self.tally[code] for code in codes)
        wait_until(lambda: sum(self.tally[code] for code in codes) > before, f"a client to get {codes}")

    def violations(self):
        found = []
        for session in self.sessions:
            found += violations(self.histories[session.id], State.read(Session(self._http, session.id)))
        for session in self.ride_sessions + self._abandoned:
            found += ride_violations(self.histories[session.id], self.ride_state(session))
        return found

    def ride_counts(self, session):
        return Session(self._http, session.id).get()["ride_counts"]

    def ride_state(self, session):
        """What a session holds once its timers have fired. Reads set no alarm, and so wake no worker."""

        def has_no_timers():
            counts = self.ride_counts(session)
            return not any(counts[status] for status in AWAITING_A_TIMER)

        with suppress(TimeoutError):  # The checker then names the rides.
            wait_until(has_no_timers, "the timers to fire", TIMERS_PATIENCE_SECONDS, pause=0.1)
        return RideState.read(RideSession(self._http, session.id))

    def overlooked(self):
        """Free servers that a request at their very place does not get. This takes all the others."""
        found = []
        for session in (Session(self._http, each.id) for each in self.sessions):
            free = [
                each for each in session.items("servers") if each["status"] == "free" and not each["paused"]
            ]
            for first in range(0, len(free), 100):
                some = free[first : first + 100]
                requests = [
                    {"id": each["id"], "location": each["location"], "max_distance": 0} for each in some
                ]
                results = zip(some, wait_until(partial(_results, session, requests)), strict=True)
                found += [f"overlooked: {server['id']}: {got}" for server, got in results if "code" in got]
        return found

    def start(self):
        for client in self._clients + self._trackers:
            client.start()
        self.advance()
        return self

    def stop(self):
        self.stopping.set()
        for client in self._clients + self._trackers:
            client.join()

    __enter__ = start

    def __exit__(self, kind, *_):
        if kind:
            self.stopping.set()
            return
        self.advance()
        self.stop()
        wait_until(lambda: self.service.answers("/readyz"), "the service to be ready")
        found = self.violations() + (self.overlooked() if self._trackers else [])
        assert not found, f"{len(found)} violations, such as {found[:5]}"
