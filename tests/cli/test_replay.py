import json
import math
import random
import re
import signal
from dataclasses import replace
from datetime import datetime

import pytest
from typer.testing import CliRunner

from forematch.cli.main import app
from forematch.cli.trials.days import Day, Rules
from forematch.cli.trials.records import read_record
from forematch.cli.trials.replaying import open_session, play
from forematch.cli.trials.venue import scratch_session
from forematch.client import Client
from forematch.files import ReadOptions, Trip
from forematch.simulation.live import LiveFleet
from forematch.simulation.scenario import make_scenario
from tests.support.http import every_item
from tests.support.processes import wait_until


def write_trips(shell, count):
    rng = random.Random(2)
    rows = [
        (n * 20, n * 20 + rng.uniform(10, 300), *(rng.uniform(0, 900) for _ in "abcd")) for n in range(count)
    ]
    shell.write("trips.csv", "pickup_time,dropoff_time,pickup_x,pickup_y,dropoff_x,dropoff_y", rows)
    return [Trip(row[0], row[1], list(row[2:4]), list(row[4:])) for row in rows]


def greedy_pickups(scenario, speed):
    servers, pickups = [(0, place) for place in scenario.servers.values()], []
    for trip in scenario.trips:
        if free := [server for server in servers if server[0] <= trip.pickup_time]:
            nearest = min(free, key=lambda server: math.dist(server[1], trip.pickup))
            pickups.append(math.dist(nearest[1], trip.pickup))
            servers.remove(nearest)
            servers.append(
                (max(trip.dropoff_time, trip.pickup_time + 60) + pickups[-1] / speed, trip.dropoff)
            )
    return pickups


def replay_sessions(http):
    return [each for each in every_item(http, "/sessions") if each["id"].startswith("replay-")]


def test_greedys_figures_match_a_plain_simulation(shell, service, http):
    pickups = greedy_pickups(make_scenario(write_trips(shell, 70), 10, seed=3), speed=4)
    flags = "--fleet 10 --speed 4 --seed 3 --json"
    result = json.loads(shell.run("replay", "trips.csv", *flags.split(), "--url", service.url)[0])
    guided, greedy = result["policies"]["guided"], result["policies"]["greedy"]
    assert (result["history"], result["requests"]) == (20, 50)
    assert 10 < greedy["served"] == len(pickups) == 50 - greedy["unserved"] < 50
    assert greedy["total_distance"] == pytest.approx(sum(pickups))
    assert guided["saving"] == pytest.approx(1 - guided["mean_pickup"] / greedy["mean_pickup"])
    assert not replay_sessions(http)


def test_what_was_read_is_told_before_a_refusal(shell):
    rows = [(f"{day} 9:10", 5, 0, 0, 3, 4) for day in ("2004/6/11", "4/17/11")]
    shell.write("trips.csv", "start_time,trip_minutes,from_x,from_y,to_x,to_y", rows)
    _, err = shell.run("replay", "trips.csv", "--fleet", 1, "--history", 2, status=1)
    assert "Pickups run from 2004-06-11 09:10 to 2011-04-17 09:10." in err
    assert "Warning: 'start_time' spells dates in 2 ways" in err


def test_a_terminated_replay_removes_its_sessions(shell, service, http):
    write_trips(shell, 5000)
    process = shell.start("replay", "trips.csv", "--fleet", 10, "--policy", "rs", "--url", service.url)
    wait_until(lambda: any(each["assigned"] for each in replay_sessions(http)), "the replay to begin")
    process.send_signal(signal.SIGTERM)
    assert shell.finish(process, 143)[0] == ""
    assert not replay_sessions(http)


def write_day(shell, name, day):
    """Riders go east, so servers must be sent back. The same 40 minutes of each day, with no offset."""
    rng, rows = random.Random(day), []
    for n in range(40):
        start, end = (f"2025-06-0{day} 8:{n + later:02}" for later in (0, 3))
        rows.append((start, end, *(rng.uniform(low, low + 200) for low in (0, 0, 2500, 0))))
    return shell.write(name, "pickup_time,dropoff_time,pickup_x,pickup_y,dropoff_x,dropoff_y", rows)


def test_a_day_with_moves_beats_both_baselines_and_is_drawn(shell, service, http):
    files = [write_day(shell, "today.csv", 4), "--history", write_day(shell, "yesterday.csv", 3)]
    flags = "--fleet 30 --speed 5 --time-zone Asia/Kolkata --json --plot day.svg"
    out, err = shell.run("replay", *files, *flags.split(), "--url", service.url)
    result = json.loads(out)
    guided, nearest, batched = (result["policies"][name] for name in ("guided", "nearest", "batched"))
    assert guided["mean_wait"] < 0.8 * min(nearest["mean_wait"], batched["mean_wait"])
    assert nearest["empty_distance"] == pytest.approx(nearest["mean_pickup"])
    assert guided["empty_distance"] > guided["mean_pickup"] and guided["served"] == 40
    [hour] = guided["hours"]
    assert hour["start"] == datetime.fromisoformat("2025-06-04T08:00+05:30").timestamp()
    assert "too short to judge" in result["notes"][-1] and result["notes"][-1] in err
    assert "Share served" in (shell.folder / "day.svg").read_text()
    assert not replay_sessions(http)


def small_day(servers):
    trips = [Trip(n * 45, n * 45 + 200, [n * 37 % 300], [n * 91 % 300]) for n in range(30)]
    return make_scenario(trips, servers, history=10)


