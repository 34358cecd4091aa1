"""Rides, changes to a session and pages of events, through both clients."""

from datetime import UTC, datetime
from itertools import islice

import pytest

from forematch.client import Conflict, InvalidInput, NotFound, OfferWithdrawn, Unavailable, WrongStatus
from tests.support.gateway import lose_reply, relay, reply
from tests.support.rides import START, RideSession, seconds


@pytest.fixture
def city(http):
    """The id of a session with s0 at 0 and s1 at 100, where a round comes each second."""
    return RideSession.on_a_line(http, [0, 100]).id


def standing(ride):
    return ride["status"], ride["server_id"]


def test_a_ride_is_declined_by_one_driver_and_completed_by_another(client, city):
    ride_id = client.book_ride(city, [10], [50], id="a/b ?", metadata={"rider": "Zoë"})["id"]
    client.set_clock(city, START + 1)
    assert standing(client.ride(city, ride_id)) == ("offered", "s0")
    assert standing(client.decline_ride(city, ride_id, "s0")) == ("waiting", None)
    client.set_clock(city, START + 2)
    assert standing(client.accept_ride(city, ride_id, "s1")) == ("accepted", "s1")
    assert [(stop["action"], stop["location"]) for stop in client.stops(city, "s1")] == [
        ("pickup", [10]),
        ("dropoff", [50]),
    ]
    assert client.pick_up_ride(city, ride_id, "s1")["status"] == "aboard"
    ride = client.drop_off_ride(city, ride_id, "s1", [55])

    assert (ride["status"], ride["metadata"]) == ("completed", {"rider": "Zoë"})
    assert client.server(city, "s1")["location"] == [55]
    assert client.session(city)["ride_counts"]["completed"] == 1
    events = list(islice(client.events(city, types=["ride"]), ride["version"]))
    assert events[-1].data == ride


def test_a_step_out_of_order_raises_with_the_ride(client, city):
    client.book_ride(city, [10], id="r")
    client.set_clock(city, START + 1)
    with pytest.raises(OfferWithdrawn) as withdrawn:
        client.accept_ride(city, "r", "s1")
    assert standing(withdrawn.value.ride) == ("offered", "s0")
    aboard = client.pick_up_ride(city, "r", "s0")
    with pytest.raises(WrongStatus) as too_late:
        client.cancel_ride(city, "r")
    assert too_late.value.ride == aboard
    assert isinstance(too_late.value, Conflict)
    with pytest.raises(NotFound):
        client.ride(city, "absent")


def test_a_booking_takes_every_option_and_rides_are_listed_by_filter(client, city):
    client.put_server(city, "s1", tags=["xl"], seats=6)
    options = {"seats": 5, "tags": ["xl"], "exclude": ["s0"], "max_distance": 500, "max_wait_seconds": 200}
    group = client.book_ride(city, [10], **options)
    later = client.book_ride(
        city, [20], pickup_at=datetime.fromtimestamp(START + 86_400, UTC), server_id="s0"
    )
    client.set_clock(city, START + 1)

    assert {name: group[name] for name in options} == options
    assert [ride["id"] for ride in client.rides(city)] == [group["id"], later["id"]]
    assert [ride["id"] for ride in client.rides(city, server_id="s1")] == [group["id"]]
    assert [seconds(ride["pickup_at"]) for ride in client.rides(city, status="scheduled")] == [86_400]


def test_a_change_to_a_ride_tells_none_from_left_out(client, city):
    client.book_ride(city, [10], [50], id="r", metadata={"bags": 2})
    changed = client.change_ride(city, "r", dropoff=None)
    assert (changed["dropoff"], changed["metadata"]) == (None, {"bags": 2})
    assert standing(client.change_ride(city, "r", server_id="s1")) == ("offered", "s1")


def test_a_change_to_a_session_tells_none_from_left_out(client, city):
    client.change_session(city, max_distance=70, ttl_seconds=600, rides={"offer_seconds": 5})
    changed = client.change_session(city, max_distance=None, rides={"max_wait_seconds": 60})
    assert (changed["max_distance"], changed["ttl_seconds"]) == (None, 600)
    assert changed["rides"] == {
        "round_seconds": 1,
        "offer_seconds": 5,
        "max_wait_seconds": 60,
        "moves": "off",
    }
    with pytest.raises(InvalidInput, match="policy"):
        client.change_session(city, policy="rs")


def test_a_cancellation_may_overtake_its_booking(client, city):
    assert client.cancel_ride(city, "r") == {"id": "r", "status": "cancelled"}
    assert client.book_ride(city, [10], id="r")["status"] == "cancelled"


def test_lost_replies_book_one_ride_and_take_each_step_once(connect, gateway, city):
    client = connect(gateway.url)
    gateway.faults += [lose_reply, relay, relay, lose_reply]
    ride_id = client.book_ride(city, [10])["id"]
    client.set_clock(city, START + 1)
    declined = client.decline_ride(city, ride_id, "s0")
    assert len(gateway.calls) == 5
    assert (declined["version"], declined["passed_over"]) == (3, ["s0"])
    assert list(client.rides(city)) == [declined]


def test_a_booking_that_fails_leaves_the_id_with_which_to_repeat_it(connect, gateway, city):
    gateway.faults += [reply(502, b"Bad gateway")]
    with pytest.raises(Unavailable) as caught:
        connect(gateway.url, deadline=0).book_ride(city, [10])
    assert caught.value.ids == [gateway.calls[0].body["id"]]


def test_pages_hold_the_same_events_as_the_stream(client, city):
    client.book_ride(city, [10], id="r")
    client.set_clock(city, START + 1)
    client.accept_ride(city, "r", "s0")
    kinds = ["ride", "stops"]
    first = client.event_page(city, types=kinds, limit=3)
    second = client.event_page(city, first.after, types=kinds)

    assert (first.more, second.more) == (True, False)
    assert [event.kind for event in first.items + second.items] == ["ride", "ride", "ride", "stops"]
    assert first.items + second.items == list(islice(client.events(city, types=kinds), 4))


def test_a_page_may_wait_for_longer_than_the_timeout(connect, service, client, city):
    after = client.session(city)["last_event_id"]
    impatient = connect(service.url, timeout=0.75, deadline=0)
    assert impatient.event_page(city, after, wait=1) == ([], after, False)
    with pytest.raises(InvalidInput, match="wait"):
        client.event_page(city, wait=float("inf"))
