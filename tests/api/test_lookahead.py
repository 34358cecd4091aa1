import time

import pytest

from tests.support.data import on_a_line
from tests.support.http import Session, expect, pointer, reason


@pytest.fixture
def session(http, policy):
    """Its one server has the job "open", which should end at 100 in 50 seconds."""
    options = {"policy": policy, "speed": 2, "manual_clock": 1000, "lookahead_seconds": 60, "retention": 1}
    session = Session.create(http, on_a_line(0), **options)
    session.assign([0], id="open")
    session.update("s0", next_free={"location": [100], "at": 1050})
    return session


def jobs(server):
    return server["status"], server["request_id"], server["next_request_id"]


def test_a_server_that_is_about_to_be_free_gets_one_next_job(session):
    assert session.get()["available"] == 1
    assert reason(session.request([110], max_eta=54)) == "out_of_range"
    (quoted,) = session.quote([110])
    assignment = session.assign([110], id="next", max_eta=55)
    assert quoted.items() <= assignment.items()
    assert [assignment[name] for name in ("queued", "eta", "distance", "server_location")] == [
        True,
        55,
        10,
        [100],
    ]
    assert reason(session.request([110])) == "all_busy" and session.get()["available"] == 0
    assert session.server("s0")["location"] == [0]

    for _ in range(2):
        server = expect(session.release("s0", "open", [100]), 200)
        assert (jobs(server), server["next_free"]) == (("busy", "next", None), None)
    assert reason(session.request([110])) == "all_busy"
    assert jobs(expect(session.release("s0", "next"), 200)) == ("free", None, None)
    assert session.get()["outcomes"]["completed"] == 2


def test_declining_the_next_job_drops_only_that(session):
    session.assign([110], id="next")
    server = expect(session.release("s0", "next", outcome="declined"), 200)
    assert (jobs(server), server["next_free"]["location"]) == (("busy", "open", None), [100])
    assert reason(session.request([110], exclude=["s0"])) == "all_excluded"
    assert session.assign([90])["queued"]
    assert session.get()["outcomes"] == {"completed": 0, "declined": 1, "cancelled": 0}


def test_a_server_that_pauses_or_leaves_keeps_its_jobs_and_gets_no_more(session):
    session.update("s0", paused=True)
    assert reason(session.request([110])) == "all_busy"
    session.update("s0", paused=False)
    session.assign([110], id="next")
    session.http.delete(session.server_path("s0"))
    assert jobs(expect(session.release("s0", "open"), 200)) == ("offline", "next", None)
    assert jobs(expect(session.put("s0", [5]), 201)) == ("busy", "next", None)


def test_the_clock_decides_who_is_soon_enough_and_an_overdue_server_is_trusted_less(session):
    session.update("s0", next_free={"location": [100], "at": 1100})
    etas = []
    for now in (1039, 1040, 1100, 1130, 1160, 1161):
        session.set_clock(now)
        etas.append([item["eta"] for item in session.quote([100])])
    assert etas == [[], [60], [0], [30], [60], []]
    assert reason(session.request([100])) == "all_busy"


@pytest.mark.parametrize("joint", [False, True])
def test_a_wait_is_weighed_against_a_drive(http, joint):
    options = {"policy": "greedy", "speed": 2, "manual_clock": 0, "lookahead_seconds": 60}
    session = Session.create(http, on_a_line(0, 0, 50, 70), **options)
    for name, at in (("s0", 20), ("s1", 30)):
        session.assign([0], server_id=name)
        session.update(name, next_free={"location": [0], "at": at})
    assert [item["server_id"] for item in session.quote([0])] == ["s0", "s2", "s1", "s3"]
    results = session.jointly([{"location": [0]}] * 3) if joint else session.assign_all([[0]] * 3)
    assert sorted((each["eta"], each["server_id"]) for each in results) == [
        (20, "s0"),
        (25, "s2"),
        (30, "s1"),
    ]


def test_it_works_on_real_time_too(http):
    session = Session.create(http, on_a_line(0), policy="greedy", speed=1, lookahead_seconds=3600)
    session.assign([0])
    session.update("s0", next_free={"location": [7], "at": time.time() + 1800})
    assert session.assign([0])["eta"] == pytest.approx(1807, abs=60)


def test_only_a_session_that_asked_for_it_gives_next_jobs(http):
    session = Session.create(http, on_a_line(0), policy="greedy", speed=1, manual_clock=0)
    ending = {"location": [1], "at": 0}
    assert session.update("s0", next_free=ending)["next_free"] is None
    session.assign([0])
    assert session.update("s0", next_free=ending)["next_free"] == ending | {"at": "1970-01-01T00:00:00+00:00"}
    assert reason(session.request([0])) == "all_busy"
    assert session.track(on_a_line(3))["updated"] and session.server("s0")["next_free"]
    assert session.update("s0", next_free=None)["location"] == [3] and not session.server("s0")["next_free"]
    response = http.put(session.server_path("s0"), json={"next_free": {"location": [1, 1], "at": 0}})
    assert pointer(response) == "/next_free/location"