def test_with_no_moves_or_look_ahead_greedy_is_the_batched_baseline(service):
    rules = Rules(policy="greedy", speed=2, patience=120, lookahead=0, effort=None, follow=0)
    with Client(service.url) as client:
        outcomes = Day(client, small_day(4), rules).compare()["policies"]
    assert 0 < outcomes["greedy"]["unserved"] == outcomes["batched"]["unserved"]
    assert outcomes["greedy"]["mean_wait"] == pytest.approx(outcomes["batched"]["mean_wait"])


def test_the_service_and_a_baseline_meet_the_same_declines_and_silences(service):
    """Riders come ten minutes apart, so each is offered to the nearest servers in turn."""
    trips = [Trip(n * 600, n * 600 + 100, [n * 37 % 300], [n * 91 % 300]) for n in range(20)]
    scenario = make_scenario(trips, 8, history=8)
    rules = Rules(policy="greedy", speed=2, effort=None, decline=0.3, ignore=0.2)
    with Client(service.url) as client:
        willing = Day(client, scenario, replace(rules, decline=0, ignore=0)).play("nearest")
        greedy, nearest = (Day(client, scenario, rules).play(name) for name in ("greedy", "nearest"))
    assert greedy["mean_wait"] == pytest.approx(nearest["mean_wait"])
    assert greedy["mean_wait"] > willing["mean_wait"] + 20


@pytest.mark.parametrize("policy", ["rs", "bbgn"])
def test_where_servers_are_near_they_stand_less_for_bookings_than_a_baselines(service, policy):
    rules = Rules(policy=policy, speed=2, effort=None, decline=0.2, book_ahead=0.3)
    with Client(service.url) as client:
        outcome, batched = (Day(client, small_day(12), rules).play(name) for name in (policy, "batched"))
    assert outcome["served"] == 20 > outcome["bookings"]["served"] > 0
    assert outcome["bookings"]["mean_standing"] < batched["bookings"]["mean_standing"]


def test_a_second_table_says_how_bookings_fared(shell, service):
    flags = "--history 10 --fleet 30 --speed 5 --no-moves --book-ahead 0.5 --notice 900 --decline 0.1"
    out, _ = shell.run("replay", write_day(shell, "today.csv", 4), *flags.split(), "--url", service.url)
    header, _, *rows = (re.split(" {2,}", line) for line in out.split("\n\n")[1].splitlines())
    guided, nearest, batched = (dict(zip(header, row, strict=True)) for row in rows)
    assert 5 < int(guided["Bookings"]) == int(nearest["Bookings"]) == int(batched["Bookings"]) < 25
    assert guided["Served"] == "100.0%" and re.fullmatch(r"[1-9]\d* s", guided["Driver stands"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--decline 1.5", "--decline"),
        ("--ignore nan", "--ignore"),
        ("--decline 0.6 --ignore 0.6", "add up"),
        ("--book-ahead -1", "--book-ahead"),
        ("--book-ahead 0.1 --notice inf", "--notice"),
        ("--notice 600", "--book-ahead"),
    ],
)
def test_bad_habits_are_refused_before_any_file_is_read(flags, cause):
    result = CliRunner().invoke(app, ["replay", "absent.csv", *flags.split()])
    assert result.exit_code == 2 and cause in result.output


def test_a_day_can_still_be_played_as_plain_requests(service):
    scenario = small_day(4)
    fleet = LiveFleet(scenario.trips, 2, servers=scenario.servers, patience=120)
    rules = Rules(policy="greedy", speed=2, patience=0)
    with Client(service.url) as client, scratch_session(client, "replay") as name:
        open_session(client, name, scenario, fleet, policy="greedy", lookahead_seconds=300)
        play(client, name, fleet, lambda: False, clock=True, matching="joint", effort="low")
        assert client.session(name)["assigned"] == len(fleet.rides)
        assert len(fleet.rides) > Day(client, scenario, rules).play("greedy")["served"] > 0


def test_the_smallest_fleet_meets_the_wait_and_one_fewer_does_not(service):
    with Client(service.url) as client:
        day = Day(client, small_day(12), Rules(policy="greedy", speed=2, effort=None))
        found = day.smallest("batched", wait=60, guess=2)
        assert found["mean_wait"] <= 60 < day.play("batched", found["servers"] - 1)["mean_wait"]
        assert "Even with 12 servers, greedy misses" in day.compare(wait=0.1, guess=12)["notes"][0]


def test_files_without_dates_are_one_day_after_another(shell):
    header = "pickup_time,dropoff_time,pickup_x,pickup_y,dropoff_x,dropoff_y"
    path = shell.folder / shell.write("a.csv", header, [(f"{h}:00", f"{h}:10", 0, 0, 3, 4) for h in (7, 9)])
    past, played, rest = read_record(path, path, None, ReadOptions())
    assert ([trip.pickup_time / 3600 for trip in (*past, *played)], rest) == ([7, 9, 31, 33], 0)


def test_a_day_is_24_hours_and_a_history_that_overlaps_it_is_warned_of(shell, capsys):
    header = "pickup_time,trip_minutes,pickup_x,pickup_y,dropoff_x,dropoff_y"
    rows = [(1.7e9 + hour * 3600, 5, 0, 0, 3, 4) for hour in range(30)]
    path = shell.folder / shell.write("a.csv", header, rows)
    past, played, rest = read_record(path, 2, None, ReadOptions())
    assert (len(past), len(played), rest) == (2, 24, 4) and "Warning" not in capsys.readouterr().err
    read_record(path, path, None, ReadOptions())
    assert "may know the future" in capsys.readouterr().err
