"""Moves as events: who is told what, and when."""

import numpy as np

from forematch.dispatch.rides import steadiness
from tests.support.rides import START, RideSession

DAY = 86_400


def town(http, places=(0, 0, 0), riders=6, **rules):
    """Yesterday's riders came from around 1,000, in the half hour from this time on."""
    samples = [{"location": [1000 + n], "time": START - DAY + 1800 * n / riders} for n in range(riders)]
    return RideSession.on_a_line(http, places, {"moves": "normal", **rules}, samples=samples)


def orders(session):
    return [
        (move["server_id"], move["to"][0]) for event in session.events("moves") for move in event["items"]
    ]


def ended(session):
    return [server_id for event in session.events("moves") for server_id in event["ended"]]


def test_an_order_comes_at_the_whole_minute_and_stands_until_its_server_arrives(http):
    session = town(http, [0])
    session.at(59)
    assert not orders(session)
    session.at(60)
    ((server_id, goal),) = orders(session)
    assert 1000 <= goal < 1006 and session.events("moves")[0]["items"][0]["distance"] == goal
    for minute, place in enumerate((200, 400, 700), start=2):
        session.track([{"id": server_id, "location": [place]}])
        session.at(60 * minute)
    assert len(session.events("moves")) == 1
    session.track([{"id": server_id, "location": [goal]}])
    session.at(300)
    assert (len(orders(session)), ended(session)) == (1, [server_id])


def test_an_offer_ends_an_order_in_silence_and_a_pause_with_a_word(http):
    session = town(http, [0, 0])
    session.at(60)
    assert {server_id for server_id, _ in orders(session)} == {"s0", "s1"}
    session.book("r", 0, server_id="s0")
    session.at(61)
    session.step("r", "accept", "s0")
    session.update("s1", paused=True)
    session.at(120)
    assert ended(session) == ["s1"]


def test_another_server_is_sent_in_place_of_one_that_keeps_ignoring_its_order(http):
    session = town(http, [0, -200], riders=0)
    session.book("r", 1000, max_distance=10, max_wait_seconds=3000)
    for minute in range(1, 4):
        session.at(60 * minute)
        session.track([{"id": "s1", "location": [-200 - 60 * minute * ("s1" not in dict(orders(session)))]}])
    session.at(240)
    assert "s0" in ended(session) and orders(session)[0] == ("s0", 1000) and ("s1", 1000) in orders(session)


def test_a_booking_draws_a_server_ahead_of_its_time(http):
    session = town(http, [0], riders=0)
    session.book("r", 1000, pickup_at=START + 1400, max_distance=100)
    session.at(60)
    assert orders(session) == [("s0", 1000)] and session.get("/moves")["items"][0]["to"] == [1000]


def test_orders_pause_when_nothing_happens_and_need_the_option(http):
    paused, off = town(http, riders=60), town(http, moves="off")
    for session in (paused, off):
        session.at(16 * 60)
    assert not orders(paused) and not orders(off)
    paused.track([{"id": "s0", "location": [1]}])
    off.change(rides={"moves": "high"})
    for session in (paused, off):
        session.at(17 * 60)
    assert orders(paused) and orders(off)


def test_an_order_is_given_up_only_after_the_moves_have_long_pointed_elsewhere():
    to_goals = np.array([[900.0, 0], [900, 0], [900, 0], [100, 0]])
    to_advised = np.array([[500.0, 400], [-500, 0], [np.nan, np.nan], [-500, 0]])
    doubts, nobody = np.zeros(4), np.zeros(4, bool)
    for _ in range(steadiness.MOST_DOUBTS - 1):
        are_sent, are_stopped, doubts = steadiness.decide(to_goals, to_advised, doubts, nobody)
        assert not are_sent.any() and not are_stopped.any()
    are_sent, are_stopped, _ = steadiness.decide(to_goals, to_advised, doubts, nobody)
    assert (np.flatnonzero(are_sent).tolist(), np.flatnonzero(are_stopped).tolist()) == ([1], [2])


def test_the_cost_of_an_order_settles_where_drivers_get_their_share():
    cost = steadiness.FIRST_COST_SECONDS
    for _ in range(200):
        given = round(5000 / cost)
        cost = steadiness.next_cost_seconds(cost, "normal", given, riders=100, servers=500)
    assert 44 <= given <= 48
