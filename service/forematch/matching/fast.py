"""A near-optimal matching in near-linear time: solve a coarse copy, then re-solve small blocks of pairs."""

from collections.abc import Callable, Iterator

import numpy as np

from forematch.matching import exact
from forematch.matching.sites import Sites, coarsen, spread
from forematch.matching.spaces import Floats, Ints, Space
from forematch.matching.transport import Flow

DIRECT_SITES = 4_000
"""Up to this many distinct points, no coarse copy is needed."""

_COARSE_CELLS = 2_000
_COARSE_GAP = 1e-2


def coarse_flow(space: Space, rows: Sites, columns: Sites) -> Flow:
    """A flow that is right at long range, and arbitrary within a cell."""
    size = max(4, (len(rows) + len(columns)) // _COARSE_CELLS)
    row_merger, column_merger = coarsen(space, rows, columns, size)
    coarse = exact.solve(space, row_merger.coarse, column_merger.coarse, _COARSE_GAP)
    return Flow(*spread(coarse.flow, row_merger, column_merger), np.ones(rows.masses.sum(), dtype=np.int64))


def improve(
    space: Space, rows: Floats, columns: Floats, partners: Ints, seed: int, progress: Callable[[float], None]
) -> Ints:
    """Improve a matching by solving blocks of nearby pairs and spares exactly, cut anew each pass."""
    from scipy.optimize import linear_sum_assignment  # Slow to import, and API workers never solve.

    random = np.random.default_rng(seed)
    # In higher dimension a cut parts more neighbours, so it takes larger blocks and more passes.
    side, passes = (100, 6) if space.dimension <= 3 else (300, 9)
    spare = np.ones(len(columns), dtype=bool)
    spare[partners] = False
    # Slot i is row i's; later slots hold the spares.
    held = np.concatenate([partners, np.flatnonzero(spare)])
    for number in range(passes):
        # A pair is placed at its row, at its column or halfway, in turn.
        anchors = columns[held]
        anchors[: len(rows)] += (1.0, 0.0, 0.5)[number % 3] * (rows - anchors[: len(rows)])
        done = 0
        for pairs, spares in _blocks(anchors, len(rows), side, random):
            slots = np.concatenate([pairs, spares])
            on_hand = held[slots]
            costs = space.distances(rows[pairs], columns[on_hand])
            if not len(spares):  # Every column is used, so this keeps the optimum, and finds it sooner.
                costs -= costs.min(axis=1)[:, None]
                costs -= costs.min(axis=0)
            _, chosen = linear_sum_assignment(costs)
            held[pairs], held[spares] = on_hand[chosen], np.delete(on_hand, chosen)
            done += len(pairs)
            progress((number + done / len(rows)) / passes)
    return held[: len(rows)]


def _blocks(
    anchors: Floats, pair_count: int, side: int, random: np.random.Generator
) -> Iterator[tuple[Ints, Ints]]:
    """Cut the slots by random planes into blocks of at most side² costs, and yield their pairs and spares."""
    pending = [np.arange(len(anchors))]
    while pending:
        slots = pending.pop()
        is_pair = slots < pair_count
        entries = np.count_nonzero(is_pair) * len(slots)
        if entries > side * side:
            points = anchors[slots]
            # A random sum of chords tends to lie along the block's longest extent.
            ends = points[random.integers(len(slots), size=(2, 4))]
            direction = (ends[0] - ends[1]).sum(axis=0)
            cut = int(len(slots) * random.uniform(0.35, 0.65))
            order = np.argpartition(points @ (direction / (np.abs(direction).max() or 1.0)), cut)
            pending += [slots[order[:cut]], slots[order[cut:]]]
        elif entries:
            yield slots[is_pair], slots[~is_pair]
