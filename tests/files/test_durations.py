"""Trips whose times are rounded, with durations, fares and other numbers beside them."""

import random
from datetime import datetime, timedelta

import pytest

from forematch.files import FileError, ReadOptions, read_trips

PLACES = "52.50,13.40,52.51,13.42"
ROUNDED = ["08:00,08:00", "08:15,08:30", "09:00,09:00"]


@pytest.fixture
def read(save):
    def read(columns, cells, times=ROUNDED, **options):
        lines = [f"date,start_time,end_time,{columns},start_lat,start_lon,end_lat,end_lon"]
        lines += [f"2024-06-03,{when},{cell},{PLACES}" for when, cell in zip(times, cells, strict=True)]
        return read_trips(save("\n".join(lines)), ReadOptions(**options))

    return read


def lengths(file):
    return [trip.dropoff_time - trip.pickup_time for trip in file.trips]


@pytest.mark.parametrize(
    "money",
    ["Trip Total", "ride_total", "TotalTrip", "actual_trip", "Ride Total (S$)", "duration_charge", "Fare"],
)
def test_money_is_no_duration(read, save, money):
    assert lengths(read(f"{money},Trip Seconds", ["7.5,290", "12,640", "8,410"])) == [290, 640, 410]
    assert lengths(read(money, ["7.5", "12", "8"])) == [0, 900, 0]
    text = f"start_time,{money},start_lat,start_lon,end_lat,end_lon\n2024-06-03 08:00,450,{PLACES}"
    with pytest.raises(FileError, match="--duration-column"):
        read_trips(save(text))


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("TripDuration", ["6", "12", "9"]),
        ("duration", ["360", "720", "540"]),
        ("duration", ["360000", "720000", "540000"]),
        ("duration", ["0.1", "0.2", "0.15"]),
        ("duration", ["0:06:00", "0:12:00", "0:09:00"]),
        ("duration", ["0 days 00:06:00", "0 days 00:12:00", "0 days 00:09:00"]),
        ("duration", ["PT6M", "P0DT0H12M0S", "PT540S"]),
        ("duration", ["6 min", "12m0s", "0.15 hours"]),
        ("ride_length", ["0:06:00", "0:12:00", "0:09:00"]),
        ("Trip Length (sec)", ["360", "720", "540"]),
        ("journey_time", ["6", "12", "9"]),
        ("trip_dur", ["360", "720", "540"]),
        ("Fahrtdauer", ["6", "12", "9"]),
        ("minutes", ["6", "12", "9"]),
        ("trip_hours,trip_seconds", ["0,360", "0,720", "0,540"]),
        ("wait_duration_min,rental_duration", ["2,6", "3,12", "1,9"]),
    ],
)
def test_the_unit_is_the_one_that_agrees_with_the_rounded_times(read, columns, cells):
    assert lengths(read(columns, cells)) == pytest.approx([360, 720, 540])


@pytest.mark.parametrize("minutes", [1, 5, 10, 15, 30, 60])
@pytest.mark.parametrize("unit_seconds", [1, 60])
@pytest.mark.parametrize("rounding", [round, int])
def test_any_rounding(read, minutes, unit_seconds, rounding):
    rng = random.Random(minutes)
    starts = sorted(rng.uniform(0, 60_000) for _ in range(40))
    seconds = [30 * rng.randint(10, 140) for _ in starts]

    def clock(time):
        return f"{datetime.min + timedelta(minutes=minutes * rounding(time / 60 / minutes)):%H:%M}"

    times = [f"{clock(start)},{clock(start + length)}" for start, length in zip(starts, seconds, strict=True)]
    file = read("duration", [length / unit_seconds for length in seconds], times)
    assert lengths(file) == seconds
    assert any(f"rounded to {minutes} min" in note for note in file.notes)


def test_short_trips_within_one_step_are_not_taken_for_seconds(read):
    assert lengths(read("duration", ["4", "7"], ["08:00,08:00", "08:15,08:15"])) == [240, 420]


def test_exact_times_beat_a_coarser_duration(read):
    assert lengths(read("duration_min", ["8", "4"], ["08:00,08:07:30", "08:10,08:14:10"])) == [450, 250]
    assert lengths(read("duration_min", ["8", "4"], ["08:01,08:08", "08:10,08:14"])) == [420, 240]


def test_a_duration_that_contradicts_the_times_is_not_used(read):
    file = read("duration_h", ["5", "11", "6"])
    assert lengths(file) == [0, 900, 0]
    assert "'duration_h' is not used, since it does not agree with the times." in file.notes


def test_many_trips_of_no_length_get_a_warning(read):
    warning = "Warning: 2 of 3 trips last 0 s (line 2)."
    for file in (read("seats", "123"), read("took", "090", duration="took", duration_unit="min")):
        assert any(note.startswith(warning) for note in file.notes)
    assert not any("0 s" in note for note in read("duration", "565").notes)


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("trip_length", ["6", "12", "9"]),
        ("trip_length", ["900 m", "12 m", "9 m"]),
        ("time", ["0:06", "0:12", "0:09"]),
        ("time", ["6", "12", "9"]),
        ("rental_time", ["2024-06-03 07:55"] * 3),
    ],
)
def test_a_distance_or_a_moment_is_no_duration(read, column, cells):
    file = read(column, cells)
    assert lengths(file) == [0, 900, 0]
    assert not any(f"'{column}'" in note for note in file.notes)


@pytest.mark.parametrize("cell", ["1 day, 2:00:30", "P1DT2H30S", "26h 30s", "1560.5 min"])
def test_a_duration_that_says_its_own_unit_needs_no_drop_off_time(save, cell):
    text = f'start_time,duration_ms,start_lat,start_lon,end_lat,end_lon\n2024-06-03 08:00,"{cell}",{PLACES}'
    assert lengths(read_trips(save(text))) == [93_630]
