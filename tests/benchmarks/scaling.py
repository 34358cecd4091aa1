"""How costs grow with the fleet and the dimension: python -m tests.benchmarks.scaling

Redis CPU time is that of its main thread, and includes reading and writing the plans that fall due.
"""

import argparse
import json
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from forematch.settings import Settings
from tests.benchmarks import common, traffic
from tests.support.data import cube, fleet
from tests.support.http import Session, expect
from tests.support.processes import Forematch, RedisServer

SIZES = (10_000, 100_000)
SHARE = 0.3  # Of the fleet is dispatched, so that both sizes are measured over the same part of their lives.
POLICIES = ("guided", "greedy", "rs", "bbgn")


class Bench:
    def __init__(self, redis, service):
        self.redis, self.service = redis, service

    @contextmanager
    def session(self, workload, **options):
        session = Session.create(self.service.http, workload.servers, workload.samples, seed=1, **options)
        self.redis.settle()
        yield session
        session.delete()

    def decide(self, session, requests, first=0):
        """Microseconds of Redis CPU time a decision, in batches."""
        before = self.redis.cpu_seconds()
        assert all("server_id" in result for result in session.assign_all(requests, first))
        return 1e6 * (self.redis.cpu_seconds() - before) / len(requests)

    @contextmanager
    def peak_memory(self):
        """Gives a list that ends with the most that the service's processes held together."""
        peak, done = [0], threading.Event()

        def watch():
            while not done.wait(0.1):
                with suppress(psutil.Error):
                    processes = [psutil.Process(self.service.process.pid), *self.service.descendants()]
                    peak.append(max(peak[-1], sum(process.memory_info().rss for process in processes)))

        threading.Thread(target=watch).start()
        try:
            yield peak
        finally:
            done.set()


def creation(bench, shapes):
    common.print_head("Fleet", "Servers", "Seconds", "Service's peak, MB", "Redis bytes a server")
    for name in ("Generated town", "Real trips"):
        for size in SIZES if name in shapes else ():
            workload = shapes[name](size)
            body = json.dumps({"servers": workload.servers, "samples": workload.samples})
            bench.redis.settle()
            before, started = bench.redis.client.info()["used_memory_dataset"], time.perf_counter()
            with bench.peak_memory() as peak:
                response = bench.service.http.post(
                    "/sessions", content=body, headers={"Content-Type": "application/json"}
                )
            seconds = time.perf_counter() - started
            held = (bench.redis.client.info()["used_memory_dataset"] - before) / size
            common.print_row(name, f"{size:,}", f"{seconds:.1f}", peak[-1] >> 20, f"{held:.0f}")
            Session(bench.service.http, expect(response, 201)["id"]).delete()


def decisions(bench, shapes):
    common.print_head("Fleet", "Policy", *(f"µs at {size:,}" for size in SIZES), "Growth")
    for name, make in shapes.items():
        workloads = [make(size) for size in SIZES]
        for policy in POLICIES if name == "Generated town" else POLICIES[:2]:
            costs = []
            for workload in workloads:
                with bench.session(workload, policy=policy) as session:
                    costs.append(
                        bench.decide(session, workload.requests[: int(SHARE * len(workload.servers))])
                    )
            common.print_row(
                name, f"`{policy}`", *(f"{cost:.0f}" for cost in costs), f"{costs[1] / costs[0]:.2f}"
            )
    costs = []
    for workload in map(shapes["Generated town"], SIZES):
        with bench.session(workload) as session:
            bench.decide(session, workload.requests[:-500])
            costs.append(bench.decide(session, workload.requests[-500:], len(workload.requests)))
    common.print_row(
        "The town's last 500", "`guided`", *(f"{cost:.0f}" for cost in costs), f"{costs[1] / costs[0]:.2f}"
    )


def updates(bench, shapes):
    workload, rng = shapes["Generated town"](SIZES[-1]), np.random.default_rng(0)
    common.print_head("Policy", "Position updates a second", "Redis µs each")
    for policy in POLICIES[:2]:
        moved = [
            {
                "id": server["id"],
                "location": {axis: x + rng.normal(0, 3e-4) for axis, x in server["location"].items()},
            }
            for server in rng.permutation(workload.servers)[:50_000]
        ]
        with bench.session(workload, policy=policy) as session:
            feeds = ({"servers": moved[first : first + 1000]} for first in range(0, len(moved), 1000))
            calls = [traffic.call("PATCH", session.path + "/servers", feed) for feed in feeds]
            before = bench.redis.cpu_seconds()
            seconds = traffic.send(bench.service.port, calls, connections=2).seconds
            cost = 1e6 * (bench.redis.cpu_seconds() - before) / len(moved)
        common.print_row(f"`{policy}`", f"{len(moved) / seconds:,.0f}", f"{cost:.0f}")


def dimensions(bench, shapes):
    common.print_head("d", "Servers", "`guided`, µs", "`greedy`, µs")
    for dimension in (1, 2, 3, 5, 6, 8, 16, 32):
        rng, size = np.random.default_rng(dimension), min(SIZES[-1], Settings().capacity(dimension)[0])
        workload = common.Workload(
            fleet(cube(rng, size, dimension)), cube(rng, size, dimension), cube(rng, 500, dimension)
        )
        costs = []
        for policy in POLICIES[:2]:
            with bench.session(workload, policy=policy) as session:
                costs.append(bench.decide(session, workload.requests))
        common.print_row(dimension, f"{size:,}", *(f"{cost:,.0f}" for cost in costs))


def distances(bench, shapes):
    """Whether plans still help when requests come as fast as they can be decided."""
    setups = {"`greedy`": {"policy": "greedy"}, "`guided`": {}, "Blocking": {"replanning": "blocking"}}
    common.print_head("Fleet", *(f"{name}, m (plans)" for name in setups))
    for name in (name for name in shapes if name != "One depot"):
        workload, cells = shapes[name](SIZES[-1]), []
        for options in setups.values():
            with bench.session(workload, **options) as session:
                traffic.send(bench.service.port, traffic.batches(session.id, workload.requests), 2)
                view = session.get()
                cells.append(f"{view['total_distance'] / view['assigned']:,.0f} ({view['replans']})")
        common.print_row(name, *cells)


def one_depot(size):
    workload = common.generated(size)
    return common.Workload(
        fleet([workload.servers[0]["location"]] * size), workload.samples, workload.requests
    )


def main():
    tables = {table.__name__: table for table in (creation, decisions, updates, dimensions, distances)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--trips", type=Path, help="also measure on places drawn from this file")
    common.add_mirror_flag(parser)
    args = parser.parse_args()

    shapes = {"Generated town": common.generated, "One depot": one_depot}
    if args.trips:
        shapes["Real trips"] = lambda size: common.from_trips(args.trips, size)
    with (
        RedisServer(**common.DURABILITY["fsync"], **common.SLOWLOG) as redis,
        Forematch(redis_url=redis.url, **common.mirror_settings(args)) as service,
    ):
        bench = Bench(redis, service)
        service.http.timeout = 600
        Session.create(service.http, []).delete()  # The first solver process is still starting.
        for name in args.tables:
            tables[name](bench, shapes)
            print(f"\n{common.slowest_call(redis)}", common.stolen())


if __name__ == "__main__":
    main()
