"""Min-cost transport between weighted points, in linear memory, by column generation.

Each round solves the problem on a few edges a point, then searches all pairs for edges that the duals show
to be worth adding. The first edges come from a coarser copy of the problem, solved in the same way.

Columns need not fill, so a column's dual is at most 0, and is 0 where it has room left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forematch.matching.edge_search import cheapest_edges
from forematch.matching.sites import Sites, coarsen, spread
from forematch.matching.spaces import Floats, Ints, Space
from forematch.matching.transport import Flow, solve_sparse_transport

OPTIMAL_GAP = 1e-10
"""The share of the cost by which a flow that counts as optimal may exceed its lower bound."""

_COARSE_GAP = 1e-6
_ALL_EDGES_UP_TO = 5_000
_CELL_SIZE = 12
_FIRST_EDGES = 12
_ADDED_EDGES = 12
_KEPT_EDGES = 20
_NARROW_ROUNDS = 3  # After these, every column proposes edges, not only the likely ones.
_IDLE_ROUNDS = 3  # With no new edge for this long, only rounding keeps the gap open.
_MAX_ROUNDS = 200


@dataclass(frozen=True)
class Solution:
    """A flow and feasible row duals. `proven` says that the flow is within the gap that was asked for."""

    flow: Flow
    row_duals: Floats
    proven: bool


def solve(
    space: Space,
    rows: Sites,
    columns: Sites,
    gap: float = OPTIMAL_GAP,
    progress: Callable[[float], None] = lambda _: None,
) -> Solution:
    """Move all the rows' mass to columns, at a cost within the share `gap` of the least possible."""
    problem = _RestrictedProblem(space, rows, columns)
    if len(rows) * len(columns) > _ALL_EDGES_UP_TO:
        row_merger, column_merger = coarsen(space, rows, columns, _CELL_SIZE)
        coarse = solve(
            space,
            row_merger.coarse,
            column_merger.coarse,
            max(gap, _COARSE_GAP),
            lambda done: progress(done / 5),
        )
        problem.start_near(
            spread(coarse.flow, row_merger, column_merger), row_merger.coarse, coarse.row_duals
        )
    else:
        problem.start_with_all_edges()

    progress(0.2)

    idle_rounds = 0
    for number in range(_MAX_ROUNDS):
        problem.solve()
        problem.price()
        if problem.excess <= gap * problem.cost:
            return Solution(problem.flow, problem.row_duals, proven=True)
        progress(0.2 + 0.8 * max(0.0, math.log(problem.excess / problem.cost, gap)) if problem.cost else 0.2)
        changed = problem.renew_edges(all_columns=number >= _NARROW_ROUNDS)
        idle_rounds = 0 if changed else idle_rounds + 1
        if idle_rounds == _IDLE_ROUNDS:
            break
    return Solution(problem.flow, problem.row_duals, proven=False)


