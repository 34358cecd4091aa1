"""A session of rides on the generated town: riders who book, and drivers who act on its events.

Drivers take each step as soon as they hear of the one before, so the load is as high as the service allows.
"""

import time
from collections import deque
from dataclasses import dataclass
from functools import partial

import gevent
from load_calls import call
from load_fleet import DEMAND, SUPPLY, new_session_id, place, town_session
from load_verdict import count_request, report_fault

MOST_OPEN = 0.5  # Rides, as a share of the fleet.
DECLINED_ONCE_IN = 5  # Rides. Only the first offer of such a ride is declined.
READ_EVERY_SECONDS = 0.05
IDLE_SECONDS = 0.01
EVENTS_A_PAGE = 1000
MAX_WAIT_SECONDS = 86_400  # So that even a small fleet can reach every rider in time.
NEXT_STEP = {"offered": "accept", "accepted": "pickup", "aboard": "dropoff"}
ENDED = ("completed", "cancelled", "unserved")


@dataclass
class OpenRide:
    """What this process knows of a ride that it has booked, and has not yet heard the end of."""

    is_to_be_declined: bool
    heard_version: int = 0  # In an event.
    answered_version: int = 0  # The highest in an answer to a call.
    server_id: str | None = None
    declined_by: str | None = None


class RideSession:
    """Books rides and drives them, and holds each event and answer to what came before."""

    def __init__(self, environment):
        self.environment = environment
        self.options = environment.parsed_options
        self.id = new_session_id()
        self.path = f"/sessions/{self.id}"
        self.in_flight = 0  # It is never replaced during a run, so no call has to be waited for.
        self.assigned = 0  # Offers, each of which is an assignment.
        self._booked = 0
        self._open = {}
        self._calls_due = deque()  # Each takes a client, and says whether it got a right answer.
        self._after = 0
        self._is_reading = False
        self._next_read_at = 0.0

    def definition(self):
        places = {f"s{number}": place(SUPPLY) for number in range(self.options.fleet_size)}
        rules = {"round_seconds": self.options.round_seconds, "max_wait_seconds": MAX_WAIT_SECONDS}
        return town_session(self.id, self.options.policy, places) | {"rides": rules}

    def work(self, client):
        """One user's turn. Drivers go before new riders, so that offers do not run out."""
        if not self._is_reading and time.monotonic() >= self._next_read_at:
            self._read_events(client)
        elif self._calls_due:
            due = self._calls_due.popleft()
            if not due(client):
                self._calls_due.append(due)
        elif len(self._open) < MOST_OPEN * self.options.fleet_size:
            self._add_rider()
        else:
            gevent.sleep(IDLE_SECONDS)

    def finish(self, client):
        """A ride's latest events could be missing with no later one to show it, but its answers do."""
        if self._open and self._read_events(client):
            for ride_id, known in self._open.items():
                if known.answered_version > known.heard_version:
                    self._fault(ride_id, f"has no event for version {known.answered_version}")

    def _fault(self, ride_id, text):
        report_fault(self.environment, f"Ride {ride_id} of {self.id} {text}")

    def _call(self, client, method, tail, name, body, judge):
        name = f"/sessions/{{id}}{name}"
        return call(client, self.options, method, self.path + tail, body, name=name, judge=judge)

    def _note_answer(self, ride):
        if known := self._open.get(ride["id"]):
            known.answered_version = max(known.answered_version, ride["version"])

    def _add_rider(self):
        self._booked += 1
        booking = {"id": f"r{self._booked}", "pickup": place(DEMAND), "dropoff": place(SUPPLY)}
        self._open[booking["id"]] = OpenRide(is_to_be_declined=self._booked % DECLINED_ONCE_IN == 0)
        self._calls_due.append(partial(self._book, booking))
        count_request(self.environment)

    def _book(self, booking, client):
        def judge(answer):
            if answer.status not in (200, 201):
                return False
            self._note_answer(answer.body)
            return True

        return self._call(client, "POST", "/rides", "/rides", booking, judge)

    def _take_step(self, ride, step, server_id, client):
        """`ride` is as the event showed it on which the driver acts. It may name another driver."""

        def judge(answer):
            is_holder = server_id == ride["server_id"]
            if answer.body.get("code") == "offer_withdrawn":
                return not is_holder or answer.body["ride"]["version"] > ride["version"]
            if answer.status != 200:
                return False
            self._note_answer(answer.body)
            if not is_holder:
                self._fault(ride["id"], f"had two drivers: {server_id} accepted {ride['server_id']}'s offer")
            return True

        tail = f"/rides/{ride['id']}/{step}"
        return self._call(client, "POST", tail, f"/rides/{{id}}/{step}", {"server_id": server_id}, judge)

    def _read_events(self, client):
        """Reads all that are new, and says whether it could. Only one user reads at a time."""
        has_more = True

        def judge(answer):
            nonlocal has_more
            if answer.status != 200:
                return False
            self._after = answer.body["after"]
            has_more = answer.body["more"]
            for event in answer.body["items"]:
                self._hear(event)
            return True

        self._is_reading = True
        try:
            while has_more:
                tail = f"/events/page?types=ride&limit={EVENTS_A_PAGE}&after={self._after}"
                if not self._call(client, "GET", tail, "/events/page", None, judge):
                    return False
            return True
        finally:
            self._is_reading = False
            self._next_read_at = time.monotonic() + READ_EVERY_SECONDS

    def _hear(self, event):
        if event["type"] == "gap":
            report_fault(self.environment, f"The events of {self.id} have a gap: {event['data']['reason']}")
            return
        ride = event["data"]
        known = self._open.get(ride["id"])
        if known is None:
            self._fault(ride["id"], "had an event while it was not open")
            return
        self._check(ride, known)
        known.heard_version = ride["version"]
        known.server_id = ride["server_id"]
        self.assigned += ride["status"] == "offered"
        if ride["status"] in ENDED:
            del self._open[ride["id"]]
        elif ride["status"] in NEXT_STEP:
            self._act_on(ride, known)

    def _check(self, ride, known):
        if ride["version"] != known.heard_version + 1:
            self._fault(ride["id"], f"went from version {known.heard_version} to {ride['version']}")
        # Nobody hands a ride over here, so it waits between any two of its drivers.
        if known.server_id and ride["server_id"] not in (None, known.server_id):
            self._fault(ride["id"], f"had two drivers: it went from {known.server_id} to {ride['server_id']}")

    def _act_on(self, ride, known):
        step = NEXT_STEP[ride["status"]]
        if step == "accept" and known.is_to_be_declined and not ride["passed_over"]:
            step = "decline"
            known.declined_by = ride["server_id"]
        elif step == "accept" and known.declined_by not in (None, ride["server_id"]):
            # The driver who declined thinks again, now that another has the offer. That must be refused.
            self._calls_due.append(partial(self._take_step, ride, step, known.declined_by))
        self._calls_due.append(partial(self._take_step, ride, step, ride["server_id"]))
