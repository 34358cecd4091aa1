"""What an operator does with the page: looks, finds, quotes, sends, releases and pauses."""

import re

import numpy as np
from playwright.sync_api import expect

from tests.support.data import fleet, lat_lon
from tests.support.http import Session
from tests.support.processes import wait_until

EIGHT = 1_767_600_000  # 08:00 UTC.


def timed(http, places, **options):
    return Session.create(http, fleet(places), policy="greedy", speed=1, manual_clock=EIGHT, **options)


def test_by_keyboard_a_place_is_quoted_and_nobody_goes_until_one_is_chosen(dashboard, page, service):
    session = timed(service.http, [[0, 0], [60, 80], [60, 0]])
    session.put("s1", [60, 80], tags=["van"])
    dashboard.watch(service, session)
    expect(page.get_by_role("switch")).to_have_count(0)
    page.get_by_label("Forecast").press("Tab")
    expect(page.locator(".crosshair")).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.locator(".offers td:nth-child(2)")).to_have_text(["50 s"] * 3)

    page.keyboard.press("/")
    page.keyboard.type("60, 10\n")
    expect(page.locator(".offers tbody tr")).to_have_text(
        ["s210 s10Send", "s01 min60.8Send", "s11.2 min70Send"]
    )
    page.get_by_label("Tags it needs").fill("van")
    page.keyboard.press("Enter")
    expect(page.locator(".offers td:first-child")).to_have_text(["s1"])
    assert session.get()["assigned"] == 0

    page.get_by_role("button", name="Send s1").press("Enter")
    expect(page.locator(".inspector .badge")).to_have_text("Open")
    [job] = session.items("assignments")
    assert (job["server_id"], job["location"]) == ("s1", [60, 10])
    for key in ["Tab", "Tab", "Tab", "Enter"] * 2:  # To Release, and then to Cancelled.
        page.keyboard.press(key)
    expect(page.locator(".inspector .badge")).to_have_text("Ended")
    assert session.get()["outcomes"] == {"completed": 0, "declined": 0, "cancelled": 1}
    page.keyboard.press("Escape")
    expect(page.locator(".inspector")).to_be_hidden()

    dashboard.find("0 0")
    expect(page.locator(".offers td").first).to_have_text("s0")
    session.assign([0, 0])
    dashboard.press("Send s0")
    expect(page.locator(".inspector .error")).to_contain_text("There is nobody to send")


def test_a_server_is_found_paused_and_released_only_from_the_job_that_was_meant(dashboard, page, service):
    places = [[0, 0], [100, 0], [100, 100]]
    session = timed(service.http, places, lookahead_seconds=300, max_location_age_seconds=600)
    session.assign([30, 0], id="first")
    session.put("s0", [0, 0], next_free={"location": [0, 90], "at": EIGHT + 60})
    assert session.assign([0, 100], id="second")["queued"]
    dashboard.watch(service, session)
    wait_until(lambda: dashboard.pixels("next"))
    dashboard.find("S0")
    page.locator(".suggestions").get_by_role("button", name="s0").click()
    expect(page.locator(".job .value")).to_have_text(["first", "second"])
    expect(page.locator(".job .about")).to_have_text(
        ["Pickup 30. Due there in 30 s.", "Pickup 10. Due there in 1.2 min."]
    )

    dashboard.press("Release…")
    session.release("s0", "first")  # The driver is quicker.
    expect(page.locator(".job .value")).to_have_text(["second"])
    expect(page.get_by_role("button", name="Declined")).to_have_count(0)
    dashboard.press("Pause")
    expect(page.locator(".inspector .badge")).to_have_text(["Busy", "Paused"])
    dashboard.press("Release…")
    dashboard.press("Declined")
    expect(page.locator(".inspector .badge")).to_have_text(["Paused"])
    assert session.get()["outcomes"] == {"completed": 1, "declined": 1, "cancelled": 0}
    wait_until(lambda: dashboard.pixels("paused") and not dashboard.pixels("next"))

    session.set_clock(EIGHT + 601)  # No event says who has gone stale, or reports from the same place.
    session.put("s1", [100, 0])
    expect(page.locator(".pane-title")).to_contain_text("1 free · 0 busy · 1 paused · 1 stale")
    wait_until(lambda: dashboard.pixels("stale"))
    dashboard.press("Resume")
    expect(page.locator(".inspector .badge")).to_have_text(["Stale"])
    assert not session.get("/servers/s0")["paused"]


def test_waits_and_unserved_requests_are_drawn_when_they_came_and_nowhere_else(dashboard, page, service):
    session = timed(service.http, [[0], [1000], [2000], [3000]], time_zone="Asia/Tokyo")
    session.assign([20])
    session.set_clock(EIGHT + 150)
    session.assign([1040])
    assert session.request([500], id="lost", max_eta=5).status_code == 409
    assert session.request([2090], id="late", max_eta=5).status_code == 409
    session.set_clock(EIGHT + 3900)
    dashboard.watch(service, session)
    session.assign([2090], id="late")
    expect(dashboard.figure("Mean", "waits")).to_have_text("50 s")
    expect(dashboard.figure("Longest", "waits")).to_have_text("1.5 min")
    expect(page.locator(".waits")).to_contain_text("Each point is 2 min, since 17:00 Asia/Tokyo.")
    line, dots = (page.locator(f".waits .total .{part}").get_attribute("d") for part in ("line", "dots"))
    assert (line.count("L"), dots.count("M")) == (1, 1)  # Nothing crosses the empty hour.
    expect(dashboard.figure("Got nobody", "unserved")).to_have_text("25.0%1")
    expect(page.locator(".unserved .about")).to_contain_text("1 got one only on a later try")

    dashboard.press("1 h")
    expect(dashboard.figure("Mean", "waits")).to_have_text("1.5 min")
    expect(page.locator(".unserved")).to_contain_text("No request has gone without")
    assert not dashboard.pixels("bad")
    session.request([1500], id="fresh", max_eta=5)
    wait_until(lambda: dashboard.pixels("bad"))
    dashboard.find("lost")
    expect(dashboard.figure("First refused", "inspector")).to_have_text("17:02:30")
    dashboard.press("Quote this place")
    expect(page.locator(".inspector")).to_contain_text("No server meets its needs now.")


def test_moves_lead_from_idle_servers_to_the_forecast(dashboard, page, service):
    rng = np.random.default_rng(5)
    west, east = (lat_lon(rng.normal((48, lon), 0.002, (count, 2))) for lon, count in ((11, 10), (11.1, 60)))
    samples = [{"location": place, "time": EIGHT - 86_400 + 20 * n} for n, place in enumerate(east)]
    session = Session.create(service.http, fleet(west), samples, manual_clock=EIGHT)
    dashboard.watch(service, session)
    glow, arrows = (np.array(wait_until(lambda c=c: dashboard.pixels(c)))[:, 0] for c in ("forecast", "move"))
    servers = np.array(dashboard.pixels("free"))[:, 0]
    assert arrows.min() < servers.max() + 10 < glow.min() - 300 < arrows.max()

    dashboard.find(session.get("/moves")["items"][0]["server_id"])
    expect(dashboard.figure("Advised move", "inspector")).to_have_text(re.compile(r"km, to 4[78]\."))
    page.get_by_label("Moves").uncheck()
    wait_until(lambda: not dashboard.pixels("move"))
