"""Finding each point's cheapest edges under given duals, without looking at every pair."""

import numpy as np

from forematch.matching.sites import split_into_cells
from forematch.matching.spaces import Floats, Ints, Space

_CELL_SIZE = 64
_SMALL_CELL = 12
_MAX_ENTRIES = 500_000


def cheapest_edges(
    space: Space, points: Floats, targets: Floats, duals: Floats, count: int, ceilings: Floats | None = None
) -> tuple[Ints, Floats]:
    """For each point, the `count` targets of least distance minus dual, and the least such value.

    A point whose least value is at or above its ceiling may be skipped, and then has the value infinity.
    """
    count = min(count, len(targets))
    found = np.zeros((len(points), count), dtype=np.int64)
    least = np.full(len(points), np.inf)
    # With few targets there is little to rule out, and larger cells save calls.
    cells = split_into_cells(points, max(min(_CELL_SIZE, len(points) // 6), 50_000 // len(targets), 4))
    centres = space.embed(space.locate(np.array([points[cell].mean(axis=0) for cell in cells])))
    for cell, centre in zip(cells, centres[:, None], strict=True):
        # A target's value at any point of the cell is within one radius of its value at the centre.
        radius = space.distances(centre, points[cell]).max()
        at_centre = space.distances(centre, targets)[0] - duals
        if ceilings is not None and at_centre.min() - radius >= ceilings[cell].max():
            continue
        near = np.flatnonzero(at_centre <= np.partition(at_centre, count - 1)[count - 1] + 2 * radius)
        near_targets, near_duals = targets[near], duals[near]
        if (
            len(cell) * len(near) > _MAX_ENTRIES
            and len(cell) > _SMALL_CELL
            and 3 * len(near) < 2 * len(targets)
        ):
            # Still large, and the bound bites here: smaller cells will rule out more.
            best, least[cell] = cheapest_edges(space, points[cell], near_targets, near_duals, count)
            found[cell] = near[best]
            continue
        step = max(1, _MAX_ENTRIES // len(near))
        for start in range(0, len(cell), step):
            part = cell[start : start + step]
            table = space.distances(points[part], near_targets)
            table -= near_duals
            best = table.argmin(axis=1)[:, None] if count == 1 else table.argpartition(count - 1)[:, :count]
            found[part] = near[best]
            least[part] = table[np.arange(len(part))[:, None], best].min(axis=1)
    return found, least
