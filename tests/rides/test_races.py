"""What a second worker can do to a ride between two calls of the first. The test plays one of the two."""

import pytest

from forematch.dispatch.sessions.changing import Changes
from forematch.store.reader import Reader
from tests.support.direct import DirectSession, Store
from tests.support.rides import RideSession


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
