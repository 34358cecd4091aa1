import numpy as np
import pytest

from forematch.matching.forecast import Forecast, fidelity
from forematch.matching.spaces import Space


def town(x, count):
    return np.random.default_rng([x, count]).random((count, 2)) + np.array([x, 0])


def share_in_town(x, samples, recent):
    forecast = Forecast(town(0, 300), samples, recent, np.random.default_rng(0))
    points = np.concatenate([forecast.draw(100) for _ in range(40)])
    return np.mean(np.abs(points[:, 0] - x - 0.5) < 2)


def test_samples_that_requests_confirm_are_followed():
    assert share_in_town(10, town(10, 300), town(10, 20)) > 0.9


def test_a_few_requests_outvote_many_wrong_samples():
    assert share_in_town(10, town(10, 1000), town(20, 0)) > 0.6
    assert share_in_town(10, town(10, 1000), town(20, 10)) < 0.05


def test_without_samples_the_requests_are_the_forecast():
    assert share_in_town(20, town(10, 0), town(20, 100)) > 0.9


def test_bursts_count_for_less_than_the_same_requests_spread_out():
    bursts = np.repeat(np.vstack([town(10, 4), town(20, 2)]), 20, axis=0)
    spread = np.random.default_rng(0).permutation(bursts)
    assert share_in_town(20, town(10, 300), bursts) < 0.7 * share_in_town(20, town(10, 300), spread)


def test_fidelity_tells_a_timetable_from_a_distribution():
    samples = town(0, 200)
    assert fidelity(Space(2), samples, samples[50:100], 100) == pytest.approx(1)
    assert fidelity(Space(2), samples, town(0, 50), 100) == 0
