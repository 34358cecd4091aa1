"""Whole days through a real service, beside `batched`: python -m tests.benchmarks.days DAY...

A day is the name of an invented geography, or a folder with `history.csv`, `trips.csv`, and a `day.json` that
gives the `fleet` and its `speed`. Without any, all the invented ones are played.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from forematch.files import read_trips
from forematch.matching.history import DAY
from tests.benchmarks import common
from tests.benchmarks.day_play import Day, play_batched, play_service, result_of
from tests.benchmarks.geographies import GEOGRAPHIES, invent
from tests.support.processes import Forematch, RedisServer

WEEK_DAYS = 7


def read_day(name):
    if name in GEOGRAPHIES:
        return invent(name)
    folder = Path(name)
    about = json.loads((folder / "day.json").read_text())
    history, trips = (list(read_trips(folder / file).trips) for file in ("history.csv", "trips.csv"))
    return Day(folder.name, history, trips, about["fleet"], about["speed"])


def varied(day, args):
    if args.servers:
        day = day.thinned(args.servers / day.servers)
    return replace(
        day,
        servers=round(args.fleet * day.servers),
        follow=args.follow,
        effort=args.effort,
        has_samples=not args.no_history,
    )


def with_its_week(day):
    """The same day, after the six before it have been played too. Only earlier ones are then its history."""
    start = (day.trips[0].pickup_time // DAY - (WEEK_DAYS - 1)) * DAY
    history = [trip for trip in day.history if trip.pickup_time < start]
    if not history:
        raise SystemExit(f"To play a week, the history of {day.name} must have {WEEK_DAYS} days or more.")
    trips = day.history[len(history) :] + day.trips
    return replace(day, name=f"{day.name}, after a week", history=history, trips=trips)


def compare(day, counted_trips, port):
    """Prints a row for the day's last trips."""
    first = len(day.trips) - counted_trips
    ours = result_of(play_service(day, port), first)
    theirs = result_of(play_batched(day), first)
    ratios = f"{ours.wait / theirs.wait:.2f}, {ours.empty / theirs.empty:.2f}"
    common.print_row(day.name, f"{counted_trips:,}, {day.servers:,}", ours, theirs, ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", nargs="*", default=list(GEOGRAPHIES))
    parser.add_argument("--fleet", type=float, default=1.0, help="a factor for the number of servers")
    parser.add_argument("--servers", type=int, help="thin the trips to suit a fleet of this size")
    parser.add_argument("--follow", type=float, default=1.0, help="the share of drivers who follow moves")
    parser.add_argument("--effort", choices=["low", "normal", "high"], default="normal")
    parser.add_argument("--no-history", action="store_true", help="give the session no samples")
    parser.add_argument("--week", action="store_true", help="also play each day as the last of a week")
    args = parser.parse_args()

    with RedisServer() as redis, Forematch(redis_url=redis.url, access_log=False) as service:
        common.print_head("Day", "Trips, servers", "Forematch", "`batched`", "Ratios: wait, empty")
        for name in args.days:
            day = varied(read_day(name), args)
            for played in [day, with_its_week(day)] if args.week else [day]:
                compare(played, len(day.trips), service.port)


if __name__ == "__main__":
    main()
