from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.support.data import fleet
from tests.support.http import Session, pointer, problem
from tests.support.town import at

HOUR, DAY = 3600, 86_400
MONDAY = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
NOW = MONDAY + DAY + 8 * HOUR
DEPOT, NORTH, SOUTH = (40.75, -73.98), (40.78, -73.98), (40.72, -73.98)


def around(place, count, seed=0):
    rows = np.random.default_rng(seed).normal(place, 0.002, (count, 2)).tolist()
    return [{"lat": lat, "lon": lon} for lat, lon in rows]


def timed(places, start):
    return [{"location": place, "time": start + n * 2 * HOUR / len(places)} for n, place in enumerate(places)]


def create(http, samples=(), places=None, **options):
    servers = [{"id": f"s{n}", "location": place} for n, place in enumerate(places or around(DEPOT, 8))]
    return Session.create(http, servers, samples, **{"manual_clock": NOW, "policy": "greedy", **options})


def moves(session):
    return {move["server_id"]: move for move in session.get("/moves")["items"]}


def expected(session, north=True):
    items = session.get("/forecast")["items"]
    return sum(item["requests"] for item in items if (item["location"]["lat"] > DEPOT[0]) == north)


def test_servers_are_sent_to_where_riders_were_at_this_local_time(http):
    north, south = around(NORTH, 100), around(SOUTH, 100)
    samples = timed(north, MONDAY + 7.5 * HOUR) + timed(south, MONDAY + 17 * HOUR)
    session = create(http, samples, policy="guided", time_zone="Europe/Paris")
    before, advice = session.get(), moves(session)
    assert len(advice) >= 6 and all(move["to"] in north for move in advice.values())
    assert all(2000 < move["distance"] < 4500 for move in advice.values())
    assert moves(session) == advice and session.get() == before
    forecast = session.get("/forecast")
    assert (forecast["from"][:16], forecast["to"][:16]) == ("2026-03-03T08:00", "2026-03-03T08:25")
    assert 15 < expected(session) < 25
    session.set_clock(NOW + 9.5 * HOUR)
    assert (evening := moves(session)) and all(move["to"] in south for move in evening.values())


def test_only_idle_servers_on_duty_are_moved(http):
    session = create(http, timed(around(NORTH, 300), MONDAY + 7.5 * HOUR), max_location_age_seconds=60)
    session.set_clock(NOW + 100)
    assert not moves(session)
    for number, place in enumerate(around(DEPOT, 5)):
        session.update(f"s{number}", location=place, paused=number == 0)
    session.assign(around(NORTH, 1)[0], server_id="s1")
    assert set(moves(session)) == {"s2", "s3", "s4"}


def test_refused_requests_count_once(http):
    session = create(http)
    assert not moves(session) and not session.get("/forecast")["items"]
    places = around(NORTH, 20)
    requests = [{"id": f"r{n}", "location": place, "max_distance": 10} for n, place in enumerate(places)]
    session.jointly(requests)
    once = expected(session)
    assert once > 20 and all(move["to"] in places for move in moves(session).values()) and moves(session)
    session.jointly(requests)
    session.assign(places[0], id="r0")
    assert expected(session) == once


def test_a_session_learns_its_week_beyond_retention(http):
    session = create(http, places=around(DEPOT, 1), retention=1, policy="rs")
    for day, place in ((0, NORTH), (4, SOUTH)):  # A Tuesday and a Saturday.
        for step in range(6):
            session.set_clock(NOW + day * DAY + step * 600)
            session.assign_all(around(place, 100, step), first=1000 * day + 100 * step)
    session.set_clock(NOW + 14 * DAY + 900)
    assert 170 < expected(session) < 330 and expected(session, north=False) < 25
    session.set_clock(NOW + 18 * DAY + 900)
    assert expected(session) < 25 < 170 < expected(session, north=False)


def test_callers_at_once_all_see_the_latest_change(http):
    session = create(http, timed(around(NORTH, 300), MONDAY + 7.5 * HOUR))

    def pause_and_ask(server_id):
        session.update(server_id, paused=True)
        return server_id in moves(session)

    assert len(listed := moves(session)) == 8
    with ThreadPoolExecutor(8) as pool:
        assert not any(pool.map(pause_and_ask, listed))


def test_untimed_samples_in_a_space_with_no_speed(http):
    samples = np.random.default_rng(0).normal(5, 0.3, (50, 3)).tolist()
    advice = moves(create(http, samples, [[0, 0, n / 10] for n in range(8)], manual_clock=None))
    assert advice and all(move["to"] in samples for move in advice.values())


def test_an_empty_session_and_bad_questions(http):
    session = Session.create(http, [])
    session.request([1, 2, 3])
    assert not moves(session) and not session.get("/forecast")["items"]
    assert pointer(http.get(session.path + "/moves?effort=most")) == "/query/effort"
    for tail in ("moves", "forecast"):
        problem(http.get(f"/sessions/nowhere/{tail}"), 404, "session_not_found")


