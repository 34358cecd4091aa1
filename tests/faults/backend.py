"""A client that books rides, and plays their riders, their drivers and a dispatcher."""

import time
from itertools import cycle

from tests.faults.caller import Caller
from tests.faults.ride_history import Told

SPEED = 100_000  # In metres a second, so that any driver can reach any rider well within the longest wait.
PAUSE_SECONDS = 0.05
UNHEARD_OF = ["submarine"]  # No server has these tags.
OUT_OF_ORDER = 409
RIDE_SITUATIONS = (
    "dropoffs",
    "offers declined",
    "offers ignored",
    "hand-overs",
    "amendments",
    "cancellations",
)


class Backend(Caller):
    """It books a wave of rides, and answers the offers that earlier waves have had.

    A timer or a fault may come between an offer and its answer, so any step may be refused as out of order.
    """

    counted = "rides"

    def __init__(self, load, session, name):
        super().__init__(load, session, name)
        self._ignored = set()  # The request ids of offers that are left to run out.
        self._aboard = []  # Their servers may be given next jobs until the next wave.
        bookings = [self._book_now] * 12 + [self._book_twice, self._book_and_hang_up, self._book_and_cancel]
        bookings += [self._book_ahead, self._book_in_vain, self._cancel_and_book]
        answers = [self._drive] * 6 + [self._drop_off_at_once] * 6 + [self._release, self._amend]
        answers += [self._decline, self._ignore, self._hand_over, self._cancel, self._pause, self._leave]
        self._bookings = cycle(self.random.sample(bookings, len(bookings)))
        self._answers = cycle(self.random.sample(answers, len(answers)))

    def act(self):
        for _ in range(self.load.pace.rides_a_wave):
            next(self._bookings)()
        time.sleep(PAUSE_SECONDS)
        aboard = self._aboard
        self._aboard = []
        for ride in self._own_offers():
            next(self._answers)(ride)
        for ride in aboard:
            self._step(ride, "dropoff")

    def _own_offers(self):
        offered = self.call("GET", self.session.path + "/rides?status=offered&limit=1000")["items"]
        self._ignored &= {ride["request_id"] for ride in offered}
        own = [ride for ride in offered if ride["id"].startswith(f"{self.name}-")]
        return [ride for ride in own if ride["request_id"] not in self._ignored]

    def _new_booking(self, **fields):
        self.tally["rides"] += 1
        ride_id = f"{self.name}-{self.tally['rides']}"
        self.history.sent.add(ride_id)
        return {"id": ride_id, "pickup": self.place(), "dropoff": self.place(), **fields}

    def _book(self, booking):
        ride = self.call("POST", self.session.path + "/rides", booking)
        self.history.told.append(Told("book", None, ride))
        return ride

    def _book_now(self):
        self._book(self._new_booking())

    def _book_twice(self):
        booking = self._new_booking()
        self._book(booking)
        self._book(booking)

    def _book_and_hang_up(self):
        booking = self._new_booking()
        self.hang_up("POST", self.session.path + "/rides", booking)
        self._book(booking)

    def _book_and_cancel(self):
        """The cancellation races with the ride's first round."""
        self._cancel(self._book(self._new_booking()))

    def _book_ahead(self):
        self._book(self._new_booking(pickup_at=time.time() + 0.3))

    def _book_in_vain(self):
        """It is scheduled, begins to wait and is unserved, all by timers."""
        self._book(self._new_booking(pickup_at=time.time() + 0.4, max_wait_seconds=0.2, tags=UNHEARD_OF))

    def _cancel_and_book(self):
        booking = self._new_booking()
        self.call("POST", self.session.ride_path(booking["id"]) + "/cancel")
        self.history.cancelled_first.add(booking["id"])
        self._book(booking)

    def _try(self, call, server_id, method, path, body):
        """Returns whether the call was in order."""
        answer = self.call(method, path, body, final=(200, OUT_OF_ORDER))
        if "code" in answer:
            self.tally[answer["code"]] += 1
            return False
        self.history.told.append(Told(call, server_id, answer))
        return True

    def _step(self, ride, step):
        path = f"{self.session.ride_path(ride['id'])}/{step}"
        is_taken = self._try(step, ride["server_id"], "POST", path, {"server_id": ride["server_id"]})
        self.tally["dropoffs"] += is_taken and step == "dropoff"
        return is_taken

    def _drive(self, ride):
        if self._step(ride, "accept") and self._step(ride, "pickup"):
            self._aboard.append(ride)

    def _drop_off_at_once(self, ride):
        self._step(ride, "dropoff")

    def _release(self, ride):
        body = {"request_id": ride["request_id"], "outcome": self.random.choice(["completed", "cancelled"])}
        # A failover may have undone the offer, since reads do not wait for replicas.
        self.call(
            "POST", self.session.server_path(ride["server_id"]) + "/release", body, final=(200, 404, 409)
        )

    def _amend(self, ride):
        change = {"dropoff": self.place(), "metadata": {"offer": ride["request_id"]}}
        self.tally["amendments"] += self._try(
            "amend", None, "PATCH", self.session.ride_path(ride["id"]), change
        )
        self._drive(ride)

    def _decline(self, ride):
        self.tally["offers declined"] += self._step(ride, "decline")

    def _ignore(self, ride):
        self._ignored.add(ride["request_id"])
        self.tally["offers ignored"] += 1

    def _hand_over(self, ride):
        other = f"s{self.random.randrange(self.load.pace.drivers)}"
        self.history.handed_to[ride["id"]].add(other)
        self._step(ride, "accept")
        path = self.session.ride_path(ride["id"])
        self.tally["hand-overs"] += self._try("hand over", other, "PATCH", path, {"server_id": other})
        self._step(ride, "dropoff")  # The first driver has not heard.

    def _cancel(self, ride):
        path = self.session.ride_path(ride["id"]) + "/cancel"
        self.tally["cancellations"] += self._try("cancel", None, "POST", path, None)

    def _pause(self, ride):
        path = self.session.server_path(ride["server_id"])
        for paused in (True, False):
            self.call("PUT", path, {"location": self.place(), "paused": paused})

    def _leave(self, ride):
        path = self.session.server_path(ride["server_id"])
        self._step(ride, "accept")
        self.call("DELETE", path, final=(204, 404))  # A retry finds it gone.
        self.call("PUT", path, {"location": self.place(), "paused": False})


class LastCaller(Backend):
    """Sets a timer of each kind in a session that has had none, and never calls again."""

    def set_timers(self):
        """Returns the port from which it called. Its connection stays open, to show which worker answered."""
        self.call("PATCH", self.session.path, {"rides": self.load.pace.ride_rules | {"moves": "off"}})
        self._book_in_vain()
        self._book_now()
        return self.connection.sock.getsockname()[1]
