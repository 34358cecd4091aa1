"""The sample reduction: choose the stand-ins, and give each a partner by a min-cost matching."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forematch.matching import fast
from forematch.matching.exact import solve
from forematch.matching.line import match_on_line
from forematch.matching.sites import merge_duplicates, pair_coincident, spread
from forematch.matching.spaces import Floats, Ints, Space

_FEW_ROWS = 200


@dataclass(frozen=True)
class Matching:
    """A solved matching: each row's column, and its distance. `exact` is true only of a proven optimum."""

    partners: Ints
    distances: Floats
    exact: bool

    @property
    def cost(self) -> float:
        return float(self.distances.sum())


def choose_stand_ins(sample_count: int, n: int, seed: int) -> Ints:
    """Indices of `n` stand-ins among the samples, in order.

    Every sample is used `n / sample_count` times, rounded up or down, and exactly that often on average
    over seeds.
    """
    if n == 0:
        return np.empty(0, dtype=np.int64)
    if sample_count < 1:
        raise ValueError(f"Cannot choose {n} stand-ins from no samples.")
    offset = np.random.default_rng(seed).integers(sample_count)
    return (np.arange(n, dtype=np.int64) * sample_count + offset) // n


def match(
    space: Space,
    rows: Floats,
    columns: Floats,
    *,
    exact: bool,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Matching:
    """Give each row a column of its own. Both are embedded points.

    With `exact` the total distance is the least possible. Without, it is close, takes near-linear time,
    and is never reported as exact. `progress` is called with a rising fraction that ends at 1.
    """
    if len(rows) > len(columns):
        raise ValueError(f"Cannot match {len(rows)} rows to only {len(columns)} columns.")
    if not (np.isfinite(rows).all() and np.isfinite(columns).all()):
        raise ValueError("Cannot match a point with a coordinate that is not finite.")
    report = _rising(progress)
    partners, proven = np.empty(0, dtype=np.int64), True
    if len(rows) and rows.shape[1] == 1:
        partners = match_on_line(rows[:, 0], columns[:, 0])
    elif len(rows):
        usable = _within_reach(space, rows, columns)
        # By the triangle inequality, some optimum pairs a row with a column at the same point.
        partners = pair_coincident(rows, columns[usable])
        unpaired = partners < 0
        partners[~unpaired], free = usable[partners[~unpaired]], np.delete(usable, partners[~unpaired])
        if unpaired.any():
            found, proven = _match_apart(space, rows[unpaired], columns[free], exact, seed, report)
            partners[unpaired] = free[found]
    report(1.0)
    distances = space.paired(rows, columns[partners]) if len(rows) else np.empty(0)
    return Matching(partners, distances, exact=exact and proven)


def _match_apart(
    space: Space, rows: Floats, columns: Floats, exact: bool, seed: int, report: Callable[[float], None]
) -> tuple[Ints, bool]:
    """The partners, and whether they are proven optimal."""
    row_merger, column_merger = merge_duplicates(rows), merge_duplicates(columns)
    row_sites, column_sites = row_merger.coarse, column_merger.coarse
    if exact or len(row_sites) + len(column_sites) <= fast.DIRECT_SITES:
        solution = solve(space, row_sites, column_sites, progress=report)
        return _partners(*spread(solution.flow, row_merger, column_merger)), solution.proven
    start = _partners(*spread(fast.coarse_flow(space, row_sites, column_sites), row_merger, column_merger))
    return fast.improve(space, rows, columns, start, seed, lambda done: report(0.1 + 0.9 * done)), False


def _partners(rows: Ints, columns: Ints) -> Ints:
    return columns[np.argsort(rows)]


def _within_reach(space: Space, rows: Floats, columns: Floats) -> Ints:
    """Columns that suffice for an optimum: none of n rows need look past its n nearest."""
    n = len(rows)
    if n > _FEW_ROWS or len(columns) < 100 * n:
        return np.arange(len(columns))
    near = np.zeros(len(columns), dtype=bool)
    for row in rows:
        near[np.argpartition(space.distances(row[None], columns)[0], n - 1)[:n]] = True
    return np.flatnonzero(near)


def _rising(progress: Callable[[float], None] | None) -> Callable[[float], None]:
    """Pass on only the fractions that are a step forward."""
    last = 0.0

    def report(done: float) -> None:
        nonlocal last
        if progress and (done >= last + 0.005 or last < done == 1.0):
            last = done
            progress(done)

    return report