class _RestrictedProblem:
    """The problem on a subset of its edges, each stored as `row * len(columns) + column`."""

    flow: Flow

    def __init__(self, space: Space, rows: Sites, columns: Sites) -> None:
        self._space, self._rows, self._columns = space, rows, columns
        self._edges = self._row_edges = np.empty(0, dtype=np.int64)
        self._column_duals = np.zeros(len(columns))
        self._watched = np.ones(len(columns), dtype=bool)  # The columns that may be worth an edge.
        self._former_cost = math.inf
        self.row_duals = np.zeros(len(rows))
        self.cost = math.inf
        self.excess = math.inf  # The cost less the duals' lower bound.

    def start_with_all_edges(self) -> None:
        self._edges = np.arange(len(self._rows) * len(self._columns))

    def start_near(self, pairs: tuple[Ints, Ints], coarse_rows: Sites, coarse_duals: Floats) -> None:
        """Start from the edges of a feasible flow, and those that a coarse problem's duals favour."""
        _, least = cheapest_edges(self._space, self._columns.points, coarse_rows.points, coarse_duals, 1)
        self._column_duals = np.minimum(least, 0.0)
        self._watched[np.argsort(least)[2 * self._rows.masses.sum() :]] = False
        self._search_from_rows(_FIRST_EDGES)
        self._set_edges(self._encode(*pairs), self._row_edges)
        column_edges, least = self._search_from_columns(self.row_duals, _FIRST_EDGES)
        self._column_duals = np.minimum(least, 0.0)
        self._set_edges(self._edges, column_edges)

    def solve(self) -> None:
        """Find the cheapest flow on the present edges, and its duals."""
        rows, columns = self._decode(self._edges)
        active, columns = np.unique(columns, return_inverse=True)
        supply, demand = self._rows.masses, self._columns.masses[active]
        costs = self._slack(self._edges)
        if room := demand.sum() - supply.sum():  # One more row fills the spares, at no distance.
            rows = np.append(rows, np.full(len(active), len(supply)))
            columns = np.append(columns, np.arange(len(active)))
            costs = np.append(costs, -self._column_duals[active])
            supply = np.append(supply, room)
        # No optimal flow uses an edge whose slack is over the excess. Capping those lets the simplex spend
        # its precision on the rest, however far off an outlier is.
        costs = np.minimum(costs, 2 * self.excess)
        flow, _, change = solve_sparse_transport(supply, demand, rows, columns, costs)

        real = flow.rows < len(self._rows)
        self.flow = Flow(flow.rows[real], active[flow.columns[real]], flow.amounts[real])
        self._former_cost = self.cost
        self.cost = float(self._lengths(self.flow.rows, self.flow.columns) @ self.flow.amounts)
        duals = self._column_duals[active] + change
        self._column_duals = np.zeros(len(self._columns))
        self._column_duals[active] = duals - duals.max()

    def price(self) -> None:
        """Make the duals feasible for all pairs, and measure how far the flow can be from optimal."""
        self._search_from_rows(_ADDED_EDGES)
        flow = self.flow
        room = self._columns.masses - np.bincount(flow.columns, flow.amounts, len(self._columns))
        slack = np.abs(self._slack(self._encode(flow.rows, flow.columns)))
        self.excess = float(slack @ flow.amounts - room @ self._column_duals)

    def renew_edges(self, all_columns: bool) -> bool:
        """Add the edges of least slack at every point, and drop the slackest. False if nothing changed."""
        flow = self.flow
        # Unlike the feasible duals, these are what rows pay now, so a spare that undercuts them stands out.
        paid = np.full(len(self._rows), -np.inf)
        np.maximum.at(
            paid, flow.rows, self._lengths(flow.rows, flow.columns) - self._column_duals[flow.columns]
        )
        self._watched |= all_columns
        column_edges, _ = self._search_from_columns(paid, _ADDED_EDGES)

        kept = former = self._edges
        limit = _KEPT_EDGES * (len(self._rows) + np.count_nonzero(self._column_duals))
        if len(kept) > limit and self.cost < self._former_cost * (
            1 - 1e-6
        ):  # Else dropped edges could cycle.
            kept = kept[np.argpartition(self._slack(kept), limit)[:limit]]
        self._set_edges(kept, self._encode(flow.rows, flow.columns), self._row_edges, column_edges)
        return not np.array_equal(self._edges, former)

    def _search_from_rows(self, count: int) -> None:
        found, _ = cheapest_edges(
            self._space, self._rows.points, self._columns.points, self._column_duals, count
        )
        rows, columns = np.repeat(np.arange(len(found)), found.shape[1]), found.ravel()
        values = self._lengths(rows, columns) - self._column_duals[columns]
        self.row_duals = values.reshape(found.shape).min(axis=1)
        self._row_edges = self._encode(rows, columns)

    def _search_from_columns(self, row_duals: Floats, count: int) -> tuple[Ints, Floats]:
        """The cheapest edges of the watched columns that are in demand, and each column's least value."""
        columns = np.flatnonzero(self._watched)
        least = np.zeros(len(self._columns))
        ceilings = np.where(self._column_duals[columns] < 0, np.inf, 0.0)
        found, least[columns] = cheapest_edges(
            self._space, self._columns.points[columns], self._rows.points, row_duals, count, ceilings
        )
        wanted = least[columns] < ceilings
        return self._encode(found[wanted], columns[wanted, None]).ravel(), least

    def _set_edges(self, *parts: Ints) -> None:
        edges = np.sort(np.concatenate(parts))
        self._edges = edges[np.append(True, edges[1:] != edges[:-1])]
        self._watched[self._edges % len(self._columns)] = True

    def _slack(self, edges: Ints) -> Floats:
        rows, columns = self._decode(edges)
        return self._lengths(rows, columns) - self._column_duals[columns] - self.row_duals[rows]

    def _lengths(self, rows: Ints, columns: Ints) -> Floats:
        lengths = np.empty(len(rows))
        for start in range(0, len(rows), 16_384):
            part = slice(start, start + 16_384)
            lengths[part] = self._space.paired(
                self._rows.points[rows[part]], self._columns.points[columns[part]]
            )
        return lengths

    def _encode(self, rows: Ints, columns: Ints) -> Ints:
        return rows * len(self._columns) + columns

    def _decode(self, edges: Ints) -> tuple[Ints, Ints]:
        return np.divmod(edges, len(self._columns))
