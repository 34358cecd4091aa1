"""GET /sessions/{id}/events/page."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

from tests.support.http import follow, pointer, problem
from tests.support.rides import RideSession


def busy_session(http, **options):
    session = RideSession.on_a_line(http, [0], **options)
    for number in range(3):
        session.book(f"r{number}", 0, 5)
        session.at(number + 1)
        session.step(f"r{number}", "pickup", "s0")
        session.step(f"r{number}", "dropoff", "s0")
    return session


@pytest.mark.parametrize("types", [{}, {"types": "ride,stops"}])
def test_pages_are_the_stream(http, types):
    session = busy_session(http)
    pages = [session.page(limit=5, **types)]
    while pages[-1]["more"]:
        pages.append(session.page(limit=5, after=pages[-1]["after"], **types))
    items = [(str(item["id"]), item["type"], item["data"]) for page in pages for item in page["items"]]
    with follow(session, params=types) as events:
        assert items == list(islice(events, len(items)))
    last = session.get()["last_event_id"]
    assert len(pages) > 2 and pages[-1]["after"] == last
    assert session.page(after=last) == {"items": [], "after": last, "more": False}


def test_a_gap_is_an_item(http):
    session = busy_session(http, retention=4)
    last = session.get()["last_event_id"]
    assert "gap" not in {item["type"] for item in session.page()["items"]}
    first = session.page(after=1, limit=1)
    assert [item["data"] for item in first["items"]] == [{"reason": "past_retention", "missed": last - 5}]
    assert len(session.page(after=first["after"])["items"]) == 4
    gap, *rest = session.page(after=last + 1)["items"]
    assert (gap["data"]["reason"], len(rest)) == ("unknown_event_id", 4)


def test_a_page_waits_for_an_event_of_its_types(http):
    session = RideSession.on_a_line(http, [0])
    assert session.page(wait=0.1)["items"] == []
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(session.page, types="ride", wait=30)
        session.put("other", [1])
        session.book("r", 0)
        assert [item["data"]["id"] for item in waiting.result()["items"]] == ["r"]


def test_bad_questions(http):
    session = RideSession.on_a_line(http, [0])
    for name, value in {"wait": 31, "limit": 0, "after": -1, "types": "rides"}.items():
        assert pointer(http.get(session.path + "/events/page", params={name: value})) == f"/query/{name}"
    problem(http.get("/sessions/nowhere/events/page"), 404, "session_not_found")
