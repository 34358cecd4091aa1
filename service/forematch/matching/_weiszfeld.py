"""Finds where a server should drive when many requests pull at it. Lengths are in seconds."""

from typing import NamedTuple

import numpy as np

from forematch.matching.spaces import Floats, Ints

SHORTEST_MOVE_SECONDS = 20.0
_WEISZFELD_ROUNDS = 8


class Costs(NamedTuple):
    """What a move has to be worth."""

    least_pull: float  # The cost of a second of driving.
    least_saving_seconds: float  # The cost of moving at all.


def best_steps(
    movers: Ints, offsets: Floats, spreads: Floats, pulls: Floats, count: int, costs: Costs
) -> Floats:
    """The step of each of `count` servers or groups, or zero if that would save too little.

    Mover `movers[k]` is pulled by `pulls[k]` towards the column `offsets[:, k]`. Its step minimises
    least_pull * the step's length + each pull * the drive that is left, by Weiszfeld's iteration. The
    requests lie `spreads[k]` around that point, so about that much of a drive is left even there.
    """
    least_pull = costs.least_pull
    steps = np.zeros((len(offsets), count))
    for round_number in range(_WEISZFELD_ROUNDS):
        seconds_left = lengths(offsets - steps.take(movers, axis=1), spreads)
        weights = pulls / np.maximum(seconds_left, SHORTEST_MOVE_SECONDS)
        forces = np.array([np.bincount(movers, weights * axis, count) for axis in offsets], np.float64)
        excess_shares = 1 - least_pull / np.maximum(lengths(forces), least_pull)
        total_weights = np.maximum(np.bincount(movers, weights, count), 1e-100)
        steps = forces * (excess_shares / total_weights)
        if round_number == 0:  # Whoever is not moved from where it stands never will be.
            is_pulled = excess_shares[movers] > 0
            movers = movers[is_pulled]
            pulls = pulls[is_pulled]
            spreads = spreads[is_pulled]
            offsets = offsets[:, is_pulled]

    seconds_nearer = lengths(offsets, spreads) - lengths(offsets - steps[:, movers], spreads)
    step_seconds = lengths(steps)
    savings = np.bincount(movers, pulls * seconds_nearer, count) - least_pull * step_seconds
    is_worthwhile = (savings > costs.least_saving_seconds) & (step_seconds > SHORTEST_MOVE_SECONDS)
    return np.where(is_worthwhile, steps, 0.0).T


def lengths(vectors: Floats, spreads: Floats | float = 0.0) -> Floats:
    """The length of each column, or its root mean square to points that lie `spreads` around its end."""
    lengths: Floats = np.sqrt(np.einsum("ij,ij->j", vectors, vectors) + spreads * spreads)
    return lengths