@pytest.mark.parametrize(("router", "sent"), [(None, "s0"), ("local", "s1")])
def test_with_a_router_the_server_on_the_right_bank_is_sent(routed_service, router, sent):
    samples = [{"location": at(11, 15), "time": MONDAY + 8 * HOUR + 300}]
    options = {"router": router, "speed": 2, "time_factor": 4}
    session = create(routed_service.http, samples, [at(7, 15), at(18, 15)], **options)
    assert list(moves(session)) == [sent]


@pytest.mark.parametrize("moved", [False, True])
def test_the_first_release_brings_a_plan_with_prices_only_for_a_fleet_that_stands_still(http, moved):
    places, options = around(NORTH, 50) + around(SOUTH, 60), {"policy": "guided", "replanning": "blocking"}
    session = create(http, around(NORTH, 100), places, manual_clock=None, **options)
    jobs, plans = session.assign_all(around(NORTH, 45, seed=1)), session.get()["replans"]
    for job, place in zip(jobs, around(SOUTH, 6), strict=False):
        session.release(job["server_id"], job["request_id"], place)
        session.update(job["server_id"], location=around(DEPOT, 1)[0] if moved else place)
    session.assign(around(NORTH, 1)[0])
    assert session.get()["replans"] == plans + 1
    assert (max(server["price"] or 0 for server in session.items("servers")) > 1000) != moved


def east(metres, north=0.0):
    return [float(metres), float(north)]


def scattered(metres, count, seed=0):
    return np.random.default_rng(seed).normal((metres, 0), 300, (count, 2)).tolist()


def on_a_plane(http, servers, **options):
    return Session.create(http, servers, manual_clock=NOW, policy="greedy", speed=6, **options)


def west_and_east(session):
    items = session.get("/forecast")["items"]
    return [sum(each["requests"] for each in items if side * each["location"][0] > 0) for side in (-1, 1)]


@pytest.mark.parametrize("outcome", ["declined", "cancelled"])
def test_a_rider_who_is_booked_again_under_a_new_id_counts_once(http, outcome):
    session = on_a_plane(http, fleet(scattered(0, 40)))
    session.assign_all(scattered(-5000, 8))
    for rider, (x, y) in enumerate(scattered(5000, 8)):
        for attempt in range(3):
            job = session.assign(east(x + 3 * attempt, y), id=f"ride-{rider}/{attempt}")
            session.release(job["server_id"], job["request_id"], outcome=outcome)
        session.assign(east(x, y), id=f"ride-{rider}/last")
    in_the_west, in_the_east = west_and_east(session)
    assert in_the_east == pytest.approx(in_the_west, rel=0.01)


def test_a_rider_whose_position_drifts_counts_once(http):
    session = on_a_plane(http, fleet(scattered(0, 30)))
    session.request(east(9000), id="far", max_distance=100)
    once = west_and_east(session)
    for attempt in range(12):
        session.request(east(9000 + 3 * attempt), id="far", max_distance=100)
    assert west_and_east(session) == once
    assert 1 <= len(moves(session)) <= 4


def test_a_van_goes_to_the_riders_who_need_it(http):
    servers = [*fleet(scattered(0, 9)), {"id": "van", "location": east(-500), "tags": ["van", "wifi"]}]
    session = on_a_plane(http, servers)
    plain = [{"location": place} for place in scattered(-5000, 30)]
    bulky = [{"location": place, "tags": ["van"]} for place in scattered(5000, 10)]
    session.jointly([each | {"id": n, "max_distance": 10} for n, each in enumerate(plain + bulky)])
    for minutes in (0, 20):  # While they are being refused, and when only the forecast remembers them.
        session.set_clock(NOW + 60 * minutes)
        advice = moves(session)
        assert advice.pop("van")["to"][0] > 3000
        assert len(advice) >= 6 and all(move["to"][0] < 0 for move in advice.values())


def test_a_refused_rider_calls_a_server_against_the_history_until_served(http):
    samples = timed(scattered(0, 400), MONDAY + 7.5 * HOUR)
    session = on_a_plane(http, fleet(scattered(0, 6)), samples=samples)

    def sent_far():
        return [name for name, move in moves(session).items() if move["to"][0] > 3000]

    session.jointly([{"location": place, "max_distance": 0.1} for place in scattered(0, 60, seed=1)])
    session.set_clock(NOW + 1000)
    session.request(east(7000), id="far", max_eta=600, server_id="s0")
    assert not sent_far()
    session.request(east(7000, 50), id="other", max_eta=600)
    assert len(sent_far()) == 1
    session.assign(east(7000, 50), id="other")
    assert not sent_far()
