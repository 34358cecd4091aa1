from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from forematch.matching.demand import EDGES, Evidence, forecast_demand, hot_spots
from forematch.matching.grid import Grid
from forematch.matching.history import DAY, Seen, local_times, typical_day
from forematch.matching.spaces import Space

HOUR = 3600
MONDAY = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
WEST, EAST = (-5000, 0), (5000, 0)
NOTHING = Seen(np.zeros((0, 2)), np.zeros(0), np.zeros(0))


def stream(*spells):
    """Each spell is a place, a start, a number of hours and the requests in each."""
    rng, parts = np.random.default_rng(0), []
    for place, start, hours, rate in spells:
        times = start + np.arange(hours * rate) * HOUR / rate
        parts.append(np.column_stack([rng.normal(place, 300, (len(times), 2)), times]))
    rows = np.concatenate(parts)
    return Seen(rows[:, :2], rows[:, 2], np.ones(len(rows)))


def forecast(now, samples=NOTHING, learned=NOTHING, recent=NOTHING, zone=UTC):
    return forecast_demand(Evidence(Space(2), now, zone, samples, learned, recent))


def eastern(demand):
    return demand.expected[:2, demand.places[:, 0] > 0].sum() / demand.expected[:2].sum()


def hourly(demand):
    return demand.expected[:2].sum() / EDGES[2] * HOUR


@pytest.mark.parametrize("source", ["samples", "learned"])
def test_it_goes_by_the_time_of_day(source):
    past = {source: stream((WEST, MONDAY + 7 * HOUR, 3, 100), (EAST, MONDAY + 17 * HOUR, 3, 300))}
    morning, evening = (forecast(MONDAY + DAY + hour * HOUR, **past) for hour in (8, 18))
    assert eastern(morning) < 0.05 and eastern(evening) > 0.95
    assert 80 < hourly(morning) < 110 and 240 < hourly(evening) < 330
    assert forecast(MONDAY + DAY + 2 * HOUR, **past) is None


@pytest.mark.parametrize(("day", "share"), [(7, 0), (9, 0), (12, 1), (13, 1)])
def test_it_prefers_the_same_kind_of_day(day, share):
    week = stream(*[(WEST if n < 5 else EAST, MONDAY + n * DAY + 7 * HOUR, 3, 60) for n in range(6)])
    demand = forecast(MONDAY + day * DAY + 8 * HOUR, week)
    assert eastern(demand) == pytest.approx(share, abs=0.06)
    assert 48 < hourly(demand) < 66


def test_the_same_weekday_counts_most():
    past = stream((EAST, MONDAY + 7 * HOUR, 3, 60), (WEST, MONDAY + 3 * DAY + 7 * HOUR, 3, 60))
    assert eastern(forecast(MONDAY + 7 * DAY + 8 * HOUR, past)) > 0.65


def test_a_day_that_is_cut_at_noon_counts_once():
    assert (
        80 < hourly(forecast(MONDAY + 2 * DAY + 15 * HOUR, stream((WEST, MONDAY + 12 * HOUR, 24, 100)))) < 110
    )


def test_the_rush_follows_the_wall_clock_when_clocks_change():
    zone = ZoneInfo("America/New_York")
    before, after = (datetime(2026, 3, day, 8, tzinfo=zone).timestamp() for day in (2, 9))
    past = stream((EAST, before, 1, 200))
    assert hourly(forecast(after + 600, past, zone=zone)) > 150
    assert hourly(forecast(after + 600, past)) < 20
    change = datetime(2026, 3, 8, 7, tzinfo=UTC).timestamp() + np.array([-1.0, 0.0])
    assert (local_times(change, zone) - change).tolist() == [-5 * HOUR, -4 * HOUR]


def test_a_history_of_the_wrong_place_fades_and_a_right_one_stays():
    now, today = MONDAY + DAY + 9 * HOUR, stream((EAST, MONDAY + DAY + 7 * HOUR, 2, 100))
    assert eastern(forecast(now, stream((WEST, MONDAY, 24, 100)), recent=today)) > 0.9
    shifting = stream((EAST, MONDAY + 3 * HOUR, 6, 100), (WEST, MONDAY + 9 * HOUR, 6, 100))
    assert eastern(forecast(now, shifting, recent=today)) < 0.7


@pytest.mark.parametrize("usual", [10, 1000])
def test_today_corrects_the_number(usual):
    today = stream((EAST, MONDAY + DAY + 5 * HOUR, 4, 100))
    assert (
        75 < hourly(forecast(MONDAY + DAY + 9 * HOUR, stream((EAST, MONDAY, 24, usual)), recent=today)) < 130
    )


def test_without_times_it_uses_recent_requests():
    untimed = Seen(stream((WEST, 0, 1, 500)).locations, np.full(500, np.nan), np.ones(500))
    today = stream((EAST, MONDAY, 1, 100))
    assert forecast(MONDAY) is forecast(MONDAY, untimed) is None
    for samples in (NOTHING, untimed):
        demand = forecast(MONDAY + HOUR, samples, recent=today)
        assert eastern(demand) > 0.95 and 90 < hourly(demand) < 110
    assert forecast(MONDAY + 9 * HOUR, recent=today) is None


