"""Turns a record of trips into a fleet, samples and the trips to play."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from forematch.files import Location, Trip
from forematch.files.times import DAY, LATEST

HISTORY = 2000
TRIPS = 5000
WEEK = 7 * DAY


@dataclass(frozen=True)
class Scenario:
    """What a replay needs: a fleet to start with, the past to learn from, and the trips to play."""

    servers: dict[str, Location]
    samples: list[Location]
    trips: Sequence[Trip]
    past: Sequence[Trip] = ()  # The trips that gave the samples.

    def timed_samples(self) -> list[Any]:
        """The samples as a session takes them: with their times, if those are known."""
        return [{"location": trip.pickup, "time": trip.pickup_time} for trip in self.past] or self.samples

    def on_calendar(self) -> "Scenario":
        """The same, moved by whole weeks if a session's clock could not show its times."""
        ends = [trip.pickup_time for trips in (self.past, self.trips) for trip in (*trips[:1], *trips[-1:])]
        if not ends or (min(ends) >= 0 and max(ends) < LATEST):
            return self
        later = -(min(ends) // WEEK) * WEEK
        return replace(self, trips=postponed(self.trips, later), past=postponed(self.past, later))


def postponed(trips: Sequence[Trip], seconds: float) -> list[Trip]:
    return [Trip(t.pickup_time + seconds, t.dropoff_time + seconds, t.pickup, t.dropoff) for t in trips]


def make_scenario(
    trips: Sequence[Trip],
    fleet: int,
    *,
    history: int | Sequence[Trip] | None = None,
    count: int = TRIPS,
    seed: int = 0,
) -> Scenario:
    """The past is `history`, or that many of the first trips: servers start at its drop-offs, and its pickups
    are the samples. The next `count` are played. A short record is divided in the usual proportion.
    """
    if history is None or isinstance(history, int):
        history = _length_of_history(len(trips), history)
        past, played = trips[:history], trips[history : history + count]
    elif history and trips:
        past, played = history, trips[:count]
    else:
        raise ValueError("A replay needs at least one trip to play, and one of history.")
    starts = random.Random(seed).choices(past, k=fleet)
    servers = {f"s{number}": trip.dropoff for number, trip in enumerate(starts, start=1)}
    return Scenario(servers, [trip.pickup for trip in past], played, past)


def _length_of_history(trips: int, history: int | None) -> int:
    if trips < 2:
        raise ValueError(f"A replay needs at least 2 trips, one of them as history. There are {trips}.")
    if history is None:
        return max(1, min(HISTORY, trips * HISTORY // (HISTORY + TRIPS)))
    if not 0 < history < trips:
        raise ValueError(
            f"With {trips:,} trips, the history must be from 1 to {trips - 1:,}, not {history:,}."
        )
    return history
