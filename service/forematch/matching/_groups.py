"""Servers and requests, merged into the groups between which an outlook's transport problem runs."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forematch.matching.grid import Cells, Grid
from forematch.matching.spaces import Floats, Ints
from forematch.matching.tags import no_masks

_DELAY_EDGES_SECONDS = (0, 150, 300, 600, 1000, 1500, 2200, 3000, 5400)


@dataclass(frozen=True)
class Groups:
    """Servers or requests, merged into groups: where each is, in how many seconds, and how many it holds."""

    points: Floats
    times: Floats
    masses: Floats
    tags: Ints = field(default_factory=no_masks)
    """The mask that the members of each share."""
    spreads: Floats = field(default_factory=lambda: np.zeros(0))
    """How far those are from its point, as a root mean square."""
    are_sure: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, np.bool_))
    """Marks the groups of sure requests."""


class TimedCells(NamedTuple):
    """Cells that become groups: they share a time, and a factor for their masses."""

    cells: Cells
    seconds: float
    factors: Floats | float = 1.0
    are_sure: bool = False


def as_groups(parts: list[TimedCells]) -> Groups:
    counts = [len(part.cells.masses) for part in parts]
    return Groups(
        points=np.concatenate([part.cells.centres for part in parts]),
        times=np.repeat([part.seconds for part in parts], counts),
        masses=np.concatenate([part.factors * part.cells.masses for part in parts]),
        tags=np.concatenate([part.cells.tags for part in parts]),
        spreads=np.concatenate([part.cells.spreads for part in parts]),
        are_sure=np.repeat([part.are_sure for part in parts], counts),
    )


def cells_by_delay(grid: Grid, delays: Floats, limit: int) -> list[TimedCells]:
    """Groups the grid's last points, which have these delays. Any beyond the horizon are left out."""
    parts = []
    for earliest, latest in pairwise(_DELAY_EDGES_SECONDS):
        is_due = (delays >= earliest) & (delays < latest)
        if is_due.any():
            weights = np.zeros(len(grid.order))
            weights[-len(delays) :] = is_due
            parts.append(TimedCells(grid.cells(weights, limit), delays[is_due].mean()))
    return parts
