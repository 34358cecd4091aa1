"""Groups points into the cells of a fixed grid, with small cells where the points weigh most.

Unlike `clusters`, a few new points or new weights change only the cells around them. Advice that is worked
out afresh each minute would otherwise shift with the cells, and send drivers to and fro.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from forematch.matching.spaces import Floats, Ints
from forematch.matching.tags import no_masks

_MOST_AXES = 6  # The grid ignores all but the widest, so that each keeps about ten bits or more.
_CODE_BITS = 60  # A code must fit in an int64.
_TABLE_BITS = 10  # A coordinate's bits are spread out by a table, in two halves of this many.


@dataclass(frozen=True)
class Cells:
    """Cells in the grid's order, which keeps neighbours together."""

    centres: Floats
    masses: Floats
    starts: Ints
    """Where each cell begins in `Grid.order`."""
    tags: Ints = field(default_factory=no_masks)
    """The mask that the points of each share."""
    spreads: Floats = field(default_factory=lambda: np.zeros(0))
    """How far the points of each are from its centre, as a root mean square."""


class Grid:
    """Sorts one or more points once, so that they can be grouped into cells under any weights.

    A cube around them is halved again and again, and `order` lists the points so that those of any box are
    next to each other. A *cut* is a place in that order where a box is halved.
    """

    def __init__(self, points: Floats, tags: Ints | None = None) -> None:
        """Points with different masks of `tags` never share a cell, whatever the limit on cells."""
        self._tags = np.zeros(len(points), np.int64) if tags is None else tags
        kinds = np.unique(self._tags, return_inverse=True)[1] if self._tags.any() else self._tags
        place_bits = _CODE_BITS - int(kinds.max()).bit_length()
        axes = np.ascontiguousarray(points.T)
        curve = _z_curve(axes, place_bits)
        codes = curve.codes | kinds << place_bits
        self.order = np.argsort(codes, kind="stable")
        # Offsets from one of the points keep their precision when they are squared.
        self._origin = points[0]
        offsets = axes.take(self.order, axis=1) - self._origin[:, None]
        self._moments = np.vstack([offsets, np.einsum("ij,ij->j", offsets, offsets)])
        codes = codes[self.order]
        self._cuts = np.flatnonzero(codes[1:] != codes[:-1]) + 1

        # The highest bit in which the codes either side of a cut differ gives the box that it halves.
        _, box_bits = np.frexp(codes[self._cuts] ^ codes[self._cuts - 1])
        box_codes = codes[self._cuts] >> box_bits << box_bits
        self._box_widths = curve.unit * 2 ** (box_bits / curve.axis_count)
        self._box_starts = np.searchsorted(codes, box_codes)
        self._box_ends = np.searchsorted(codes, box_codes + (np.int64(1) << box_bits))
        self._parts_kinds = codes[self._cuts] >> place_bits != codes[self._cuts - 1] >> place_bits

    def cells(self, weights: Floats, limit: int, finest: float = 0.0) -> Cells:
        """At most `limit` cells. No box narrower than `finest` is cut. Some weight must be positive."""
        weights = weights[self.order]
        running_totals = np.append(0, weights.cumsum())
        box_weights = running_totals[self._box_ends] - running_totals[self._box_starts]
        # The heaviest and widest boxes gain most from being halved.
        gains = np.where(self._box_widths >= finest, box_weights * self._box_widths, 0.0)
        threshold = np.partition(gains, -limit)[-limit] if len(gains) >= limit else 0.0
        starts = np.append(0, self._cuts[(gains > threshold) | self._parts_kinds])

        masses = np.add.reduceat(weights, starts)
        sums = np.add.reduceat(self._moments * weights, starts, axis=1)
        kept = masses > 0
        starts = starts[kept]
        means = sums[:, kept] / masses[kept]
        offsets = means[:-1]
        variances = means[-1] - np.einsum("ij,ij->j", offsets, offsets)
        return Cells(
            centres=offsets.T + self._origin,
            masses=masses[kept],
            starts=starts,
            tags=self._tags[self.order[starts]],
            spreads=np.sqrt(np.maximum(variances, 0)),
        )

    def labels(self, cells: Cells) -> Ints:
        """The cell of each point."""
        labels = np.empty(len(self.order), np.int64)
        labels[self.order] = np.searchsorted(cells.starts[1:], np.arange(len(labels)), "right")
        return labels


class _Curve(NamedTuple):
    """Points along a Z-shaped curve, which visits all of one box before it goes on to the next."""

    codes: Ints
    """Each point's place on the curve: the bits of its coordinates, interleaved."""
    axis_count: int
    unit: float
    """The side of the smallest box."""


def _z_curve(all_axes: Floats, code_bits: int) -> _Curve:
    """`all_axes` has a row for each axis, and a column for each point."""
    spans = np.ptp(all_axes, axis=1)
    widest = np.argsort(-spans, kind="stable")[:_MOST_AXES]
    axes = all_axes[np.sort(widest)]
    bits_an_axis = min(code_bits // len(axes), 2 * _TABLE_BITS)

    # Powers of two keep the grid's lines where they are when the points spread.
    _, exponent = np.frexp(max(spans.max(), 1e-100))
    half_side = 2.0**exponent
    corner = np.floor(axes.min(axis=1, keepdims=True) / half_side) * half_side
    unit = 2 * half_side / 2**bits_an_axis
    coordinates = ((axes - corner) / unit).clip(0, 2**bits_an_axis - 1).astype(np.int64)
    return _Curve(_interleave_bits(coordinates), len(axes), unit)


def _interleave_bits(coordinates: Ints) -> Ints:
    """One number for each column, in which bit i of row j becomes bit i * rows + j."""
    rows = len(coordinates)
    spread = _spread_bits(rows)
    low_halves = spread[coordinates & (2**_TABLE_BITS - 1)]
    high_halves = spread[coordinates >> _TABLE_BITS] << (_TABLE_BITS * rows)
    codes: Ints = ((low_halves | high_halves) << np.arange(rows)[:, None]).sum(axis=0)
    return codes


@cache
def _spread_bits(stride: int) -> Ints:
    """For each number that the table covers, the one in which its bit i has become bit i * stride."""
    positions = np.arange(_TABLE_BITS)
    bits = (np.arange(2**_TABLE_BITS)[:, None] >> positions) & 1
    spread: Ints = (bits << (positions * stride)).sum(axis=1)
    return spread
