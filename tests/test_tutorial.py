"""The tutorial and the guide to ride apps run as written, and print what they show."""

import json
import shutil
import sys

import pytest

from forematch.client import Client
from tests.support.browser import chromium
from tests.support.manual import DOCUMENTED_URL, blocks, run, shown
from tests.support.needs import require
from tests.support.processes import Forematch

TUTORIAL = "docs/tutorial.md"


@pytest.fixture(scope="module")
def page():
    with chromium() as browser:
        yield browser.new_page()


def test_the_first_call_in_curl(service):
    require(shutil.which("curl"), "curl")
    assert json.loads(run(service.url, "sh", "-c", blocks(TUTORIAL, "sh")[0]))["state"] == "ready"


def check_steps(service, *steps):
    code = "\n".join(steps)
    assert run(service.url, sys.executable, "-c", code).splitlines() == shown(code) != []


def test_the_steps_before_roads(service):
    check_steps(service, *blocks(TUTORIAL, "python")[:-1])


def test_the_step_on_roads(routed_service):
    first, *_, last = blocks(TUTORIAL, "python")
    check_steps(routed_service, first, last)


def test_the_first_call_in_javascript(service, page):
    (code,) = blocks(TUTORIAL, "js")
    page.goto(service.url + "/healthz")
    script = f"""async () => {{
      const lines = [], console = {{ log: (line) => lines.push(line) }};
      {code.replace(DOCUMENTED_URL, service.url)}
      return lines;
    }}"""
    assert page.evaluate(script) == shown(code) != []


def test_a_page_from_elsewhere_follows_events_with_a_key(shared_redis, service, page):
    (code,) = blocks("docs/rides.md", "js")
    script = f"""async ([url, key, after]) => {{
      {code}
      const events = [];
      for await (const event of follow(url, key, after)) {{
        events.push(event);
        if (event.data.request_id === "last") return events;
      }}
    }}"""
    settings = {"api_keys": "secret", "read_only_api_keys": "staff", "cors_origins": service.url}
    with (
        Forematch(redis_url=shared_redis.url, **settings) as keyed,
        Client(keyed.url, api_key="secret") as app,
    ):
        session = app.create_session(
            [{"id": f"é\u2028{n}", "location": [n]} for n in range(400)], policy="greedy"
        )
        jobs = app.assign_all(session["id"], [{"location": [0]}] * 399 + [{"id": "last", "location": [0]}])
        url = f"{keyed.url}/sessions/{session['id']}/events"
        page.goto(service.url + "/healthz")
        events = page.evaluate(script, [url, "staff", 0])
        assert [(event["kind"], event["data"]) for event in events] == [("assignment", job) for job in jobs]
        assert page.evaluate(script, [url, "staff", events[-3]["id"]]) == events[-2:]
        with pytest.raises(Exception, match="valid API key"):
            page.evaluate(script, [url, "wrong", 0])
