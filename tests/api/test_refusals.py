"""The list of requests that got nobody."""

import uuid

from tests.support.data import fleet, on_a_line
from tests.support.http import Session, every_item, expect, problem, reason
from tests.support.roads import RIDER, SAME_BANK

NO_NEEDS = {"tags": [], "max_distance": None, "max_eta": None, "server_id": None, "exclude": []}


def detailed(session):
    return every_item(session.http, session.path + "/refusals", details="true")


def test_refusals_are_listed_once_each_with_whether_a_retry_was_served(http):
    session = Session.create(http, on_a_line(9), policy="greedy", manual_clock=0)
    for now, name in enumerate(["a", "b", "a"]):
        session.set_clock(now)
        reason(session.request([0], id=name, max_distance=1))
    session.assign([0], id="a")
    assert session.items("refusals") == [
        {"request_id": "b", "location": [0], "refused_at": "1970-01-01T00:00:01+00:00", "served": False},
        {"request_id": "a", "location": [0], "refused_at": "1970-01-01T00:00:00+00:00", "served": True},
    ]
    assert session.get("/assignments?timed=true")["items"][0]["assigned_at"] == "1970-01-01T00:00:02+00:00"
    session.assign_all([[0]] * 5010)
    assert len(session.items("refusals")) == 5000


def test_refusals_at_one_instant_are_newest_first(http):
    session = Session.create(http, [], manual_clock=0)
    names = ["m", "z", "a", "10", "9", "b"]
    for place, name in enumerate(names[:3]):
        reason(session.request([-place], id=name))
    batch = {"session_id": session.id, "requests": [{"id": name, "location": [1]} for name in names]}
    expect(http.post("/requests/batch", json=batch), 200)
    assert [each["request_id"] for each in session.items("refusals")] == names[::-1]
    assert {each["refused_at"] for each in session.items("refusals")} == {session.get()["now"]}


def test_a_refusal_shows_the_place_reason_and_needs_of_its_latest_try(http):
    session = Session.create(http, on_a_line(9), policy="greedy", speed=1)
    reason(session.request([0], id="rider", max_distance=1))
    (first,) = detailed(session)
    assert first.items() >= (NO_NEEDS | {"reason": "out_of_range", "max_distance": 1}).items()

    needs = {"tags": ["ramp", "<b>"], "max_eta": 60, "exclude": ["x", "ü"]}
    reason(session.request([2], id="rider", **needs))
    (latest,) = detailed(session)
    needs["tags"].sort()
    assert latest == first | NO_NEEDS | needs | {"location": [2], "reason": "no_matching_tags"}

    assert reason(session.request([2], id="rider", server_id="s0", **needs)) == "server_unavailable"
    assert detailed(session) == [latest]
    reason(session.request([2], id="rider", server_id="s0", **needs | {"max_eta": 30}))
    assert detailed(session) == [latest | {"reason": "server_unavailable", "server_id": "s0", "max_eta": 30}]


def test_a_refusal_stays_served_past_retention_until_its_id_is_refused_anew(http):
    session = Session.create(http, on_a_line(*[5] * 4), policy="greedy", retention=1, manual_clock=0)
    for name in ("a", "b"):
        reason(session.request([0], id=name, max_distance=1))
    session.release(session.assign([0], id="a")["server_id"], "a")
    session.assign_all([[0]] * 3)
    assert [(each["request_id"], each["served"]) for each in detailed(session)] == [("b", False), ("a", True)]
    session.set_clock(9)
    reason(session.request([0], id="a", max_distance=1))
    newest, _ = detailed(session)
    assert (newest["request_id"], newest["served"], newest["refused_at"]) == (
        "a",
        False,
        session.get()["now"],
    )


def test_a_refusal_by_road_shows_its_max_eta(routed_service):
    session = Session.create(routed_service.http, fleet([SAME_BANK]), policy="greedy", router="local")
    reason(session.request(RIDER, max_eta=60, tags=["ramp"]))
    assert [each["max_eta"] for each in detailed(session)] == [60]


def test_excluded_ids_are_kept_unless_they_are_very_long(http):
    session = Session.create(http, [])
    usual = sorted(str(uuid.UUID(int=number)) for number in range(100))
    reason(session.request([0], id="usual", exclude=usual))
    reason(session.request([0], id="long", exclude=[name * 3 for name in usual], tags=["xl"]))
    assert [(each["tags"], each["exclude"]) for each in detailed(session)] == [(["xl"], None), ([], usual)]


def test_a_retry_gets_the_server_that_was_sent_to_it_by_name(http):
    session = Session.create(http, on_a_line(5, 6, 7), policy="greedy", speed=1)
    asked = {"id": "rider", "tags": ["ramp"], "exclude": ["s0"], "max_eta": 60}
    reason(session.request([0], **asked))
    session.update("s2", tags=["ramp"])
    sent = session.assign([0], **asked, server_id="s2")
    assert expect(session.request([0], **asked), 200) == sent
    for other in ({"exclude": []}, {"tags": []}, {"server_id": "s1"}):
        problem(session.request([0], **asked | other), 422, "request_id_reused")


def test_a_retry_does_not_get_a_server_that_it_had_ruled_out(http):
    session = Session.create(http, on_a_line(5, 50), policy="greedy", speed=1)
    for name, limits in (("s0", {"exclude": ["s0", "s1"]}), ("s1", {"max_eta": 1})):
        reason(session.request([0], id=name, **limits))
        session.assign([0], id=name, server_id=name)
        problem(session.request([0], id=name, **limits), 422, "request_id_reused")
