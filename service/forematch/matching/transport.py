"""The transport problem with whole-number masses, solved by POT's network simplex."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix

from forematch.matching.spaces import Floats, Ints

_OPTIMAL = 1  # POT's result code.
_PIVOT_LIMIT = 2_000_000_000  # In effect none: POT's default would end a large problem before its optimum.


class SolverError(RuntimeError):
    """A solver ended without an optimal answer."""


@dataclass(frozen=True)
class Transport:
    """A cheapest flow and its proof.

    `row_duals[i] + column_duals[j] <= costs[i, j]` everywhere, with equality where mass moves.
    """

    flow: Floats
    row_duals: Floats
    column_duals: Floats


@dataclass(frozen=True)
class Flow:
    """A sparse flow: `amounts[k]` moves from `rows[k]` to `columns[k]`."""

    rows: Ints
    columns: Ints
    amounts: Ints


def solve_transport(supply: Ints, demand: Ints, costs: Floats) -> Transport:
    """Move each row's supply to meet each column's demand at least cost. The two totals must agree."""
    _check(supply, demand, costs)
    if not supply.any():
        return Transport(np.zeros(costs.shape), costs.min(axis=1, initial=0.0), np.zeros(len(demand)))
    scaled, floor, scale = _normalise(costs)
    flow, row_duals, column_duals = _simplex(supply, demand, scaled)
    return Transport(flow, row_duals * scale + floor, column_duals * scale)


def solve_sparse_transport(
    supply: Ints, demand: Ints, rows: Ints, columns: Ints, costs: Floats
) -> tuple[Flow, Floats, Floats]:
    """The flow, row duals and column duals when mass may move only from `rows[k]` to `columns[k]`.

    Every mass must be positive, and no edge may be listed twice.
    """
    _check(supply, demand, costs)
    scaled, floor, scale = _normalise(costs)
    graph = coo_matrix((scaled, (rows, columns)), shape=(len(supply), len(demand)))
    moved, row_duals, column_duals = _simplex(supply, demand, graph)
    flow = Flow(moved.row.astype(np.int64), moved.col.astype(np.int64), np.rint(moved.data).astype(np.int64))
    return flow, row_duals * scale + floor, column_duals * scale


def _check(supply: Ints, demand: Ints, costs: Floats) -> None:
    if (supply < 0).any() or (demand < 0).any():
        raise SolverError("A mass is negative.")
    if supply.sum() != demand.sum():
        raise SolverError(f"Supply totals {supply.sum()} but demand totals {demand.sum()}.")
    if not np.isfinite(costs).all():
        raise SolverError("A cost is not finite.")


def _normalise(costs: Floats) -> tuple[Floats, float, float]:
    """The costs mapped onto [0, 1], and the floor and the scale that map them back.

    The simplex works to an absolute precision, and assumes no negative cost.
    """
    floor = float(costs.min())
    spread = float(costs.max()) - floor
    scale = spread or 1.0
    return (costs - floor) / scale, floor, scale


def _simplex(supply: Ints, demand: Ints, costs: Any) -> tuple[Any, Floats, Floats]:
    """The flow, the row duals and the column duals. The flow is sparse if the costs are."""
    import ot  # It takes half a second, and API workers load this module without ever solving.

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # POT also warns of what we raise.
        flow, log = ot.emd(
            supply.astype(np.float64),
            demand.astype(np.float64),
            costs,
            numItermax=_PIVOT_LIMIT,
            log=True,
            check_marginals=False,
        )
    if log["result_code"] != _OPTIMAL:
        raise SolverError(f"The network simplex found no optimum: {log['warning']}")
    return flow, log["u"], log["v"]
