"""Matches requests to servers when some pairs are ruled out."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from forematch.matching.spaces import Floats, Ints


def _prefer_earlier(costs: Floats, chosen: Ints, left: NDArray[np.bool_]) -> None:
    """Move rows to earlier columns of the same cost, until none is left. This changes `chosen` and `left`."""
    rows = np.flatnonzero(chosen >= 0)
    ties = costs[rows] == costs[rows, chosen[rows], None]
    tied = np.flatnonzero(np.count_nonzero(ties, axis=1) > 1).tolist()
    has_moved = bool(tied)
    while has_moved:
        has_moved = False
        for index in tied:
            row = rows[index]
            earlier = np.flatnonzero(ties[index, : chosen[row]] & left[: chosen[row]])
            if len(earlier):
                left[chosen[row]] = True
                chosen[row] = earlier[0]
                left[chosen[row]] = False
                has_moved = True


def serve_most(costs: Floats, credits: Floats | None = None) -> tuple[Ints, Floats]:
    """The matching that serves most rows, and of those the cheapest. An infinite cost rules a pair out.

    Returns each row's column or -1, and its least cost among the columns that are left. No row has a column
    while an earlier one is left that would cost it the same.

    A row's credit is taken off the total if it is served. So credits decide only which rows go without.
    """
    net_costs = costs if credits is None else costs - credits[:, None]
    possible = costs < np.inf
    rows = np.flatnonzero(possible.any(axis=1))
    # Dearer than any set of possible pairs, so that one more request served outweighs every saving.
    penalty = 2 * (len(rows) + 1) * float(np.abs(net_costs).max(initial=0, where=possible)) or 1.0
    served, columns = linear_sum_assignment(np.where(possible[rows], net_costs[rows], penalty))
    real = possible[rows[served], columns]
    chosen = np.full(len(costs), -1)
    chosen[rows[served[real]]] = columns[real]
    left = np.ones(costs.shape[1], np.bool_)
    left[columns[real]] = False
    _prefer_earlier(costs, chosen, left)
    return chosen, costs.min(axis=1, initial=np.inf, where=left)
