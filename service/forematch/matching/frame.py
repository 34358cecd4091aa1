"""Places a space in the unit cube, on which the paper's dyadic tree is built."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Frame:
    """A cube: its side, its low corner and, on the Earth, the east and north axes of its tangent plane."""

    side: float
    low: Floats
    axes: Floats | None = None

    @classmethod
    def around(cls, space: Space, box: Floats) -> "Frame":
        if not space.geographic:
            return cls(float((box[1] - box[0]).max()) or 1.0, box[0])
        (south, west), (north, east) = box
        east += 360 if east < west else 0
        lat, lon = np.radians([(south + north) / 2, (west + east) / 2])
        axes = np.array(
            [
                [-np.sin(lon), np.cos(lon), 0.0],
                [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)],
            ]
        )
        grid = np.stack(np.meshgrid(np.linspace(south, north, 33), np.linspace(west, east, 33)), axis=-1)
        flat = space.embed(grid) @ axes.T
        return cls(float(np.ptp(flat, axis=0).max()) or 1.0, flat.min(axis=0), axes)

    def cells(self, points: Floats, height: int) -> Ints:
        """Each point's leaf. Cells are half-open, the top face is closed, and points outside are clamped."""
        flat = points if self.axes is None else (points[:, None, :] * self.axes).sum(axis=2)
        with np.errstate(over="ignore"):
            scaled = np.floor((flat - self.low) / self.side * 2**height)
        cells: Ints = np.clip(scaled, 0, 2**height - 1).astype(np.int64)
        return cells

    def points(self, unit: Floats) -> Floats:
        """The points at these coordinates of the unit cube; on the Earth, those on the near side."""
        flat = self.low + unit * self.side
        if self.axes is None:
            return flat
        up = np.sqrt(np.maximum(0.0, EARTH_RADIUS**2 - (flat**2).sum(axis=1, keepdims=True)))
        points: Floats = flat @ self.axes + up * np.cross(*self.axes)
        return points

    def to_bytes(self) -> bytes:
        axes = np.zeros(0) if self.axes is None else self.axes.ravel()
        return np.concatenate([[self.side], self.low, axes]).astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, space: Space, data: bytes) -> "Frame":
        values = np.frombuffer(data, "<f8")
        axes = values[3:].reshape(2, 3) if space.geographic else None
        return cls(float(values[0]), values[1 : 1 + space.dimension], axes)
