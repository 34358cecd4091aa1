"""The search: for each request, the free servers in order of distance + price.

Of servers that tie, the one with the earliest *turn* goes first, and then the one with the lowest number.

A large fleet in few dimensions is indexed as it stands at one moment. Servers that move or return after that
are *loose*, and are scanned, until the scanning has cost as much as a new index would. Index and scan score
what they find by one formula, so results depend on neither.
"""

from itertools import accumulate, pairwise

import numpy as np

from forematch.matching.blocks import UNBOUNDED, Allowed, Blocks, Flags, Found, ceilings_of, lengths
from forematch.matching.spaces import Floats, Ints, Space

FEWEST_INDEXED = 1500
MOST_INDEXED_AXES = 6
_SCANS_AN_INDEX = 50  # Indexing a server costs about as much as scanning it this many times.
_ROUGHNESS = 1e-7  # Relative. A scan first picks by quicker arithmetic, which may round otherwise.
_BEYOND_A_HOLE = 4000  # Servers.
_SCANNED_AT_ONCE = 200_000  # Scores. More would fall out of the processor's cache.


def grown(array: np.ndarray, length: int, filler: float = 0) -> np.ndarray:
    """The same array if it has `length` rows, or else a copy with room to spare."""
    if length <= len(array):
        return array
    longer = np.full((length + length // 8 + 8, *array.shape[1:]), filler, array.dtype)
    longer[: len(array)] = array
    return longer


class Search:
    """Ranks the free servers of a changing fleet for any request, exactly.

    Servers are numbered from 0, and one that is not free has an infinite price. It keeps the arrays.
    """

    def __init__(self, space: Space, points: Floats, prices: Floats, turns: Floats | None = None) -> None:
        self.space, self.points, self.prices = space, points, prices
        self.turns = np.zeros(len(prices)) if turns is None else turns
        self._is_loose = prices < np.inf
        self._indexed = int(self._is_loose.sum())
        self._blocks = None
        if self._indexed >= FEWEST_INDEXED and points.shape[1] <= MOST_INDEXED_AXES:
            self._blocks = Blocks(space, points, prices, self.turns)
            self._is_loose[:] = False
        self._loose: tuple[Ints, Floats] | None = None
        self._wasted = 0

    @property
    def nbytes(self) -> int:
        arrays = (self.points, self.prices, self.turns, self._is_loose, *(self._loose or ()))
        return sum(array.nbytes for array in arrays) + (self._blocks.nbytes if self._blocks else 0)

    @property
    def is_worn(self) -> bool:
        """Whether a new `Search` of the same arrays would pay for itself."""
        return self._wasted > _SCANS_AN_INDEX * max(self._indexed, 4 * FEWEST_INDEXED)

    def put(self, servers: Ints, points: Floats, prices: Floats, turns: Floats | float = 0.0) -> None:
        """Make these servers free, at these points and prices, and with these turns."""
        if (length := int(servers.max()) + 1) > len(self.prices):
            self.points, self.prices = grown(self.points, length), grown(self.prices, length, np.inf)
            self._is_loose = grown(self._is_loose, length)
            self.turns = grown(self.turns, length)
        self.points[servers], self.prices[servers], self._is_loose[servers] = points, prices, True
        self.turns[servers] = turns
        self._loose = None
        if self._blocks:
            self._blocks.remove(servers)

    def remove(self, servers: Ints) -> None:
        servers = servers[servers < len(self.prices)]
        self.prices[servers], self._is_loose[servers] = np.inf, False
        if self._blocks:
            self._blocks.remove(servers)

    def are_free(self, servers: Ints) -> Flags:
        free = servers < len(self.prices)
        free[free] = self.prices[servers[free]] < np.inf
        return free

    def _among(self, servers: Ints) -> tuple[Ints, Floats]:
        return servers, self.points.take(servers, axis=0)

    def _scan(
        self,
        points: Floats,
        among: tuple[Ints, Floats],
        count: int,
        reach: Floats | None,
        ceilings: Floats | None,
    ) -> list[Found]:
        """Like `Blocks.narrow`, among some servers at their points. `ceilings` are any that are known."""
        (servers, places), found = among, []
        prices, step = self.prices.take(servers), max(1, _SCANNED_AT_ONCE // max(1, len(servers)))
        for first in range(0, len(points), step):
            some = slice(first, first + step)
            rough = self.space.distances(points[some], places)
            if reach is not None:
                rough[rough > reach[some, None]] = np.inf
            rough += prices
            tops = ceilings_of(rough, count) if ceilings is None else ceilings[some]
            if ceilings is not None and tops.max() == UNBOUNDED:
                tops = np.minimum(tops, ceilings_of(rough, count))
            tops = np.minimum(tops, UNBOUNDED / 2)
            (cells,) = (rough <= (tops + _ROUGHNESS * abs(tops))[:, None]).ravel().nonzero()
            rows, columns = divmod(cells, len(servers))
            gaps = places.take(columns, axis=0) - points[some].take(rows, axis=0)
            scores = lengths(self.space, gaps.T) + prices.take(columns)
            found.append((rows + first, servers.take(columns), scores))
        return found

    def _narrow(
        self, points: Floats, count: int, reach: Floats | None, allowed: Allowed | None
    ) -> list[Found]:
        if self._loose is None:
            self._loose = self._among(np.flatnonzero(self._is_loose))
        loose = self._among(self._loose[0][allowed(self._loose[0])]) if allowed else self._loose
        if self._blocks or (len(loose[0]) >= FEWEST_INDEXED and points.shape[1] <= MOST_INDEXED_AXES):
            self._wasted += len(points) * len(loose[0])
        if not self._blocks:
            return self._scan(points, loose, count, reach, None)

        found, ceilings, lost = self._blocks.narrow(points, count, reach, allowed)
        if len(loose[0]):
            found += self._scan(points, loose, count, reach, ceilings)
        if lost is not None and allowed:  # The filter may only have made a hole around them.
            near = reach if reach is None else reach[lost]
            more, _, still = self._blocks.narrow(points[lost], count, near, allowed, _BEYOND_A_HOLE)
            found += [(lost[own], servers, scores) for own, servers, scores in more]
            lost = None if still is None else lost[still]
        if lost is not None:
            servers = np.flatnonzero((self.prices < np.inf) & ~self._is_loose)
            rest = self._among(servers[allowed(servers)] if allowed else servers)
            scanned = self._scan(points[lost], rest, count, reach if reach is None else reach[lost], None)
            found += [(lost[own], servers, scores) for own, servers, scores in scanned]
        return found

    def rank(
        self, points: Floats, count: int, reach: Floats | None = None, allowed: Allowed | None = None
    ) -> list[tuple[list[int], list[float]]]:
        """For each point, its best `count` servers and their distances; fewer if there are no more.

        `reach` is the greatest distance for each point, and `allowed` says which of some servers may go.
        """
        found = self._narrow(points, count, reach, allowed)
        rows, servers, scores = found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((servers, self.turns.take(servers), scores, rows))
        sizes = np.bincount(rows, minlength=len(points))
        if len(order) > 8 * count * len(points):  # Mostly ties, which lists need not be made of.
            order = order[np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes) < count]
            sizes = np.minimum(sizes, count)
        servers = servers.take(order)
        ranked, distances = servers.tolist(), (scores.take(order) - self.prices.take(servers)).tolist()
        edges = pairwise(accumulate(sizes.tolist(), initial=0))
        spans = (slice(start, min(end, start + count)) for start, end in edges)
        return [(ranked[span], distances[span]) for span in spans]
