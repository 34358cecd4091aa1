"""Dispatch by road time, through a real service and router: python -m tests.benchmarks.roads MAP CASE...

Each CASE is a folder with servers.csv, samples.csv and requests.csv. Speed is measured on the first.
"""

import argparse
import http.client
import json
import time
from contextlib import closing
from pathlib import Path
from statistics import fmean, geometric_mean, median
from urllib.parse import urlsplit

import numpy as np
import psutil
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from forematch.dispatch.ranking.by_time import FIRST_TIMED
from forematch.matching.spaces import EARTH
from forematch.roads.local import local_router
from forematch.roads.tables import read_table, table_path, write_call
from tests.benchmarks import common, traffic
from tests.benchmarks.quality import read_case
from tests.support.data import fleet, lat_lon
from tests.support.http import Session
from tests.support.processes import Forematch, RedisServer

ON_THE_MAP_METRES = 100
TIMED = 400
RIVALS = {
    "`greedy`, no router": {"policy": "greedy"},
    "`guided`, no router": {"policy": "guided"},
    "`greedy`": {"policy": "greedy", "router": "local"},
    "`guided`": {"policy": "guided", "router": "local"},
}


def connect(url):
    return closing(http.client.HTTPConnection(urlsplit(url).netloc))


def exchange(connection, path, body=None):
    """The answer's body, and its seconds."""
    began = time.perf_counter()
    connection.request("POST" if body else "GET", path, body, {"Content-Type": "application/json"})
    answer = connection.getresponse()
    content, seconds = answer.read(), time.perf_counter() - began
    assert answer.status < 300, content
    return content, seconds