def test_hot_spots_keep_the_total():
    demand = forecast(MONDAY + HOUR, recent=stream((EAST, MONDAY, 1, 400)))
    places, counts = hot_spots(demand, 2, 20)
    assert 10 < len(places) <= 20 and counts.sum() == pytest.approx(demand.expected[:2].sum(), rel=0.01)


def test_thinning_keeps_the_weight_and_the_span():
    thinned = stream((EAST, 0, 10, 100)).thinned(30)
    assert (
        len(thinned) == 30
        and thinned.weights.sum() == pytest.approx(1000)
        and np.ptp(thinned.times) > 9 * HOUR
    )


@pytest.mark.parametrize("dimension", [1, 2, 3, 32])
def test_cells_share_out_the_points_and_hardly_change_with_one_more(dimension):
    points = np.random.default_rng(dimension).normal(size=(1001, dimension))
    grid = Grid(points[:-1])
    cells = grid.cells(np.ones(1000), 50)
    labels = grid.labels(cells)
    assert 40 <= len(cells.masses) <= 50 and np.bincount(labels).tolist() == cells.masses.tolist()
    assert np.allclose(
        cells.centres, [points[:-1][labels == n].mean(axis=0) for n in range(labels.max() + 1)]
    )
    again = Grid(points).cells(np.ones(1001), 50).centres
    assert len({*map(bytes, cells.centres.round(9))} - {*map(bytes, again.round(9))}) <= 6


def next_25_minutes(demand):
    return demand.expected[:2].sum() if demand else 0


@pytest.mark.parametrize("source", ["samples", "learned"])
@pytest.mark.parametrize("background", [0, 2])
@pytest.mark.parametrize("special", [1, 4, 6])
def test_a_rush_on_one_weekday_is_forecast_for_that_one_only(special, background, source):
    rushes = [(EAST, MONDAY + (7 * week + special) * DAY + 22 * HOUR, 1, 120) for week in range(8)]
    past = {source: stream(*rushes, (WEST, MONDAY, 56 * 24, background) if background else (WEST, 0, 0, 1))}
    by_weekday = [
        next_25_minutes(forecast(MONDAY + (56 + day) * DAY + 22 * HOUR, **past)) for day in range(7)
    ]
    assert by_weekday.pop(special) > 25
    assert max(by_weekday) < 2


@pytest.mark.parametrize("days_off", [(5, 6), (4, 5), (0,)])
def test_days_with_nobody_are_evidence(days_off):
    working_days = [day for day in range(35) if day % 7 not in days_off]
    past = stream(*[(EAST, MONDAY + day * DAY + 7 * HOUR, 4, 100) for day in working_days])
    for weekday in range(7):
        expected = next_25_minutes(forecast(MONDAY + (35 + weekday) * DAY + 8 * HOUR, past))
        assert expected < 0.5 if weekday in days_off else 35 < expected < 45


def test_a_week_with_nobody_is_a_gap_in_the_record():
    past = stream(*[(EAST, MONDAY + day * DAY + 7 * HOUR, 4, 100) for day in (0, 1, 2, 28, 29, 30)])
    assert 35 < next_25_minutes(forecast(MONDAY + 31 * DAY + 8 * HOUR, past)) < 45


def test_weekdays_that_differ_only_in_place_are_told_apart():
    past = stream(*[(EAST if n % 7 == 2 else WEST, MONDAY + n * DAY + 7 * HOUR, 3, 60) for n in range(21)])
    assert eastern(forecast(MONDAY + 23 * DAY + 8 * HOUR, past)) > 0.95
    assert eastern(forecast(MONDAY + 24 * DAY + 8 * HOUR, past)) < 0.05


def test_days_that_prove_alike_are_pooled_though_one_is_a_sunday():
    past = stream((EAST, MONDAY, 28 * 24, 60))
    day = typical_day(past, MONDAY + 34 * DAY + 12 * HOUR, UTC)
    on_sunday = (past.times - MONDAY) // DAY % 7 == 6
    assert day.weights[on_sunday].sum() < 0.5 * day.weights.sum()


def test_samples_borrow_the_tags_of_the_requests_near_them():
    samples = stream((WEST, MONDAY, 24, 100), (EAST, MONDAY, 24, 100))
    today = stream((WEST, MONDAY + DAY, 8, 100), (EAST, MONDAY + DAY, 8, 100))
    tagged = replace(today, tags=(today.locations[:, 0] > 0).astype(np.int64))
    demand = forecast(MONDAY + DAY + 8 * HOUR, samples, recent=tagged)
    is_east = demand.places[:, 0] > 0
    assert not demand.tags[~is_east].any()
    assert np.average(demand.tags[is_east], weights=demand.expected[0, is_east]) > 0.8


def test_riders_are_expected_where_jobs_have_ended_unless_nobody_sets_out_from_there():
    today = stream((EAST, MONDAY, 1, 30))
    ends = stream((EAST, 0, 1, 60), (WEST, 0, 1, 40)).locations[1:] + 10
    demand = forecast_demand(Evidence(Space(2), MONDAY + HOUR, UTC, NOTHING, NOTHING, today, released=ends))
    is_end = np.isin(demand.places[:, 0], ends[:, 0])
    assert demand.expected[:, is_end].sum() > 0.1 * demand.expected.sum()
    assert eastern(demand) == pytest.approx(1)
