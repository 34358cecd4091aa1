"""Joint batches, quotes and the tracker route in a large fleet: python -m tests.benchmarks.joint

Beside each batch, a second client keeps asking for /healthz, which shows how long the event loop was held.
"""

import argparse
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import httpx
import numpy as np

from tests.benchmarks import common, traffic
from tests.support.data import lat_lon
from tests.support.http import Session
from tests.support.processes import Forematch, RedisServer


@contextmanager
def probing(service):
    waits, stop = [], threading.Event()

    def probe():
        with httpx.Client(base_url=service.url) as http:
            while not stop.wait(0.002):
                waits.append(http.get("/healthz").elapsed.total_seconds())

    thread = threading.Thread(target=probe)
    thread.start()
    try:
        yield waits
    finally:
        stop.set()
        thread.join()


def batches(workload, rng):
    places, middle = workload.requests[: traffic.BATCH], list(workload.requests[0].values())
    crowd = lat_lon(middle + rng.normal(0, 0.0005, (traffic.BATCH, 2)))

    def some_servers():
        return [workload.servers[number]["id"] for number in rng.integers(len(workload.servers), size=3)]

    return {
        "Spread over the city": [{"location": place} for place in places],
        "Each with its own exclusions": [{"location": place, "exclude": some_servers()} for place in places],
        "A crowd at one place": [{"location": place} for place in crowd],
        "The same, too many for their `max_distance`": [
            {"location": at, "max_distance": 100} for at in crowd
        ],
    }


def joint_rows(service, session, workload, rounds):
    common.print_head("A joint batch of 1,000", "Seconds", "Served", "Slowest other call, ms")
    for name, requests in batches(workload, np.random.default_rng(0)).items():
        figures = []
        for _ in range(rounds):
            with probing(service) as waits:
                started = time.perf_counter()
                served = [result for result in session.jointly(requests) if "server_id" in result]
                figures.append((time.perf_counter() - started, len(served), 1000 * max(waits)))
            path = session.path + "/servers/{}/release"
            jobs = [(path.format(each["server_id"]), {"request_id": each["request_id"]}) for each in served]
            traffic.send(service.port, [traffic.call("POST", *job) for job in jobs])
            common.wait_for_quiet(service)
        seconds, count, held = map(median, zip(*figures, strict=True))
        common.print_row(name, f"{seconds:.2f}", f"{count:,.0f}", f"{held:.0f}")


def rate_rows(service, session, workload, rounds):
    rates = {"Positions, bulk update": [], "Positions, tracker route": [], "Quotes": []}
    bulk, tracker, quoting = rates.values()
    quotes = [
        traffic.call("POST", "/quotes", {"session_id": session.id, "location": place})
        for place in workload.requests[:5000]
    ]
    for lap in range(rounds):
        for found, tracked in ((bulk, False), (tracker, True))[:: -1 if lap % 2 else 1]:
            feeds = traffic.feeds(
                session.id, common.driven(workload.servers, 2 * lap + tracked), tracked=tracked
            )
            found.append(traffic.FEED * traffic.send(service.port, feeds, 4).rate)
        quoting.append(traffic.send(service.port, quotes).rate)
    common.print_head("Call", "A second")
    for name, found in rates.items():
        common.print_row(name, f"{median(found):,.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--servers", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=3, help="each figure is the median of this many")
    parser.add_argument("--trips", type=Path, help="draw places from this file, not from a generated town")
    parser.add_argument("--policy", choices=["guided", "greedy"], default="guided")
    args = parser.parse_args()

    workload = common.from_trips(args.trips, args.servers) if args.trips else common.generated(args.servers)
    with RedisServer(**common.AS_EMBEDDED) as redis, Forematch(redis_url=redis.url) as service:
        session = Session.create(service.http, workload.servers, workload.samples, policy=args.policy, seed=1)
        common.wait_for_quiet(service)
        joint_rows(service, session, workload, args.rounds)
        rate_rows(service, session, workload, args.rounds)


if __name__ == "__main__":
    main()
