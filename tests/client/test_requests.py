from datetime import UTC, datetime, timedelta, timezone
from itertools import islice

import pytest

from forematch.client import InvalidInput, NoServerAvailable
from tests.support.data import fleet

NOON = datetime(2025, 6, 3, 12, tzinfo=UTC)


def line(client, *places, **options):
    return client.create_session(fleet([[x] for x in places]), policy="greedy", speed=2, **options)["id"]


def names(items):
    return [each["server_id"] for each in items]


def test_quotes_and_requests_take_the_same_filters(client):
    name = line(client, 0, 10, 20, 30)
    client.put_server(name, "s3", tags=["xl"])
    assert [(each["server_id"], each["eta"]) for each in client.quote(name, [0], limit=2)] == [
        ("s0", 0),
        ("s1", 5),
    ]
    assert names(client.quote(name, [0], order="nearest", exclude={"s0", 7}, max_eta=10)) == ["s1", "s2"]
    assert (
        names(client.quote(name, [0], tags=["xl"]))
        == names(client.quote(name, [0], server_id="s3"))
        == ["s3"]
    )
    assert client.quote(name, [5], max_distance=1) == []

    assert client.assign(name, [0], server_id="s2")["eta"] == 10
    assert client.assign(name, [0], exclude=["s0"])["server_id"] == "s1"
    reasons = []
    for filters in ({"server_id": "s2"}, {"exclude": ["s0", "s3"]}, {"max_eta": 1}):
        with pytest.raises(NoServerAvailable) as caught:
            client.assign(name, [5], id=len(reasons), **filters)
        reasons.append(caught.value.reason)
    assert reasons == ["server_unavailable", "all_excluded", "out_of_range"]
    assert [each["request_id"] for each in client.refusals(name)] == ["2", "1", "0"]
    assert {each["id"] for each in client.servers(name, status="busy")} == {"s1", "s2"}


def test_a_joint_batch_its_outcomes_and_their_events(client):
    name = line(client, 0, 10)
    *jobs, left = client.assign_all(name, [{"location": [x]} for x in (4, 0, 99)], matching="joint")
    assert names(jobs) == ["s1", "s0"] and isinstance(left, NoServerAvailable)
    assert client.put_server(name, "s0", paused=True)["paused"]
    for job, outcome in zip(jobs, ("declined", "cancelled"), strict=True):
        client.release(name, job["server_id"], job["request_id"], outcome=outcome)
    events = islice(client.events(name, types=["server_released", "server_removed"]), 2)
    assert [event.data["outcome"] for event in events] == ["declined", "cancelled"]
    assert client.session(name)["available"] == 1


def test_a_long_feed_says_which_of_its_reports_were_skipped(client):
    name = line(client, 0, 10, manual_clock=NOON)
    client.set_clock(name, NOON + timedelta(hours=1))
    client.put_server(name, "s1", [11], reported_at=NOON + timedelta(minutes=5))
    feed = [{"id": "s0", "location": [1]}, *({"id": f"x{n}", "location": [0]} for n in range(1000))]
    feed += [{"id": "s1", "location": [12], "reported_at": NOON}, {"id": "s0", "location": [float("nan")]}]
    counts = client.report_positions(name, iter(feed))
    assert counts["updated"] == 1 and len(counts["skipped"]) == 1002
    assert counts["skipped"][-2:] == [
        {"index": 1001, "reason": "outdated"},
        {"index": 1002, "reason": "invalid"},
    ]


def test_a_time_is_a_datetime_a_number_or_text(client):
    spellings = [
        NOON.astimezone(timezone(timedelta(hours=-4))),
        NOON.timestamp(),
        "2025-06-03T14:00:00+02:00",
    ]
    samples = [{"location": [1], "time": time} for time in spellings]
    name = client.create_session(fleet([[0]]), samples, manual_clock=NOON, time_zone="Asia/Tokyo")["id"]
    assert {datetime.fromisoformat(client.set_clock(name, time)) for time in spellings} == {NOON}
    with pytest.raises(InvalidInput, match="time zone"):
        client.set_clock(name, datetime(2030, 1, 1))


def test_a_server_that_is_nearly_free_gets_a_next_job(client):
    name = line(client, 0, manual_clock=NOON, lookahead_seconds=300)
    client.assign(name, [0])
    client.put_server(name, "s0", next_free={"location": [100], "at": NOON + timedelta(seconds=60)})
    job = client.assign(name, [110], id="next")
    assert (job["queued"], job["eta"], client.server(name, "s0")["next_request_id"]) == (True, 65, "next")


def test_an_idle_server_is_advised_to_go_where_requests_are_expected(client):
    yesterday = NOON - timedelta(days=1)
    samples = [{"location": [1600], "time": yesterday + timedelta(minutes=n)} for n in range(-60, 60)]
    name = line(client, 0, samples=samples, manual_clock=NOON)
    assert [each["location"] for each in client.forecast(name)["items"]] == [[1600]]
    [move] = client.moves(name, "high")
    assert move["server_id"] == "s0" and move["to"] == [move["distance"]] > [0]
    with pytest.raises(InvalidInput, match="effort"):
        client.moves(name, "utmost")
