"""A `Search` of a fleet that only shrinks, for callers that check its answers with arithmetic of their own.

A request's *shortlist* is the start of the servers' order by distance + price, ties to the least slot. Here
it ends wherever rounding could change that order.
"""

import numpy as np

from forematch.matching.search import Search
from forematch.matching.spaces import Floats, Space

LENGTH = 8
_ROUNDING = 1e-12  # Relative.
_TINY = 1e-149  # Squares of smaller lengths underflow.


class Mirror:
    """A copy of a fleet by slot, which lists a request's best servers as far as their order is sure."""

    def __init__(self, space: Space, slots: Floats, points: Floats, prices: Floats) -> None:
        """There must be a server, and `slots` must be in rising order."""
        self._slots, self._search = slots, Search(space, points, np.array(prices, np.float64))

    def __len__(self) -> int:
        return len(self._slots)

    def remove(self, slots: Floats) -> None:
        """Forget servers that have been taken. Repeats and unknown slots do no harm."""
        found = np.searchsorted(self._slots[:-1], slots)
        self._search.remove(found[self._slots[found] == slots])

    def taken(self) -> Floats:
        """The slots that have been removed."""
        slots: Floats = self._slots[np.isinf(self._search.prices)]
        return slots

    def _sure(self, points: Floats, length: int) -> Floats:
        search, lists = self._search, np.zeros((len(points), length))
        for slots, point, (servers, distances) in zip(
            lists, points, search.rank(points, length + 1), strict=True
        ):
            scores = np.append(distances + search.prices[servers], np.inf)
            most = scores[:-1] + _ROUNDING * (np.abs(scores[:-1]) + np.abs(point).sum()) + _TINY
            keys = np.column_stack([search.points[servers], search.prices[servers]])
            same = np.append((keys[1:] == keys[:-1]).all(axis=1), False)[: len(servers)]
            doubts = np.append(scores[:-1][(most >= scores[1:]) & ~same], scores[length:])
            sure = np.count_nonzero(most < doubts.min(initial=np.inf))
            slots[:sure] = self._slots[servers[:sure]]
        return lists

    def shortlists(self, points: Floats) -> Floats:
        """A row of LENGTH slots for each point, with zeros after its shortlist's end."""
        return self._sure(points, LENGTH)

    def first(self, point: list[float]) -> float:
        """One point's best slot, or zero if there is any doubt."""
        return float(self._sure(np.array([point]), 1)[0, 0])
