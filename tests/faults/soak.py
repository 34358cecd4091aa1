"""The long fault run: `python -m tests.faults.soak`. It exits with 1 if the promise was broken."""

import argparse
import math
import sys
import time
import traceback
from collections import Counter

from tests.faults.load import Load, Pace
from tests.faults.rigs import Embedded, External, Roads, Sentinels, Shards
from tests.support.roads import has_osrm

RIGS = {"embedded": Embedded, "redis": External, "sentinel": Sentinels, "cluster": Shards, "roads": Roads}
POLICIES = ("guided", "rs")
CLIENTS = 4
BACKENDS = 8
TOTALS = ("rides", "requests", "faults", "violations", "unfinished rigs")


class LongLoad(Load):
    """At least half of it is rides. Drivers have longer to answer, so that most do on a busy machine too."""

    pace = Pace(
        {"round_seconds": 1, "offer_seconds": 15, "max_wait_seconds": 25},
        drivers=300,
        rides_a_wave=10,
        seconds_between_feeds=2.0,
    )

    def has_too_few_rides(self):
        tally = self.tally
        return tally["requests"] > 0.9 * tally["rides"]

    @property
    def riders(self):
        tally = self.tally
        return tally["requests"] + tally["rides"]


def soak(name, seed, riders, faults, seconds):
    """A rider is a ride or a request. The faults are spread evenly among them, or else over the seconds."""
    started = time.monotonic()
    with RIGS[name](seed) as rig:
        options = {"retention": 20 * riders + 100_000, **rig.session_options}
        load = LongLoad(rig.service, seed, POLICIES, CLIENTS, BACKENDS, tracked=True, **options).start()
        dealt = Counter()
        try:
            for fault in rig.deal(faults):
                rig.strike(load, fault)
                dealt[fault] += 1
                share = dealt.total() / faults
                while load.riders < share * riders and time.monotonic() < started + share * seconds:
                    load.advance()
                print(f"{name}: fault {dealt.total()}, {fault}, and {load.riders:,} riders", file=sys.stderr)
        except BaseException:
            surprises = [history.surprises for history in load.histories.values()]
            print(f"{name}: {dict(load.tally)}\n{surprises}\n{rig.service.log[-5000:]}", flush=True)
            raise
        finally:
            load.stop()
        found = load.violations() + load.overlooked()
        statuses = sum((Counter(load.ride_counts(session)) for session in load.ride_sessions), Counter())
    if "Traceback" in rig.log:
        found.append(f"in the log: {rig.log[rig.log.index('Traceback') :][:3000]}")

    tally = load.tally
    lines = [
        f"{name}: {dealt.total()} faults, {len(found)} violations, {time.monotonic() - started:.0f} s",
        f"faults: {dict(sorted(dealt.items()))}",
        f"clients: {dict(sorted(tally.items()))}",
        f"rides: {dict(statuses)}",
        *found[:20],
    ]
    print("\n  ".join(lines), flush=True)
    return Counter(rides=tally["rides"], requests=tally["requests"], faults=faults, violations=len(found))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--requests", type=int, default=100_000, help="at least this many, with the rides")
    parser.add_argument("--faults", type=int, default=120, help="over all rigs")
    possible = [name for name in RIGS if name != "roads" or has_osrm()]
    parser.add_argument("--rigs", nargs="+", choices=RIGS, default=possible, help="roads needs OSRM")
    parser.add_argument(
        "--minutes", type=float, default=math.inf, help="for a rig, even if it has fewer riders"
    )
    options = parser.parse_args()
    shares = [max(1, math.ceil(amount / len(options.rigs))) for amount in (options.requests, options.faults)]

    total = Counter()
    for name in options.rigs:
        try:
            total += soak(name, options.seed, *shares, 60 * options.minutes)
        except Exception:  # The other rigs are still worth running.
            traceback.print_exc()
            total["unfinished rigs"] += 1
    print(", ".join(f"{total[name]:,} {name}" for name in TOTALS))
    return 1 if total["violations"] or total["unfinished rigs"] else 0


if __name__ == "__main__":
    sys.exit(main())