def test_an_empty_session_that_looks_ahead_with_no_speed_takes_only_places_on_the_earth(http):
    session = Session.create(http, [], lookahead_seconds=60)
    assert pointer(session.put("a", [1, 2])) == "/location"
    expect(session.put("a", {"lat": 1, "lon": 2}), 201)


def open_the_next_job(session):
    """Job "next" opens at 1050."""
    session.assign([110], id="next")
    session.set_clock(1050)
    session.release("s0", "open")


def open_another_job(session):
    session.set_clock(1050)
    session.release("s0", "open")
    session.assign([110], id="next")


@pytest.mark.parametrize("open_job", [open_the_next_job, open_another_job])
def test_a_late_next_free_of_the_job_before_is_ignored(session, open_job):
    open_job(session)
    of_the_old_job = {"location": [100], "at": 1055}
    server = session.update("s0", next_free=of_the_old_job, reported_at=1049, tags=["kept"])
    assert (server["next_free"], server["tags"]) == (None, ["kept"])
    assert session.update("s0", next_free=of_the_old_job | {"request_id": "open"})["next_free"] is None
    assert reason(session.request([100])) == "all_busy"

    own = session.update("s0", next_free={"location": [120], "at": 1060}, reported_at=1050)["next_free"]
    assert own["location"] == [120]
    assert session.update("s0", next_free=None, reported_at=1049)["next_free"] == own


def test_a_next_free_that_names_the_open_job_is_taken_however_old_its_report(session):
    open_the_next_job(session)
    named = {"location": [120], "at": 1060, "request_id": "next"}
    assert session.update("s0", next_free=named, reported_at=1040)["next_free"]["location"] == [120]


def test_a_next_free_does_not_replace_a_later_one_or_speak_for_the_next_job(session):
    session.set_clock(1020)
    latest = session.update("s0", next_free={"location": [90], "at": 1060}, reported_at=1020)["next_free"]
    assert (
        session.update("s0", next_free={"location": [80], "at": 1030}, reported_at=1010)["next_free"]
        == latest
    )
    session.assign([110], id="next")
    of_the_next_job = {"location": [500], "at": 1300, "request_id": "next"}
    assert session.update("s0", next_free=of_the_next_job)["next_free"] == latest


@pytest.fixture
def delayed(http):
    """Its server s0 should end a job at 6,000 at the time 1,000. The free s1 is 1,002 from there."""
    options = {"policy": "greedy", "speed": 6, "manual_clock": 0, "lookahead_seconds": 900}
    session = Session.create(http, on_a_line(0, 7002), **options)
    session.assign([0], id="open")
    session.update("s0", next_free={"location": [6000], "at": 1000})
    return session


def etas(session):
    return {each["server_id"]: each["eta"] for each in session.quote([6000])}


@pytest.mark.parametrize(
    ("now", "place", "eta"),
    [
        (1000, 2400, 600),  # Far short when it is due.
        (900, 2400, 600),  # It cannot make it.
        (1100, 2400, 600),  # Overdue, and by more than as long again.
        (900, 4800, 100),  # It can make it at twice the session's speed.
        (1000, 5900, 0),  # It is nearly there.
        (1100, 5400, 100),
        (1000, 0, None),  # It will not be free within the look-ahead.
        (1301, 2400, None),  # Too long overdue, wherever it is.
    ],
)
def test_a_server_that_is_clearly_behind_is_timed_from_where_it_is(delayed, now, place, eta):
    promised = delayed.server("s0")["next_free"]
    delayed.set_clock(now)
    delayed.track([{"id": "s0", "location": [place]}])
    assert etas(delayed).get("s0") == eta
    assert delayed.server("s0")["next_free"] == promised
    sent = delayed.assign([6000], max_eta=200)
    assert (sent["server_id"], sent["eta"]) == (("s1", 167) if eta is None or eta > 167 else ("s0", eta))


def test_a_server_is_behind_whichever_came_first_and_until_it_catches_up(delayed):
    delayed.set_clock(1000)
    assert etas(delayed)["s0"] == 0  # Where it was before its job tells nothing.
    delayed.update("s0", location=[2400], next_free=None)
    delayed.update("s0", next_free={"location": [6000], "at": 1010})
    assert etas(delayed)["s0"] == 600
    delayed.set_clock(1005)
    delayed.update("s0", location=[5990])
    assert etas(delayed)["s0"] == 5
