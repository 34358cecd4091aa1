"""The transport problem with whole-number masses, solved by POT's network simplex."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ot

from forematch.matching.spaces import Floats, Ints

_OPTIMAL = 1
_PIVOT_LIMIT = 2_000_000_000


class SolverError(RuntimeError):
    """A solver stopped without an optimal answer."""


@dataclass(frozen=True)
class Transport:
    """A cheapest flow and its proof: `row_duals[i] + column_duals[j] <= costs[i, j]`, equal where mass moves."""

    flow: Floats
    row_duals: Floats
    column_duals: Floats


def solve_transport(supply: Ints, demand: Ints, costs: Floats) -> Transport:
    """Move each row's supply to meet each column's demand at least cost. The two totals must agree."""
    return Transport(*_simplex(supply, demand, costs))


def _simplex(supply: Ints, demand: Ints, costs: Floats) -> tuple[Any, Floats, Floats]:
    if supply.sum() != demand.sum():
        raise SolverError(f"Supply totals {supply.sum()} but demand totals {demand.sum()}.")
    scale = float(np.abs(costs).max()) or 1.0
    flow, log = ot.emd(
        supply.astype(np.float64), demand.astype(np.float64), costs / scale, numItermax=_PIVOT_LIMIT, log=True
    )
    if log["result_code"] != _OPTIMAL:
        raise SolverError(f"The network simplex found no optimum: {log['warning']}")
    return flow, log["u"] * scale, log["v"] * scale
