"""The two kinds of metric space: the Earth's surface and Euclidean space.

A *location* is what a user sends: (lat, lon) in degrees, or d coordinates. A *point* is a location embedded
in Euclidean space: on a sphere in three dimensions, or unchanged. The straight line between two points never
exceeds their distance and ranks neighbours in the same order, so k-d trees, boxes and centroids work on
points everywhere, the poles and the antimeridian included.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

EARTH_RADIUS = 6_371_008.8
"""The mean radius, in metres."""


@dataclass(frozen=True)
class Space:
    """Where a session's locations lie, and how the distance between two of them is measured."""

    dimension: int
    geographic: bool = False
    origin: tuple[float, float] = (0.0, 0.0)  # On the Earth, where the axes point east, north and up.

    def _tilt(self) -> tuple[float, float]:
        """The sine and the cosine of the origin's latitude."""
        return math.sin(math.radians(self.origin[0])), math.cos(math.radians(self.origin[0]))

    def embed(self, locations: Floats) -> Floats:
        """Turn locations, one a row, into points. On the Earth, x and y are their orthographic projection."""
        locations = np.asarray(locations, dtype=np.float64).reshape(-1, self.dimension)
        if not self.geographic:
            return locations
        sin, cos = self._tilt()
        lat = np.radians(locations[:, 0])
        lon = np.radians(locations[:, 1] - self.origin[1])
        from_axis = EARTH_RADIUS * np.cos(lat)
        # Towards the north pole, and outwards through the origin's meridian. These two are then tilted.
        polar = EARTH_RADIUS * np.sin(lat)
        outward = from_axis * np.cos(lon)
        east = from_axis * np.sin(lon)
        return np.column_stack([east, polar * cos - outward * sin, polar * sin + outward * cos])

    def embed_one(self, location: list[float]) -> list[float]:
        """`embed` in plain floats, which is many times quicker for one location."""
        if not self.geographic:
            return location
        sin, cos = self._tilt()
        lat = math.radians(location[0])
        lon = math.radians(location[1] - self.origin[1])
        from_axis = EARTH_RADIUS * math.cos(lat)
        polar = EARTH_RADIUS * math.sin(lat)
        outward = from_axis * math.cos(lon)
        east = from_axis * math.sin(lon)
        return [east, polar * cos - outward * sin, polar * sin + outward * cos]

    def between(self, a: list[float], b: list[float]) -> float:
        """`distances` for one pair of points."""
        chord = math.dist(a, b)
        if not self.geographic:
            return chord
        return 2 * EARTH_RADIUS * math.asin(min(chord * (0.5 / EARTH_RADIUS), 1.0))

    def locate(self, points: Floats) -> Floats:
        """Turn points back into locations. A point off the sphere counts as the one above or below it."""
        if not self.geographic:
            return points
        sin, cos = self._tilt()
        east, north, up = points.T
        polar = north * cos + up * sin
        outward = up * cos - north * sin
        lat = np.degrees(np.arctan2(polar, np.hypot(east, outward)))
        lon = (np.degrees(np.arctan2(east, outward)) + self.origin[1] + 180) % 360 - 180
        return np.column_stack([lat, lon])

    def from_chords(self, chords: Floats) -> Floats:
        """Turn straight-line lengths between points into distances, in place."""
        if self.geographic:
            chords *= 0.5 / EARTH_RADIUS
            np.arcsin(np.minimum(chords, 1.0, out=chords), out=chords)
            chords *= 2 * EARTH_RADIUS
        return chords

    def distances(self, a: Floats, b: Floats) -> Floats:
        """The distance from every point of `a` (rows) to every point of `b` (columns)."""
        return self.from_chords(cdist(a, b))

    def paired(self, a: Floats, b: Floats) -> Floats:
        """The distance from each point of `a` to the point of `b` in the same row."""
        chords: Floats = np.linalg.norm(a - b, axis=-1)
        if not self.geographic:
            return chords
        # Unlike the arcsine, this form keeps its precision between antipodes.
        arcs: Floats = 2 * EARTH_RADIUS * np.arctan2(chords, np.linalg.norm(a + b, axis=-1))
        return arcs


EARTH = Space(2, geographic=True)
