import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import town
from tests.support.data import cube, fleet
from tests.support.http import Session
from tests.support.processes import Forematch, wait_until

MARKUP = "<img src=x onerror=alert(1)>/é?#%41"


def test_ids_stay_text_from_the_picker_to_the_deletion(dashboard, page, service):
    session = Session.create(
        service.http, [{"id": f"s{MARKUP}", "location": [0, 0], "tags": [MARKUP]}], id=MARKUP
    )
    session.assign([0, 0], id=f"r{MARKUP}")
    session.release(f"s{MARKUP}", f"r{MARKUP}")
    dashboard.visit(service)
    page.get_by_label("Filter by id").fill("ONERROR")
    page.get_by_role("link", name=MARKUP).press("Enter")
    expect(page.locator("#current")).to_have_text(MARKUP)
    expect(page.locator(".latest td").first).to_have_text(f"r{MARKUP}")
    page.locator(".area").hover()
    expect(page.locator(".tip bdi")).to_have_text(f"s{MARKUP}")
    page.locator(".area").click()
    expect(page.locator(".inspector h2 bdi")).to_have_text(f"s{MARKUP}")
    expect(dashboard.figure("Tags", "inspector")).to_have_text(MARKUP)
    dashboard.find(f"r{MARKUP}")
    expect(dashboard.figure("Server", "inspector")).to_have_text(f"s{MARKUP}")
    expect(page.locator("img")).to_have_count(1)  # The logo.
    assert all(url.startswith(service.url) for url in dashboard.urls)

    session.delete()
    dashboard.expect_heading("This session is gone")
    dashboard.visit(service, "never-made")
    dashboard.expect_heading("No such session")


def test_a_session_without_servers_gets_its_map_with_the_first(dashboard, page, service):
    session = Session.create(service.http, [])
    dashboard.visit(service, session.id)
    dashboard.expect_heading("No servers yet")
    session.put("first", {"lat": 89.9, "lon": 10})
    expect(page.locator(".pane-title")).to_contain_text("1 free")
    dot = len(wait_until(lambda: dashboard.pixels("free")))
    session.put("second", {"lat": 60, "lon": 12})
    wait_until(lambda: len(dashboard.pixels("free")) == 2 * dot, "the map to take in both")


def test_a_gap_in_the_events_makes_the_page_read_afresh(dashboard, page, service):
    session = Session.create(service.http, fleet([[n, 0] for n in range(9)]), policy="greedy", retention=2)
    held = []
    page.route("**/events?after=*", lambda route: held.append(route), times=1)
    dashboard.watch(service, session)
    dot = len(dashboard.pixels("free")) / 9
    session.assign_all([[n, 1] for n in range(8)])
    wait_until(lambda: page.wait_for_timeout(10) or held)[0].continue_()
    wait_until(lambda: len(dashboard.pixels("free")) == dot)
    expect(page.locator(".latest td:first-child")).to_have_text(["r7", "r6"])
    expect(dashboard.figure("greedy", "running")).to_have_text("8")


def test_events_of_another_history_make_the_page_forget_all_that_it_read(dashboard, page, service):
    def resume_from_an_unknown_id(route):
        route.continue_(url=f"{service.url}{session.path}/events?after={2**53 - 1}")

    session = Session.create(service.http, fleet([[0, 0], [9, 0]]), [[1, 1]], policy="greedy")
    session.assign([0, 1], id="first")
    page.route("**/events?after=*", resume_from_an_unknown_id, times=1)
    dashboard.visit(service, session.id)
    wait_until(lambda: page.wait_for_timeout(10) or sum("/samples?" in url for url in dashboard.urls) == 2)
    session.assign([9, 1], id="second")
    expect(page.locator(".latest td:first-child")).to_have_text(["second", "first"])
    expect(page.locator(".pane-title")).to_contain_text("0 free · 2 busy")


