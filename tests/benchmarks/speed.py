"""Forematch against the textbook service, on one Redis: python -m tests.benchmarks.speed

Each measurement starts from a full fleet, and both services get the same requests.
"""

import argparse
import time
from pathlib import Path
from statistics import median

from tests.benchmarks import common, traffic
from tests.benchmarks.baseline import Baseline
from tests.support.http import Session
from tests.support.processes import Forematch, RedisServer, wait_until

LONE_REQUESTS, LONE_TURNS = 4000, 20
BATCH_CONNECTIONS = 2
OFFERED_SHARE, OFFERED_SECONDS = 0.7, 10


def parts(calls, count):
    return [calls[len(calls) * part // count : len(calls) * (part + 1) // count] for part in range(count)]


def wait_for_quiet(service):
    """A plan that is still under way would slow the baseline."""
    solvers = service.solver_processes()

    def used():
        return sum(sum(solver.cpu_times()[:2]) for solver in solvers)

    def is_quiet():
        before = used()
        time.sleep(0.2)
        return used() == before

    wait_until(is_quiet, "the solvers to finish")


def one_round(redis, baseline, service, workload, count):
    places = workload.requests[:count]
    bodies = [{"id": f"r{n}", "location": place, "session_id": "bench"} for n, place in enumerate(places)]
    singles = [traffic.call("POST", "/requests", body) for body in bodies]
    batches = traffic.batches("bench", places)

    def compare(their_calls, our_calls, turns=1, connections=(64, 64), rate=None):
        """The baseline runs before and after each of our turns, so that the machine's drift falls on both."""
        session = Session.create(service.http, workload.servers, workload.samples, id="bench", seed=1)
        baseline.load("bench", workload.servers)
        redis.settle()
        first, *later = parts(their_calls, turns + 1)
        theirs, ours = [traffic.send(baseline.port, first, connections[0], rate)], []
        for our_part, their_part in zip(parts(our_calls, turns), later, strict=True):
            ours.append(traffic.send(service.port, our_part, connections[1], rate))
            wait_for_quiet(service)
            theirs.append(traffic.send(baseline.port, their_part, connections[0], rate))
        assert session.get()["assigned"] >= len(our_calls)
        session.delete()
        return traffic.joined(theirs), traffic.joined(ours)

    rates = [result.rate for result in compare(singles, singles)]
    one_by_one, batched = compare(singles, batches, connections=(64, BATCH_CONNECTIONS))
    offered = OFFERED_SHARE * rates[0]
    paced = compare(*[singles[: int(offered * OFFERED_SECONDS)]] * 2, rate=offered)
    lone = compare(*[singles[:LONE_REQUESTS]] * 2, turns=LONE_TURNS, connections=(1, 1))
    ceiling = traffic.send(baseline.port, [traffic.call("POST", "/ceiling", body) for body in bodies])
    return {
        "Single requests a second, 64 connections": rates,
        "Requests a second in batches of 1,000": (one_by_one.rate, count / batched.seconds),
        "p99 at 70% of the baseline's rate, ms": [result.milliseconds(99) for result in paced],
        "A lone client's median, ms": [result.milliseconds(50) for result in lone],
        "FastAPI's ceiling, requests a second": (rates[0], ceiling.rate),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--servers", type=int, default=100_000)
    parser.add_argument("--requests", type=int, default=40_000)
    parser.add_argument("--rounds", type=int, default=3, help="each figure is the median of this many")
    parser.add_argument("--durability", choices=common.DURABILITY, default="fsync")
    parser.add_argument("--engine", choices=["valkey", "redis"], default="valkey")
    parser.add_argument("--trips", type=Path, help="draw places from this file, not from a generated town")
    common.add_mirror_flag(parser)
    args = parser.parse_args()

    workload = common.from_trips(args.trips, args.servers) if args.trips else common.generated(args.servers)
    with (
        RedisServer(args.engine, **common.DURABILITY[args.durability], **common.SLOWLOG) as redis,
        Baseline(redis) as baseline,
        Forematch(redis_url=redis.url, **common.mirror_settings(args)) as service,
    ):
        rounds = []
        common.stolen()
        for _ in range(args.rounds):
            rounds.append(one_round(redis, baseline, service, workload, args.requests))
            ratios = ", ".join(f"{ours / theirs:.2f}" for theirs, ours in rounds[-1].values())
            print(f"Ratios: {ratios}.", common.slowest_call(redis), common.stolen(), flush=True)
    common.print_head("Measure", "Baseline", "Measured", "Ratio", "Ratio's range")
    for name in rounds[0]:
        pairs = [figures[name] for figures in rounds]
        ratios = [ours / theirs for theirs, ours in pairs]
        shown = [
            f"{value:,.0f}" if value > 100 else f"{value:.2f}"
            for value in map(median, zip(*pairs, strict=True))
        ]
        common.print_row(name, *shown, f"{median(ratios):.2f}", f"{min(ratios):.2f}–{max(ratios):.2f}")


if __name__ == "__main__":
    main()
