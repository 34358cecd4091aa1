"""The sample reduction: choose the stand-ins, and give each a partner by a min-cost matching."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forematch.matching.spaces import Floats, Ints, Space
from forematch.matching.transport import solve_transport


@dataclass(frozen=True)
class Matching:
    """The column of each row, and its distance. `exact` is true only of a proven optimum."""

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
    """Give each row a column of its own, at a low total distance. Both are embedded points."""
    if len(rows) > len(columns):
        raise ValueError(f"Cannot match {len(rows)} rows to only {len(columns)} columns.")
    partners = np.empty(0, dtype=np.int64)
    if len(rows):
        costs = np.vstack([space.distances(rows, columns), np.zeros(len(columns))])
        supply = np.append(np.ones(len(rows), dtype=np.int64), len(columns) - len(rows))
        partners = (
            solve_transport(supply, np.ones(len(columns), dtype=np.int64), costs).flow[:-1].argmax(axis=1)
        )
    if progress:
        progress(1.0)
    return Matching(partners, space.paired(rows, columns[partners]), exact=True)
