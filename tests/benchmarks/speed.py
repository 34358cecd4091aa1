"""Forematch against the textbook service, on one Redis: python -m tests.benchmarks.speed

Each measurement starts from a full fleet, and both services get the same requests.
"""

import argparse
from pathlib import Path
from statistics import median

from tests.benchmarks import common, traffic
from tests.benchmarks.baseline import Baseline
from tests.support.http import Session
from tests.support.processes import Forematch, RedisServer

LONE_REQUESTS = 2000
BATCH, BATCH_CONNECTIONS = 1000, 2
OFFERED_SHARE, OFFERED_SECONDS = 0.7, 10


def one_round(redis, baseline, service, workload, count):
    requests = [
        {"id": f"r{number}", "location": place} for number, place in enumerate(workload.requests[:count])
    ]
    bodies = [request | {"session_id": "bench"} for request in requests]
    singles = [traffic.call("POST", "/requests", body) for body in bodies]
    batches = [
        traffic.call(
            "POST", "/requests/batch", {"session_id": "bench", "requests": requests[first : first + BATCH]}
        )
        for first in range(0, count, BATCH)
    ]

    def theirs(calls, **options):
        baseline.load("bench", workload.servers)
        redis.settle()
        return traffic.send(baseline.port, calls, **options)

    def ours(calls, **options):
        session = Session.create(service.http, workload.servers, workload.samples, id="bench", seed=1)
        redis.settle()
        result = traffic.send(service.port, calls, **options)
        assert session.get()["assigned"] >= len(calls)
        session.delete()
        return result

    rates = theirs(singles).rate, ours(singles).rate
    offered = OFFERED_SHARE * rates[0]
    paced = [send(singles[: int(offered * OFFERED_SECONDS)], rate=offered) for send in (theirs, ours)]
    lone = [send(singles[:LONE_REQUESTS], connections=1) for send in (theirs, ours)]
    ceiling = traffic.send(baseline.port, [traffic.call("POST", "/ceiling", body) for body in bodies])
    return {
        "Single requests a second, 64 connections": rates,
        "Requests a second in batches of 1,000": (
            rates[0],
            count / ours(batches, connections=BATCH_CONNECTIONS).seconds,
        ),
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
    args = parser.parse_args()

    workload = common.from_trips(args.trips, args.servers) if args.trips else common.generated(args.servers)
    with (
        RedisServer(args.engine, **common.DURABILITY[args.durability]) as redis,
        Baseline(redis) as baseline,
        Forematch(redis_url=redis.url) as service,
    ):
        rounds = [one_round(redis, baseline, service, workload, args.requests) for _ in range(args.rounds)]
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
