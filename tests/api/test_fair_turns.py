"""Of servers that are equally good, the one that has been idle longest goes."""

import pytest

from tests.support.data import fleet
from tests.support.http import Session, expect
from tests.support.roads import RIDER, SAME_BANK

WAYS_TO_ASK = {
    "alone": lambda session: session.assign(RIDER),
    "excluding": lambda session: session.assign(RIDER, exclude=["somebody else"]),
    "jointly": lambda session: session.jointly([{"location": RIDER}])[0],
    "by quote": lambda session: session.assign(RIDER, server_id=session.quote(RIDER)[0]["server_id"]),
    "by nearest quote": lambda session: session.assign(
        RIDER, server_id=session.quote(RIDER, order="nearest")[0]["server_id"]
    ),
}


def take_turns(session, ask, count):
    """The servers that go, when each is back at the rank before the next request."""
    sent = []
    for _ in range(count):
        assignment = ask(session)
        sent.append(assignment["server_id"])
        expect(session.release(assignment["server_id"], assignment["request_id"], SAME_BANK), 200)
    return sent


@pytest.mark.parametrize("way", WAYS_TO_ASK)
@pytest.mark.parametrize("options", [{"policy": "greedy"}, {"lookahead_seconds": 60}], ids=str)
def test_servers_at_one_place_take_turns(http, options, way):
    session = Session.create(http, fleet([SAME_BANK] * 3), manual_clock=0, **options)
    assert take_turns(session, WAYS_TO_ASK[way], 7) == ["s0", "s1", "s2"] * 2 + ["s0"]


@pytest.mark.parametrize("way", WAYS_TO_ASK)
def test_they_take_turns_by_road(routed_service, way):
    session = Session.create(routed_service.http, fleet([SAME_BANK] * 3), policy="greedy", router="local")
    assert take_turns(session, WAYS_TO_ASK[way], 7) == ["s0", "s1", "s2"] * 2 + ["s0"]


def test_the_order_is_that_of_coming_free_and_a_report_does_not_change_it(http):
    session = Session.create(http, fleet([SAME_BANK] * 3), policy="greedy", manual_clock=0)
    session.assign_all([RIDER] * 3)
    session.release("s2", "r2")
    session.put("newcomer", SAME_BANK)
    session.release("s0", "r0", outcome="declined")
    session.release("s1", "r1")
    session.track([{"id": "s2", "location": SAME_BANK}])
    assert [each["server_id"] for each in session.quote(RIDER)] == ["s2", "newcomer", "s0", "s1"]
    sent = session.jointly([{"location": RIDER}] * 2)
    assert {each["server_id"] for each in sent} == {"s2", "newcomer"}
