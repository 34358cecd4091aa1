"""Memory over many assign-and-release cycles of one `guided` session: python -m tests.benchmarks.endurance"""

import argparse

import numpy as np
import psutil

from tests.benchmarks import common, traffic
from tests.support.data import town
from tests.support.http import Session
from tests.support.processes import Forematch, RedisServer

SERVERS, AT_ONCE, ROWS = 5000, 1000, 5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=500_000)
    args = parser.parse_args()

    rng, workload = np.random.default_rng(0), common.generated(SERVERS)
    with RedisServer() as redis, Forematch(redis_url=redis.url, access_log=False) as service:
        session = Session.create(service.http, workload.servers, workload.samples)
        common.print_head("Cycles", "Redis, MB", "API worker, MB", "Plans")
        for done in range(AT_ONCE, args.cycles + 1, AT_ONCE):
            assignments = session.assign_all(town(rng, AT_ONCE), first=done)
            releases = [
                traffic.call(
                    "POST",
                    session.server_path(got["server_id"]) + "/release",
                    {"request_id": got["request_id"], "location": place},
                )
                for got, place in zip(assignments, town(rng, AT_ONCE), strict=True)
            ]
            traffic.send(service.port, releases)
            if done % max(AT_ONCE, args.cycles // ROWS) == 0:
                held = (
                    redis.client.info()["used_memory"],
                    psutil.Process(service.process.pid).memory_info().rss,
                )
                common.print_row(
                    f"{done:,}", *(f"{size / 2**20:.1f}" for size in held), session.get()["replans"]
                )
        assert session.get()["free"] == SERVERS


if __name__ == "__main__":
    main()
