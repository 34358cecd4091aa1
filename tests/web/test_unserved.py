"""The console never sends a server to a known request without that request's id, tags and limits."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.http import Session
from tests.support.http import expect as answered
from tests.support.processes import Forematch, wait_until

RAMP = "<b>ramp</b>, wide"
RIDER = "<img src=x onerror=alert(1)>/é?#%41"
PLACE = [50.123456789, 20]
NEEDS = {"tags": [RAMP], "max_distance": 45, "max_eta": 40, "exclude": ["declined"]}
SERVERS = [
    {"id": "plain", "location": [50, 10]},
    {"id": "declined", "location": [60, 10], "tags": [RAMP]},
    {"id": "slow", "location": [50, 62], "tags": [RAMP]},
    {"id": "far", "location": [0, 0], "tags": [RAMP]},
    {"id": "van", "location": [70, 20], "tags": [RAMP], "paused": True},
    {"id": "bus", "location": [80, 20], "tags": [RAMP], "paused": True},
]


@pytest.fixture
def session(http):
    """Its rider was refused, and `van` and `bus` have since come on duty."""
    session = Session.create(http, SERVERS, policy="greedy", speed=1)
    answered(session.request(PLACE, id=RIDER, **NEEDS), 409)
    for server_id in ("van", "bus"):
        session.update(server_id, paused=False)
    return session


@pytest.fixture
def card(page):
    return page.locator(".inspector")


def send_buttons(card):
    return card.get_by_role("button", name="Send")


def offered(card):
    return card.locator(".offers td:first-child")


def quote_rider(dashboard, card):
    dashboard.find(RIDER)
    dashboard.press("Quote this place")
    expect(offered(card)).to_have_text(["van", "bus"])


def press_after(change, button):
    """Presses a button as it is now, but only once `change` has been made, before the page can show that."""
    button.evaluate("(button) => { window.pressLate = button.onclick; }")
    change()
    button.page.evaluate("pressLate({ detail: 1 })")


def test_a_request_is_shown_quoted_and_sent_with_all_its_needs(dashboard, page, card, service, session):
    dashboard.watch(service, session)
    x, y = np.mean(wait_until(lambda: dashboard.pixels("bad")), axis=0).tolist()
    page.locator(".area").click(position={"x": x, "y": y})
    expect(card.locator("h2 bdi")).to_have_text(RIDER)
    expect(card.locator(".state")).to_have_text("UnservedOnly servers that it excludes could go.")
    shown = {"Tags": RAMP, "Longest wait": "40 s", "Longest pickup": "45", "Excludes": "declined"}
    for term, value in shown.items():
        expect(dashboard.figure(term, "inspector")).to_have_text(value)

    card.get_by_role("button", name="Quote this place").dblclick()
    expect(offered(card)).to_have_text(["van", "bus"])
    session.update("van", paused=True)
    dashboard.press("Quote again")
    expect(offered(card)).to_have_text(["bus"])
    card.get_by_role("button", name="Send bus").dblclick()
    expect(card.locator(".badge")).to_have_text("Open")
    expect(send_buttons(card)).to_have_count(0)
    assert sum(url.endswith("/requests") for url in dashboard.urls) == 1

    retried = answered(session.request(PLACE, id=RIDER, **NEEDS), 200)
    assert (retried["server_id"], retried["location"]) == ("bus", PLACE)
    assert session.get()["assigned"] == 1

    page.keyboard.press("Escape")
    page.locator(".area").click(position={"x": x, "y": y})  # Now the end of its pickup.
    expect(dashboard.figure("Server", "inspector")).to_have_text("bus")


def test_an_open_card_keeps_up_with_retries(dashboard, card, service, session):
    dashboard.watch(service, session)
    quote_rider(dashboard, card)
    stricter = NEEDS | {"tags": [RAMP, "oxygen"]}
    press_after(lambda: answered(session.request(PLACE, id=RIDER, **stricter), 409), send_buttons(card).first)
    expect(card.get_by_role("alert")).to_have_text("Nobody was sent. The quote was for an earlier try.")
    expect(dashboard.figure("Tags", "inspector").get_by_role("listitem")).to_have_text([RAMP, "oxygen"])
    expect(card.locator(".state")).to_contain_text("No available server had all of its tags.")
    expect(send_buttons(card)).to_have_count(0)
    assert session.get()["assigned"] == 0

    session.update("bus", tags=stricter["tags"])
    dashboard.press("Quote again")
    expect(offered(card)).to_have_text(["bus"])
    session.assign(PLACE, id=RIDER, **NEEDS)
    expect(dashboard.figure("Server", "inspector")).to_have_text("van")
    expect(send_buttons(card)).to_have_count(0)


def test_a_retry_that_overtakes_the_send_keeps_its_server(dashboard, page, card, service, session):
    def retry_first(route):
        session.assign(PLACE, id=RIDER, **NEEDS)
        route.continue_()

    dashboard.watch(service, session)
    quote_rider(dashboard, card)
    page.route("**/requests", retry_first)
    dashboard.press("Send bus")
    expect(card.get_by_role("alert")).to_have_text("Nobody was sent. This request was served meanwhile.")
    expect(dashboard.figure("Server", "inspector")).to_have_text("van")
    assert session.get()["assigned"] == 1


def test_a_place_leads_to_the_requests_that_are_there(dashboard, page, card, service):
    servers = [{"id": name, "location": {"lat": 48, "lon": 11}} for name in ("plain", "van")]
    session = Session.create(service.http, servers, policy="greedy")
    dashboard.watch(service, session)
    answered(session.request({"lat": 48.01, "lon": 11}, id="48, 11", tags=["ramp"]), 409)
    dashboard.find("48, 11")  # An id that the page has yet to hear of, and that reads as a place.
    expect(card.locator(".badge")).to_have_text("Unserved")

    session.update("van", tags=["ramp"])
    dashboard.find("48.0101, 11")
    expect(offered(card)).to_have_count(2)
    expect(send_buttons(card)).to_have_count(0)
    dashboard.press("48, 11")
    dashboard.press("Quote this place")
    expect(offered(card)).to_have_text(["van"])
    session.update("van", paused=True)
    drifted = {"lat": 48.01003, "lon": 11}
    answered(session.request(drifted, id="48, 11", tags=["ramp"]), 409)
    session.update("van", paused=False)
    dashboard.press("Send van")
    expect(card.locator(".badge")).to_have_text("Open")
    assert answered(session.request(drifted, id="48, 11", tags=["ramp"]), 200)["server_id"] == "van"

    expect(page.locator(".latest td").first).to_have_text("48, 11")
    dashboard.find("48.0101, 11")
    dashboard.press("This is a new request")
    expect(send_buttons(card)).to_have_count(1)
    page.get_by_label("Tags it needs").fill("ramp")  # The rows were quoted without it.
    expect(card).to_contain_text("Quote again for these tags.")
    expect(send_buttons(card)).to_have_count(0)


def test_a_request_whose_needs_were_not_kept_cannot_be_sent(dashboard, page, card, service, session):
    def as_an_earlier_release_stored_it(route):
        listed = route.fetch().json()
        for item in listed["items"]:
            item.update(dict.fromkeys(["reason", "server_id", *NEEDS]))
        route.fulfill(json=listed)

    many = [f"{number:0128}" for number in range(100)]
    answered(session.request(PLACE, id="choosy", max_eta=0, exclude=many), 409)
    dashboard.watch(service, session)
    dashboard.find("choosy")
    expect(card.locator(".obstacle")).to_contain_text("excluded servers was too long to keep")
    expect(dashboard.figure("Longest wait", "inspector")).to_have_text("0 s")
    expect(card.locator(".button")).to_have_count(0)

    page.route("**/refusals?*", as_an_earlier_release_stored_it)
    dashboard.find(RIDER)
    expect(card.locator(".obstacle")).to_contain_text("stored this request without its tags and limits")
    expect(card.locator(".button")).to_have_count(0)
    page.unroute_all(behavior="wait")


def test_a_read_only_key_sees_it_all_and_sends_nothing(dashboard, page, card, shared_redis, session):
    with Forematch(redis_url=shared_redis.url, api_keys="write", read_only_api_keys="look") as keyed:
        dashboard.visit(keyed, session.id)
        page.get_by_label("API key").fill("look")
        page.keyboard.press("Enter")
        quote_rider(dashboard, card)
        expect(dashboard.figure("Tags", "inspector")).to_have_text(RAMP)
        expect(card.locator(".button")).to_have_text(["Quote again"])
