"""What the benchmarks share: places to dispatch in, and Markdown tables."""

from dataclasses import dataclass

import numpy as np
import psutil

from forematch.files import read_trips
from forematch.store.embedded import REWRITE_AFTER
from tests.support.data import fleet, lat_lon, town

AS_EMBEDDED = {"appendonly": "yes", "appendfsync": "always", "auto_aof_rewrite_min_size": REWRITE_AFTER}
DURABILITY = {"fsync": AS_EMBEDDED, "none": {}}
SLOWLOG = {"slowlog_log_slower_than": 5000, "slowlog_max_len": 100_000}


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


def add_mirror_flag(parser):
    parser.add_argument("--no-mirrors", action="store_true", help="search in Redis, as for a live fleet")


def mirror_settings(args):
    return {"max_mirrored_servers": 0} if args.no_mirrors else {}


def slowest_call(redis):
    """A sentence on SLOWLOG, since this was last asked."""
    entries = redis.client.slowlog_get(100_000)
    redis.client.slowlog_reset()
    times = [entry["duration"] / 1000 for entry in entries if entry["command"].startswith(b"EVAL")]
    over, forks = sum(time > 50 for time in times), redis.client.info()["total_forks"]
    return (
        f"Of {len(times):,} script calls over 5 ms, {over} took over 50 ms, and the slowest "
        f"{max(times, default=5):.0f} ms. Redis has forked {forks} times."
    )


def stolen():
    """A sentence on the CPU time that a virtual machine's host has withheld since this was last asked."""
    share = getattr(psutil.cpu_times_percent(), "steal", 0)
    return f"The host withheld {share:.0f}% of the CPU time."


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*names):
    print()
    print_row(*names)
    print("|" + "---|" * len(names))
