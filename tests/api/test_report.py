import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from tests.support.data import distance, fleet, town
from tests.support.http import Session, every_item


def test_the_report_equals_scipy_and_a_real_greedy_session(http, shared_redis):
    rng = np.random.default_rng(0)
    places, requests = town(rng, 90, (3, 1, 1, 1)), town(rng, 70)
    session, greedy = (Session.create(http, fleet(places), policy=name) for name in ("rs", "greedy"))
    distances = [got["distance"] for got in session.assign_all(requests)]
    greedy.assign_all(requests)
    costs = np.array([[distance(request, place) for place in places] for request in requests])
    optimum = costs[linear_sum_assignment(costs)].sum()

    report = session.get("/report")
    assert report["total_distance"] == sum(distances)
    assert (report["optimum"], report["ratio"]) == pytest.approx((optimum, sum(distances) / optimum))
    assert (
        report["greedy_distance"]
        == greedy.get()["total_distance"]
        == greedy.get("/report")["greedy_distance"]
    )
    assert (report["distances"]["p50"], report["distances"]["max"]) == (np.median(distances), max(distances))
    assert report["reasons"] == {}
    assert all(len(item["id"]) <= 128 for item in every_item(http, "/sessions"))

    scratch_sessions = shared_redis.client.info("commandstats")["cmdstat_unlink"]["calls"]
    assert session.get("/report") == report
    assert shared_redis.client.info("commandstats")["cmdstat_unlink"]["calls"] == scratch_sessions
    session.assign(requests[0])
    assert session.get("/report")["optimum"] > report["optimum"]


@pytest.mark.parametrize(
    ("act", "reason"),
    [
        (lambda session: None, "no_requests"),
        (lambda session: session.assign([1], max_distance=9), "filters_used"),
        (
            lambda session: (session.assign([1]), session.get("/report"), session.put("s2", [7])),
            "fleet_changed",
        ),
        (lambda session: session.assign_all([[1]] * 3), "past_retention"),
    ],
)
def test_what_is_undefined_is_null_with_a_reason(http, act, reason):
    session = Session.create(http, fleet([[0], [2], [4]]), retention=2)
    act(session)
    report = session.get("/report")
    for name in ("optimum", "ratio", "greedy_distance"):
        assert (report[name], report["reasons"][name]) == (None, reason)


def test_a_zero_optimum_has_a_ratio_only_if_it_was_reached(http):
    reached = Session.create(http, fleet([[0], [5]]), policy="greedy")
    missed = Session.create(http, fleet([[0], [5]]), [[5]], policy="rs")
    for session in (reached, missed):
        session.assign([0])
    assert reached.get("/report")["ratio"] == 1
    assert missed.get("/report")["reasons"] == {"ratio": "zero_optimum"}
