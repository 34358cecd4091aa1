"""What a second worker can do to a ride between two calls of the first. The test plays one of the two."""

import math

import pytest

from forematch.dispatch.rides.waiting import request_for
from forematch.dispatch.sessions.changing import Changes
from forematch.store import state
from forematch.store.keys import REMINDERS_KEY
from forematch.store.outcomes import RideChanged
from forematch.store.reader import Reader
from forematch.store.rides import operations, timers
from forematch.store.rides.operations import Booking, Plan
from forematch.store.rides.reading import read_ride
from forematch.store.rides.records import Details
from forematch.store.rides.reminders import Reminders
from tests.support.direct import DirectSession, Store
from tests.support.processes import wait_until
from tests.support.rides import START, RideSession


@pytest.fixture
def store(shared_redis):
    """A second worker on the service's Redis. It has no alarms and follows no reminders."""
    opened = Store(shared_redis)
    yield opened
    opened.close()


def test_a_pickup_leaves_no_timer_behind_while_a_new_staleness_is_being_applied(http, store):
    session = RideSession.on_a_line(http, [0], rides={"offer_seconds": 0})
    session.book("first", 0, 10)
    session.at(1)
    session.step("first", "pickup", "s0")
    session.book("next", 10)
    session.at(2)
    changes = Changes(store.database, store.worker.writes)
    assert store.run(changes._try(Reader(store.database, session.id), {"max_location_age_seconds": 60}))
    session.step("next", "pickup", "s0")
    assert not store.client.exists(DirectSession(store, session.id).keys["timers"])
    session.at(1000)
    assert session.standing("next") == ("aboard", "s0")


def offer_as_a_round_would(store, session, ride):
    request = request_for(ride, 1000 * (START + 100), passed_over=())
    return store.run(store.worker.assigner.one(session.id, request))


def test_a_round_under_way_does_not_ask_a_silent_server_that_has_declined_meanwhile(http, store):
    session = RideSession.on_a_line(http, [0])
    session.book("r", 0)
    session.at(30)
    as_read = store.run(read_ride(Reader(store.database, session.id), "r"))
    assert session.step("r", "decline", "s0")["version"] == as_read.version
    assert isinstance(offer_as_a_round_would(store, session, as_read), RideChanged)
    assert session.standing("r") == ("waiting", None)


def test_a_round_under_way_does_not_offer_the_namesake_of_its_ride_in_a_session_made_again(http, store):
    session = RideSession.on_a_line(http, [0])
    session.book("r", 0)
    as_read = store.run(read_ride(Reader(store.database, session.id), "r"))
    session.delete()
    session = RideSession.on_a_line(http, [0], id=session.id)
    session.step("r", "cancel")
    assert session.book("r", 0)["version"] == as_read.version
    assert isinstance(offer_as_a_round_would(store, session, as_read), RideChanged)


def test_a_jump_that_was_cut_short_puts_off_no_later_round(http, store):
    session = RideSession.on_a_line(http, [{"location": [0], "paused": True}])
    session.book("r", 0)
    inside = DirectSession(store, session.id)
    (claim,) = inside.apply(timers.set_clock(START + 600))
    inside.apply(timers.finish(claim, useful_at_ms=1000 * (START + 601)))
    session.update("s0", paused=False)
    session.at(5)
    assert session.standing("r") == ("offered", "s0")


def book_and_remind(store, session, max_wait_ms):
    booking = Booking("r", Plan([0.0], None, math.inf, Details()), b"", max_wait_ms)
    DirectSession(store, session.id).apply(operations.book(booking, most_open_rides=1))
    store.run(Reminders(store.database).add(session.id, due_in_ms=0))


def test_a_session_that_waits_for_its_plan_holds_up_no_other_sessions_reminders(http, store):
    options = {"manual_clock": None, "rides": {"round_seconds": 0.01}, "samples": [[0]]}
    held = RideSession.on_a_line(http, [0], policy="guided", replanning="blocking", **options)
    inside = DirectSession(store, held.id)
    being_planned = inside.ledger._replace(plan_due=0, lease_until=2**50)
    store.client.hset(inside.keys["state"], "ledger", state.pack(being_planned))
    book_and_remind(store, held, max_wait_ms=600_000)

    def is_being_looked_at():
        """A reminder that has been taken up is due later than its name says."""
        reminders = store.client.zrange(REMINDERS_KEY, 0, -1, withscores=True)
        own = [(name.split()[0], due_at) for name, due_at in reminders if name.endswith(held.id.encode())]
        return any(int(first_due_at) < due_at for first_due_at, due_at in own)

    wait_until(is_being_looked_at, "the service to take up the reminder")
    other = RideSession.on_a_line(http, [900], manual_clock=None)
    book_and_remind(store, other, max_wait_ms=1)
    wait_until(lambda: other.ride("r")["status"] == "unserved", "the other session's timer")
    assert held.ride("r")["status"] == "waiting"
    held.delete()
