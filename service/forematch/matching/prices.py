"""A plan's prices as a function of place. API processes load this module, so it must not import POT."""

import struct
from dataclasses import dataclass
from typing import Self

import numpy as np

from forematch.matching.spaces import Floats, Space

_HEADER = struct.Struct("<II")
_BLOCK = 256


@dataclass(frozen=True)
class PriceField:
    anchors: Floats
    values: Floats

    def price(self, space: Space, points: Floats) -> Floats:
        """The price of a server at each point."""
        prices = np.zeros(len(points))
        if len(self.values):
            for start in range(0, len(points), _BLOCK):
                distances = space.distances(points[start : start + _BLOCK], self.anchors)
                prices[start : start + _BLOCK] = (self.values - 0.8 * distances).max(axis=1, initial=0.0)
        return prices

    def to_bytes(self) -> bytes:
        rows = np.column_stack([self.anchors, self.values])
        return _HEADER.pack(*rows.shape) + rows.astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if not data:
            return cls(np.empty((0, 0)), np.empty(0))
        rows = np.frombuffer(data, "<f8", offset=_HEADER.size).reshape(_HEADER.unpack_from(data))
        return cls(rows[:, :-1].copy(), rows[:, -1].copy())
