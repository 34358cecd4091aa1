"""What the benchmarks share: places to dispatch in, and Markdown tables."""

from dataclasses import dataclass

import numpy as np

from forematch.files import read_trips
from tests.support.data import fleet, lat_lon, town

DURABILITY = {"fsync": {"appendonly": "yes", "appendfsync": "always"}, "none": {}}


@dataclass(frozen=True)
class Workload:
    servers: list
    samples: list
    requests: list


def generated(count, seed=0):
    """A town whose servers and requests favour different districts."""
    rng, demand = np.random.default_rng(seed), (2, 3, 3, 2)
    return Workload(fleet(town(rng, count, (3, 3, 2, 2))), town(rng, count, demand), town(rng, count, demand))


def from_trips(path, count, seed=0):
    """Servers at real drop-offs and requests at real pickups, drawn with replacement and moved some 50 m."""
    rng, trips = np.random.default_rng(seed), read_trips(path).trips

    def draw(end):
        places = np.array([[getattr(trip, end)["lat"], getattr(trip, end)["lon"]] for trip in trips])
        return lat_lon(rng.choice(places, count) + rng.normal(0, 0.0005, (count, 2)))

    return Workload(fleet(draw("dropoff")), draw("pickup"), draw("pickup"))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*names):
    print()
    print_row(*names)
    print("|" + "---|" * len(names))
