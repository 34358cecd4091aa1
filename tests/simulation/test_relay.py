"""What a relay tells its session and its drivers, on a line, at one unit a second."""

from forematch.files import Trip
from forematch.simulation._relay import Book, Relay, ReportPositions, SetClock, TakeStep
from forematch.simulation.live import LiveFleet

LAST_TRIP = Trip(3000, 3100, [0], [0])  # It keeps the day going.


def relayed(trips, has_moves=False, **habits):
    fleet = LiveFleet([*trips, LAST_TRIP], 1.0, servers={"s1": [0], "s2": [0]}, patience=300, **habits)
    return fleet, Relay(fleet, clock=-1, has_moves=has_moves)


def news_until(fleet, relay, time):
    """The calls of each step that has any, but for those that set the clock."""
    found = {}
    while fleet.step(time):
        if calls := relay.calls():
            found[fleet.now] = [call for call in calls if not isinstance(call, SetClock)]
    return found


def stops(server_id, *ride_ids):
    listed = [{"ride_id": each, "action": action} for each in ride_ids for action in ("pickup", "dropoff")]
    return {"server_id": server_id, "stops": listed}


def at(server_id, place):
    return ReportPositions([{"id": server_id, "location": [place]}])


def test_news_comes_before_its_round_and_the_clock_is_set_once_between_rounds():
    fleet, relay = relayed([Trip(4, 104, [30], [130])])
    fleet.step()
    booking = Book({"id": "r1", "pickup": [30], "dropoff": [130], "max_wait_seconds": 294.01})
    assert relay.calls() == [SetClock(9.99), booking, SetClock(19.99)]
    fleet.step()
    assert relay.calls() == [SetClock(29.99)]


def test_a_driver_makes_each_stop_once_and_quiet_minutes_cost_no_call():
    fleet, relay = relayed([Trip(10, 110, [30], [130])])
    news_until(fleet, relay, 10)
    relay.hear("stops", stops("s1", "r1"))
    relay.hear("stops", stops("s1", "r1", "a visitor's"))
    assert news_until(fleet, relay, 2900) == {
        60: [TakeStep("r1", "pickup", "s1"), at("s1", 50)],
        120: [at("s1", 110)],
        180: [TakeStep("r1", "dropoff", "s1")],
    }
    assert fleet.pickups == [30]


def test_a_driver_waits_at_a_bookings_pickup_until_its_time():
    fleet, relay = relayed([Trip(0, 100, [0], [0]), Trip(150, 250, [30], [130])], book_ahead=1, notice=200)
    _, second = news_until(fleet, relay, 0)[0]
    assert second == Book({"id": "r2", "pickup": [30], "dropoff": [130], "pickup_at": 150})
    relay.hear("stops", stops("s1", "r2"))
    news = news_until(fleet, relay, 180)
    assert news[60] == news[120] == [at("s1", 30)]
    assert (news[140], news[150]) == ([], [TakeStep("r2", "pickup", "s1")])


def test_an_order_stands_until_it_is_ended_or_an_offer_comes():
    fleet, relay = relayed([Trip(0, 100, [0], [0])], has_moves=True, decline=1)
    news_until(fleet, relay, 0)
    relay.hear("moves", {"items": [{"server_id": "s1", "to": [500]}], "ended": []})
    relay.hear("moves", {"items": [{"server_id": "s2", "to": [-500]}], "ended": []})
    [feed] = news_until(fleet, relay, 10)[10]
    assert feed.positions == [{"id": "s1", "location": [10]}, {"id": "s2", "location": [-10]}]
    relay.hear("moves", {"items": [], "ended": ["s2"]})
    assert news_until(fleet, relay, 20) == {20: [at("s1", 20)]}
    relay.hear("ride", {"id": "r1", "status": "offered", "server_id": "s1"})
    assert news_until(fleet, relay, 30) == {30: [TakeStep("r1", "decline", "s1")]}
