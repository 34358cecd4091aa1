"""The paper's main theorem, measured through a real service: python -m tests.benchmarks.theorem PLOT.png

Request i is uniform on its own cube of volume σ, which is σ-smooth, and the cubes wander across the unit cube
as i grows. The service gets one sample from each, shuffled. The adversary knows the distributions:

- "even" servers spread evenly over the expected demand. That makes the optimum small, and as the paper's
  bound is the optimum plus a term that does not depend on the servers, it is the hard case for the ratio.
- "clumped" servers gather the same way in √n depots.
"""

import argparse
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from forematch.matching.reduction import match
from forematch.matching.spaces import Space
from tests.benchmarks import common
from tests.support.data import fleet
from tests.support.http import Session
from tests.support.processes import Forematch

DIMENSIONS = (1, 2, 3, 5)
TRIALS = {64: 12, 256: 8, 1024: 4, 4096: 3}
SETTINGS = (("even", 0.5), ("even", 0.1), ("even", 0.02), ("clumped", 0.1))
POLICIES = {"guided": "#0072b2", "greedy": "#555555", "rs": "#d55e00", "bbgn": "#009e73"}
LINE_MEANS = {10: 1.35130, 100: 4.41460}


def draw(rng, n, dimension, sigma):
    side = sigma ** (1 / dimension)
    turns = np.outer(np.arange(n) / n, np.arange(1, dimension + 1))
    return (1 - side) * (1 - np.cos(np.pi * turns)) / 2 + side * rng.random((n, dimension))


def spread_over(points, count):
    """The centres of `count` cells that hold equally many points."""
    if count == 1:
        return points.mean(axis=0, keepdims=True)
    points = points[np.argsort(points[:, np.argmax(np.ptp(points, axis=0))])]
    cut = len(points) * (count // 2) // count
    return np.vstack([spread_over(points[:cut], count // 2), spread_over(points[cut:], count - count // 2)])


def trial(http, dimension, layout, sigma, n, seed):
    """Each policy's total, then the optimum."""
    rng = np.random.default_rng([dimension, n, seed, int(1000 * sigma)])
    sites = n if layout == "even" else math.isqrt(n)
    places = np.repeat(spread_over(draw(rng, 32 * n, dimension, sigma), sites), n // sites, axis=0)
    samples, requests = rng.permutation(draw(rng, n, dimension, sigma)), draw(rng, n, dimension, sigma)
    options = {
        "seed": seed,
        "replanning": "blocking",
        "bounds": {"min": [0] * dimension, "max": [1] * dimension},
    }
    totals = []
    for policy in POLICIES:
        session = Session.create(http, fleet(places.tolist()), samples.tolist(), policy=policy, **options)
        totals.append(sum(got["distance"] for got in session.assign_all(requests.tolist())))
        session.delete()
    return [*totals, match(Space(dimension), requests, places, exact=True).cost]


def check_the_optimum():
    rng = np.random.default_rng(0)
    common.print_head("Uniform points on a line", "Mean optimum", "Exact mean")
    for n, exact in LINE_MEANS.items():
        costs = [match(Space(1), *rng.random((2, n, 1)), exact=True).cost for _ in range(20_000)]
        error = np.std(costs) / len(costs) ** 0.5
        common.print_row(f"n = {n}", f"{np.mean(costs):.4f} ± {error:.4f}", f"{exact:.5f}")
        assert abs(np.mean(costs) - exact) < 4 * error


def paper_exponents(dimension):
    """Of n in the costs of Lemma 5.2, for Random-Subtree and BBGN."""
    if dimension > 2:
        return [f"{1 - 1 / dimension:.2f}"] * 2
    return (
        ["0.50", "0.50 (× log n)"]
        if dimension == 1
        else [f"{1 - 0.5 / math.log2(25 / 12):.2f}", "0.50 (× log² n)"]
    )


def plot(results, path):
    figure = Figure(figsize=(11, 9.5), layout="constrained")
    grid = figure.subplots(len(DIMENSIONS), len(SETTINGS), sharex=True, sharey="row")
    for ((dimension, layout, sigma), runs), axes in zip(results.items(), grid.flat, strict=True):
        for column, (policy, colour) in enumerate(POLICIES.items()):
            ratios = [totals[:, column] / totals[:, -1] for totals in runs]
            errors = [np.std(each, ddof=1) / len(each) ** 0.5 for each in ratios]
            means = [each.mean() for each in ratios]
            axes.errorbar(
                list(TRIALS), means, errors, label=policy, color=colour, marker="o", ms=3, capsize=3
            )
        axes.set_xscale("log")
        axes.set_xticks(list(TRIALS), list(TRIALS))
        axes.minorticks_off()
        axes.grid(alpha=0.25)
        axes.set_title(f"d = {dimension}, σ = {sigma}, {layout} servers", fontsize=10)
    for row in grid:
        row[0].set_ylim(bottom=1)
    figure.supxlabel("n, the number of requests and of servers")
    figure.supylabel("Total distance ÷ optimum (mean and standard error)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("plot", type=Path)
    args = parser.parse_args()
    check_the_optimum()

    with Forematch() as service, ThreadPoolExecutor(2) as pool:

        def measure(key):
            return [
                np.array([trial(service.http, *key, n, seed) for seed in range(count)])
                for n, count in TRIALS.items()
            ]

        keys = [(dimension, *setting) for dimension in DIMENSIONS for setting in SETTINGS]
        results = dict(zip(keys, pool.map(measure, keys), strict=True))
    plot(results, args.plot)

    common.print_head(
        "d", *(f"`{policy}`" for policy in POLICIES), "Optimum", "Paper's `rs`", "Paper's `bbgn`"
    )
    for dimension in DIMENSIONS:
        even = [runs for key, runs in results.items() if key[:2] == (dimension, "even")]
        costs = np.mean([[np.log(totals.mean(axis=0)) for totals in runs] for runs in even], axis=0)
        slopes = np.polyfit(np.log(list(TRIALS)), costs, 1)[0]
        common.print_row(dimension, *(f"{slope:.2f}" for slope in slopes), *paper_exponents(dimension))


if __name__ == "__main__":
    main()