def test_a_session_that_prepares_and_fails_says_why(dashboard, page, shared_redis):
    rng = np.random.default_rng(3)
    body = {"id": "slow", "servers": fleet(cube(rng, 900, 3)), "samples": cube(rng, 900, 3)}
    with Forematch(redis_url=shared_redis.url, max_solve_seconds=0.001) as service:
        answer = service.http.post("/sessions", json=body, headers={"Prefer": "respond-async"})
        page.route("**/sessions/slow", lambda route: route.fulfill(json=answer.json()))
        dashboard.visit(service, "slow")
        dashboard.expect_heading("Preparing the session")
        page.unroute("**/sessions/slow")
        dashboard.expect_heading("The session could not be prepared")
        expect(page.locator(".notice")).to_contain_text("FOREMATCH_MAX_SOLVE_SECONDS")


def test_from_the_key_prompt_through_the_demo_to_a_restart(dashboard, page):
    page.emulate_media(reduced_motion="reduce")  # Two maps in motion would take a core.
    key, credit = "sésame-1", "© <b>Tiles</b>"
    tiles = "http://{s}.localhost:%d/static/icon.svg?{z}/{x}/{y}"
    service = Forematch(api_keys=key, read_only_api_keys="look", tile_attribution=credit)
    service.settings["tile_url"] = tiles % service.port
    with service:
        assert service.http.get("/dashboard/settings").status_code == 401
        dashboard.visit(service)
        page.get_by_label("API key").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_have_text("The service refused that key.")
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
        dashboard.expect_heading("No sessions yet")

        page.get_by_role("button", name="Run a demo").click()
        expect(page).to_have_url(re.compile(r"#/sessions/demo-.*-guided$"))
        expect(page.locator(".pane-title strong")).to_have_text(["guided", "greedy"])
        expect(page.locator(".waits .verdict")).to_be_visible()
        expect(page.locator(".leaflet-tile-loaded").first).to_be_visible()
        expect(page.locator(".attribution").first).to_have_text(credit)

        service.stop()
        expect(page.locator("#banner")).to_contain_text("The service is not answering")
        service.start()
        expect(page.locator("#connection")).to_have_text("Live")
        sent = dashboard.click(20, 100, route="requests")  # As only in a demo.
        expect(page.locator(".outcome p")).to_have_count(2)
        expect(page.locator(".latest td").first).to_have_text(sent["id"])
        assert not any("same-1" in url for url in dashboard.urls)

        page.get_by_role("button", name="Forget key").click()
        dashboard.expect_heading("Enter an API key")
        assert page.evaluate("sessionStorage.length + localStorage.length") == 0

        page.get_by_label("API key").fill("look")
        page.keyboard.press("Enter")
        expect(page.locator("#read-only")).to_be_visible()
        dashboard.click(20, 100)
        expect(page.locator(".offers td").first).to_be_visible()
        controls = page.locator(".board :is(.button, [role=switch])")
        expect(controls).to_have_text(["Quote again"])
        dashboard.find(sent["id"])
        dashboard.figure("Server", "inspector").get_by_role("button").click()
        expect(dashboard.figure("Job", "inspector")).to_be_visible()
        expect(controls).to_have_count(0)
        page.get_by_role("link", name="Sessions").click()
        expect(page.locator(".sheet li")).to_have_count(2)
        expect(page.get_by_role("button", name="Run a demo")).to_have_count(0)
        dashboard.press("Forget key")
        dashboard.expect_heading("Enter an API key")
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")
    dashboard.expect_heading("The service is not answering")


def test_with_roads_the_map_has_streets_and_their_credit_where_they_are(dashboard, page, routed_service):
    session = Session.create(routed_service.http, fleet([town.at(0, 0), town.at(19, 15)]), policy="greedy")
    dashboard.watch(routed_service, session)
    credit = page.get_by_role("link", name="© OpenStreetMap contributors")
    expect(credit).to_be_visible()
    streets, corners = dashboard.pixels("street"), dashboard.pixels("free")
    assert np.ptp(streets, axis=0) == pytest.approx(np.ptp(corners, axis=0), abs=12)

    dashboard.find("10, 10")
    expect(credit).to_be_hidden()