def cut(router, folder):
    """A case's servers, samples and requests that lie near a road, with no more requests than servers."""
    kept = []
    with connect(router.url) as connection:
        for locations in read_case(folder):
            places, near = np.array([[each["lat"], each["lon"]] for each in locations]), []
            for some in np.array_split(places, 1 + len(places) // 200):
                body, _ = exchange(connection, table_path(router.url) + write_call(some, some[:1]))
                near.append(some[read_table(body, some, some[:1]).moved_metres[:-1] <= ON_THE_MAP_METRES])
            kept.append(np.concatenate(near))
    return kept[0], kept[1], kept[2][: len(kept[0])]


def create(service, servers, samples, expected, **options):
    places = fleet(lat_lon(servers)), lat_lon(samples)
    return Session.create(service.http, *places, expected_requests=expected, **options)


def nearest_by_road(seconds):
    left, total = seconds.copy(), 0.0
    for column in left.T:
        total += column.min()
        left[column.argmin()] = np.inf
    return total


def quality(service, router, cases, seeds):
    common.print_head("Case", "Servers", "Requests", "Nearest by road", *RIVALS)
    rows = []
    for name, (servers, samples, requests) in cases.items():
        table = router.table(servers, requests)
        for count in (len(requests), len(requests) // 2):
            seconds = table[:, :count]
            totals = [nearest_by_road(seconds)]
            for options in RIVALS.values():
                runs = []
                for seed in range(seeds if options["policy"] == "guided" else 1):
                    session = create(
                        service, servers, samples, count, seed=seed, replanning="blocking", **options
                    )
                    answers = session.assign_all(lat_lon(requests[:count]))
                    runs.append(seconds[[int(each["server_id"][1:]) for each in answers], range(count)].sum())
                    session.delete()
                totals.append(fmean(runs))
            rows.append(np.array(totals) / seconds[linear_sum_assignment(seconds)].sum())
            common.print_row(name, len(servers), count, *(f"{ratio:.3f}" for ratio in rows[-1]))
    common.print_row("Geometric mean", "", "", *(f"{geometric_mean(each):.3f}" for each in np.array(rows).T))
    nearest, *_, guided = map(geometric_mean, np.array(rows).T)
    print(f"\n`guided` is {1 - guided / nearest:.1%} below nearest by road.")


def latency(service, router, servers, samples, requests):
    """Three calls take turns: a request without a router, a table of its nearest servers, and one with."""
    common.print_head("Policy", "Table, ms", "No router, ms", "Router, ms", "÷ (1.5 tables + no router)")
    nearest = KDTree(EARTH.embed(servers)).query(EARTH.embed(requests[:TIMED]), FIRST_TIMED)[1]
    for policy in ("greedy", "guided"):
        sessions = [
            create(service, servers, samples, len(requests), policy=policy, router=n) for n in (None, "local")
        ]
        rows = []
        with connect(service.url) as api, connect(router.url) as osrm:
            for place, own in zip(requests, nearest, strict=False):
                row = [exchange(osrm, table_path(router.url) + write_call(servers[own], place[None]))[1]]
                for session in sessions:
                    body = json.dumps({"session_id": session.id, "location": lat_lon(place[None])[0]})
                    row.append(exchange(api, "/requests", body.encode())[1])
                rows.append(row)
        for average in (median, fmean):
            table, plain, routed = (1000 * average(column) for column in zip(*rows, strict=True))
            figures = (table, plain, routed, routed / (1.5 * table + plain))
            common.print_row(
                f"`{policy}`, {average.__name__.removeprefix('f')}", *(f"{x:.2f}" for x in figures)
            )


def rates(service, servers, samples, requests):
    """What a core would support, from the CPU time that the router and the worker spend."""
    (osrm,) = (child for child in psutil.Process().children() if child.name() == "osrm-routed")
    processes = osrm, psutil.Process(service.process.pid)

    def used():
        lines = service.http.get("/metrics").text.splitlines()
        series = ("forematch_router_call_seconds_count", "forematch_router_fallbacks_total")
        counts = [sum(float(line.split()[-1]) for line in lines if line.startswith(name)) for name in series]
        return np.array([*(sum(process.cpu_times()[:2]) for process in processes), *counts])

    def singly(connections):
        def send(session, places):
            bodies = ({"session_id": session.id, "location": place} for place in places)
            calls = [traffic.call("POST", "/requests", body) for body in bodies]
            traffic.send(service.port, calls, connections=connections)

        return send

    ways = {
        "One at a time": singly(1),
        "32 connections": singly(32),
        "A batch": Session.assign_all,
        "A joint batch": lambda session, places: session.jointly([{"location": place} for place in places]),
    }
    common.print_head("Requests", "A second: router core", "Worker core", "Tables a request", "By speed")
    places = lat_lon(requests[:1000])
    for name, send in ways.items():
        session, before = create(service, servers, samples, len(places), router="local"), used()
        send(session, places)
        router_cpu, worker_cpu, tables, fallbacks = (used() - before) / len(places)
        common.print_row(
            name, f"{1 / router_cpu:.0f}", f"{1 / worker_cpu:.0f}", f"{tables:.2f}", f"{fallbacks:.0%}"
        )


def without_roads(service, redis, servers, requests):
    """Sessions with no router, on this service and on one that has none, take turns."""
    with Forematch(redis_url=redis.url) as bare, connect(service.url) as one, connect(bare.url) as other:
        ids = [create(service, servers, servers[:0], 0, policy="greedy").id for _ in range(2)]
        rows = [
            [
                exchange(api, "/requests", json.dumps({"session_id": name, "location": place}).encode())[1]
                for api, name in zip((one, other), ids, strict=True)
            ]
            for place in lat_lon(requests)
        ]
    with_router, without = np.median(rows, axis=0)
    print(
        f"\nA session with no router takes {with_router / without:.2f} times as long where others have one."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("cases", type=Path, nargs="+")
    parser.add_argument("--data-dir", type=Path, default=Path("forematch-data"), help="keeps the built map")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", choices=["quality", "speed"])
    options = parser.parse_args()
    with (
        local_router(options.map, options.data_dir, print) as router,
        RedisServer(**common.DURABILITY["fsync"]) as redis,
        Forematch(redis_url=redis.url, routers=f"local={router.url}", router_timeout_seconds=30) as service,
    ):
        cases = {folder.name: cut(router, folder) for folder in options.cases}
        if options.only != "speed":
            quality(service, router, cases, options.seeds)
        if options.only != "quality":
            first = cases[options.cases[0].name]
            latency(service, router, *first)
            rates(service, *first)
            without_roads(service, redis, first[0], first[2])


if __name__ == "__main__":
    main()
