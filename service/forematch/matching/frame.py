"""Places a space in the unit cube, on which the paper's dyadic tree is built."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from forematch.matching.spaces import EARTH_RADIUS, Floats, Ints, Space

OUTLIER_SHARE = 0.05
OUTLIER_FACTOR = 10.0
NEARBY_METRES = 50_000.0


def find_outliers(space: Space, locations: Floats) -> NDArray[np.bool_]:
    """Mark the locations that lie ten times farther from the middle than all but the farthest 5% do."""
    points = space.embed(locations)
    # (0, 0) is what a receiver without a fix reports, however many rows do so.
    witnesses = points[locations.any(axis=1)] if space.geographic else points
    if not len(witnesses):
        return np.zeros(len(points), dtype=np.bool_)
    middle = np.median(witnesses, axis=0)
    radii = np.sort(np.linalg.norm(witnesses - middle, axis=1))
    ignored = max(1, int(OUTLIER_SHARE * len(radii))) if len(radii) > 2 else 0
    limit = max(OUTLIER_FACTOR * radii[-1 - ignored], NEARBY_METRES if space.geographic else 0.0)
    far: NDArray[np.bool_] = np.linalg.norm(points - middle, axis=1) > (limit or np.inf)
    return far


def bounding_box(space: Space, locations: Floats) -> Floats:
    """The least box around some locations, as two rows. Across the antimeridian, min lon exceeds max lon."""
    box = np.array([locations.min(axis=0), locations.max(axis=0)])
    if space.geographic:
        lons = np.sort(locations[:, 1])
        widest = int(np.argmax(np.diff(lons, prepend=lons[-1] - 360)))
        box[:, 1] = lons[widest], lons[widest - 1]
    return box


def _unwrapped(box: Floats) -> Floats:
    turn: Floats = np.array([[0.0, 0.0], [0.0, 360.0 * (box[1, 1] < box[0, 1])]])
    return box + turn


def centred(space: Space, box: Floats) -> Space:
    """The same space, with its origin at the centre of a box."""
    if not space.geographic:
        return space
    lat, lon = _unwrapped(box).mean(axis=0).tolist()
    return replace(space, origin=(lat, lon))


@dataclass(frozen=True)
class Frame:
    """The cube that is scaled to the unit cube for the tree, given by its side and its low corner.

    On the Earth it is a square on the plane of x and y.
    """

    side: float
    low: Floats

    @classmethod
    def around(cls, space: Space, box: Floats) -> "Frame":
        if space.geographic:
            low, high = _unwrapped(box)
            grid = np.stack(np.meshgrid(*np.linspace(low, high, 33).T), axis=-1)
            box = space.embed(grid)[:, :2]
        return cls(float(np.ptp(box, axis=0).max()) or 1.0, box.min(axis=0))

    def cells(self, points: Floats, height: int) -> Ints:
        """Each point's leaf. Cells are half-open, the top face is closed, and points outside are clamped."""
        with np.errstate(over="ignore"):
            scaled = np.floor((points[:, : len(self.low)] - self.low) / self.side * 2**height)
        cells: Ints = np.clip(scaled, 0, 2**height - 1).astype(np.int64)
        return cells

    def locate(self, space: Space, unit: Floats) -> Floats:
        """The locations at these coordinates of the unit cube; on the Earth, those on the near side."""
        flat = self.low + unit * self.side
        if not space.geographic:
            return flat
        up = np.sqrt(np.maximum(0.0, EARTH_RADIUS**2 - (flat**2).sum(axis=1)))
        return space.locate(np.column_stack([flat, up]))

    def to_bytes(self) -> bytes:
        return np.append(self.side, self.low).astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Frame":
        values = np.frombuffer(data, "<f8")
        return cls(float(values[0]), values[1:])
