"""Turns a record of trips into a fleet, samples and the trips to play."""

import random
from collections.abc import Sequence
from dataclasses import dataclass

from forematch.files import Location, Trip

HISTORY = 2000
TRIPS = 5000


@dataclass(frozen=True)
class Scenario:
    servers: dict[str, Location]
    samples: list[Location]
    trips: Sequence[Trip]


def make_scenario(
    trips: Sequence[Trip], fleet: int, *, history: int | None = None, count: int = TRIPS, seed: int = 0
) -> Scenario:
    """The first `history` trips are the past: servers start at their drop-offs, and their pickups are the
    samples. The next `count` are played. By default a short record is divided in the usual proportion.
    """
    if len(trips) < 2:
        raise ValueError(f"A replay needs at least 2 trips, one of them as history. There are {len(trips)}.")
    if history is None:
        history = max(1, min(HISTORY, len(trips) * HISTORY // (HISTORY + TRIPS)))
    if not 0 < history < len(trips):
        raise ValueError(
            f"With {len(trips):,} trips, the history must be from 1 to {len(trips) - 1:,}, not {history:,}."
        )
    past = trips[:history]
    starts = random.Random(seed).choices(past, k=fleet)
    servers = {f"s{number}": trip.dropoff for number, trip in enumerate(starts, start=1)}
    return Scenario(servers, [trip.pickup for trip in past], trips[history : history + count])
