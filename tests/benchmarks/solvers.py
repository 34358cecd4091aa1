"""Time, peak memory and cost of the exact and fast solvers.

python -m tests.benchmarks.solvers [TRIPS.csv] [--million]
"""

import argparse
import csv
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from forematch.matching.reduction import match
from forematch.matching.spaces import EARTH
from tests.support.point_sets import point_sets

EXACT_UP_TO = 20_000
TRIP_COLUMNS = ("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon")
SURPLUS = [(10_000, columns) for columns in (10_000, 11_000, 13_000, 20_000, 100_000)]
SIZES = [(1_000, 1_000), (5_000, 5_000), *SURPLUS, (20_000, 20_000), (100_000, 100_000)]
CASES = [
    *((shape, *size) for shape in ("uniform-2", "city") for size in SIZES),
    *(("one-city", *size) for size in SURPLUS),
    ("city", 10, 1_000_000),
    *(
        (shape, 10_000, 10_000)
        for shape in ("depot", "repeated", "subset", "outliers", "world", "blob", "uniform-8", "uniform-32")
    ),
    ("uniform-1", 10_000, 13_000),
]


def trip_points(path, n, m):
    """Pickups against drop-offs. Where the file has too few, they are drawn again and moved by about 50 m."""
    with path.open(newline="") as file:
        trips = np.array([[float(row[name]) for name in TRIP_COLUMNS] for row in csv.DictReader(file)])
    random = np.random.default_rng(0)

    def draw(locations, count):
        if count <= len(locations):
            return EARTH.embed(random.choice(locations, count, replace=False))
        return EARTH.embed(random.choice(locations, count) + random.normal(0, 5e-4, (count, 2)))

    return EARTH, draw(trips[:, :2], n), draw(trips[:, 2:], m)


def measure(source, n, m, exact):
    """Cost, CPU seconds and the process's peak megabytes."""
    space, rows, columns = trip_points(source, n, m) if isinstance(source, Path) else point_sets(source, n, m)
    started = time.process_time()
    matching = match(space, rows, columns, exact=exact)
    seconds = time.process_time() - started
    if len(np.unique(matching.partners)) != n or matching.exact != exact:
        raise RuntimeError(f"{source}, {n} x {m}: a column is shared, or the optimum is not proven.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return matching.cost, seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trips", nargs="?", type=Path, help=f"a CSV file with {', '.join(TRIP_COLUMNS)}")
    parser.add_argument("--million", action="store_true", help="also match 1,000,000 to 1,000,000")
    arguments = parser.parse_args()
    cases = list(CASES)
    if arguments.trips:
        cases += [(arguments.trips, *size) for size in SIZES]
    if arguments.million:
        cases.append(("city", 1_000_000, 1_000_000))

    print("| Data | Rows | Columns | Exact s | Exact MB | Fast s | Fast MB | Fast ÷ exact cost |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    # One process a solve keeps the peaks apart.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["forematch.matching.reduction"])
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for source, n, m in cases:
            cost, seconds, peak = pool.submit(measure, source, n, m, False).result()
            exact, ratio = " | ", ""
            if n <= EXACT_UP_TO:
                optimum, exact_seconds, exact_peak = pool.submit(measure, source, n, m, True).result()
                exact = f"{exact_seconds:.2f} | {exact_peak:.0f}"
                ratio = f"{cost / optimum:.3f}" if optimum else f"{cost:g} ÷ 0"
            name = "trips" if isinstance(source, Path) else source
            print(f"| {name} | {n:,} | {m:,} | {exact} | {seconds:.2f} | {peak:.0f} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
