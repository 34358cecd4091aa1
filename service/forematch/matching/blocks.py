"""An index of servers that stay where they are, which narrows a search to a few blocks of them.

Prices fall almost as fast as distance grows, so a block's least price rules little out. Each block has a
ball around its servers and a plane under their prices instead. Distance is convex, so it too lies above a
plane, and the sum of the two planes is least on the ball's rim.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from forematch.matching.prices import slopes
from forematch.matching.spaces import Floats, Ints, Space
from forematch.matching.tiling import find_piles, tile

Flags = NDArray[np.bool_]
Allowed = Callable[[Ints], Flags]
Found = tuple[Ints, Ints, Floats]  # Points, servers, and the score of each pair.

UNBOUNDED = float(np.finfo(np.float64).max)  # As a ceiling, it rules out only those who cannot go.
_FIRST_OPENED, _OPENED_FOR_ONE = 2, 7  # A call to NumPy costs as much as a block, and points share the calls.
_REFIT_AFTER = 64  # Removals. Then the blocks that have lost an eighth of their servers are fitted again.
_ROUNDING = 1e-13  # Relative to the coordinates.
_TINY = 1e-150  # Squares of smaller lengths underflow.


def lengths(space: Space, gaps: Floats) -> Floats:
    """The distances across some gaps, whose first axis is their coordinates. This overwrites them."""
    gaps *= gaps
    return space.from_chords(np.sqrt(np.add.reduce(gaps)))


def ceilings_of(scores: Floats, count: int) -> Floats:
    """Each row's `count`-th least score."""
    if scores.shape[1] < count:
        return np.full(len(scores), UNBOUNDED)
    ordered = scores.copy()
    ordered.partition(count - 1)
    ceilings: Floats = np.minimum(ordered[:, count - 1], UNBOUNDED)
    return ceilings


class Blocks:
    """Finds the servers that could be among a request's best, without scoring the whole fleet."""

    def __init__(self, space: Space, points: Floats, prices: Floats, turns: Floats | None = None) -> None:
        """Servers are the rows. Those with an infinite price are left out, and there must be another."""
        self._space = space
        spread = prices < np.inf
        piles = find_piles(points, prices, np.flatnonzero(spread))
        if turns is not None:
            piles = [pile[turns[pile].argsort(kind="stable")] for pile in piles]
        for pile in piles:
            spread[pile] = False
        tiled = tile(points, np.flatnonzero(spread))
        self._size = size = tiled.shape[1]
        # Piles come first, each in blocks of its own and in order, so that only its top need be opened.
        stacks = [np.pad(pile, (0, -len(pile) % size), "edge").reshape(-1, size) for pile in piles]
        depths = np.array([len(stack) for stack in stacks], np.int64)
        self._pile_starts = np.repeat(depths.cumsum() - depths, depths)
        self._members = members = np.concatenate([*stacks, tiled])

        everyone, blocks = members.ravel(), len(members)
        self._cells = np.full(len(points), -1, np.int32)  # Each server's one place in `members`.
        self._cells[everyone] = np.arange(members.size)
        self._prices = np.where(self._cells[everyone] == np.arange(members.size), prices[everyone], np.inf)
        self._prices = self._prices.reshape(members.shape)
        self._points = np.ascontiguousarray(points.T).take(members, axis=1)

        flat = self._points.reshape(-1, members.size).T
        self._slopes = slopes(flat, prices[everyone], np.arange(blocks) * size)
        self._steepness = np.linalg.norm(self._slopes, axis=1)
        self._level = 1 + self._steepness**2 + _ROUNDING
        self._twice_slopes = np.ascontiguousarray(2 * self._slopes.T)
        self._centres = np.zeros((blocks, points.shape[1]))
        self._radii, self._floors, self._offsets, self._slack = np.zeros((4, blocks))
        self._fit(np.arange(blocks))
        self._thinned: list[int] = []

    @property
    def nbytes(self) -> int:
        return sum(value.nbytes for value in vars(self).values() if isinstance(value, np.ndarray))

    def remove(self, servers: Ints) -> None:
        """Repeats, and servers that it never held, do no harm."""
        cells = self._cells[servers[servers < len(self._cells)]]
        cells = cells[cells >= 0]
        self._cells[self._members.take(cells)] = -1
        self._prices.put(cells, np.inf)
        self._thinned += (cells // self._size).tolist()

    def _fit(self, blocks: Ints) -> None:
        points, prices, tilt = self._points[:, blocks], self._prices[blocks], self._slopes[blocks]
        gone = np.isinf(prices)
        self._slack[blocks] = (self._size - gone.sum(axis=1)) // 8
        points = np.where(gone, points[:, np.arange(len(blocks)), gone.argmin(axis=1), None], points)
        centres = (points.min(axis=2) + points.max(axis=2)) / 2
        points -= centres[..., None]
        error = _ROUNDING * np.abs(centres).sum(axis=0) + 2 * _TINY
        self._centres[blocks] = centres.T
        self._radii[blocks] = np.sqrt(np.einsum("abs,abs->bs", points, points).max(axis=1)) + error
        floors = (prices - np.einsum("abs,ba->bs", points, tilt)).min(axis=1)
        self._floors[blocks] = floors * (1 - _ROUNDING * np.sign(floors)) - error
        self._offsets[blocks] = 2 * (tilt * centres.T).sum(axis=1) + error * self._steepness[blocks]

    def _buried(self, count: int, allowed: Allowed | None) -> Ints:
        """The blocks of piles that have nobody to send, or lie under `count` servers who would go first."""
        piled = len(self._pile_starts)
        are_free = self._prices[:piled] < np.inf
        sizes = np.count_nonzero(are_free & allowed(self._members[:piled]) if allowed else are_free, axis=1)
        above = sizes.cumsum() - sizes
        return np.flatnonzero((above - above[self._pile_starts] >= count) | (sizes == 0))

    def _scores(
        self, points: Floats, blocks: Ints, reach: Floats | None, allowed: Allowed | None
    ) -> tuple[Ints, Floats]:
        """The servers of the blocks in row i, and their distance + price from point i."""
        servers, gaps = self._members.take(blocks, axis=0), self._points.take(blocks, axis=1)
        gaps -= points.T[..., None, None]
        scores = lengths(self._space, gaps)
        if reach is not None:
            scores[scores > reach[:, None, None]] = np.inf
        if allowed:
            scores[~allowed(servers)] = np.inf
        scores += self._prices.take(blocks, axis=0)
        return servers, scores.reshape(len(points), -1)

    def _bounds(self, points: Floats, reach: Floats | None) -> tuple[Floats, Floats]:
        """What no server of a block (column) can score less than, and how far that is below its centre's."""
        bounds = cdist(points, self._centres)
        bounds += _TINY
        falls = self._offsets - points.dot(self._twice_slopes)
        falls /= bounds
        falls += self._level  # The square of the slope of the two planes' sum.
        np.sqrt(falls, out=falls)
        falls *= self._radii
        bounds *= 1 - _ROUNDING
        if reach is not None:
            bounds[bounds - self._radii > reach[:, None]] = np.inf
        bounds += self._floors
        bounds -= falls
        return bounds, falls

    def narrow(
        self, points: Floats, count: int, reach: Floats | None, allowed: Allowed | None, fewest: int = 0
    ) -> tuple[list[Found], Floats, Ints | None]:
        """Pairs of point and server that include each point's best `count`, and a ceiling on their scores.

        Last come any points for which it is no help, and has no pairs. It looks at `fewest` servers or more
        before it gives a point up.
        """
        if len(self._thinned) >= _REFIT_AFTER:
            self._slack -= np.bincount(self._thinned, minlength=len(self._slack))
            if len(worn := np.flatnonzero(self._slack < 0)):
                self._fit(worn)
            self._thinned = []
        bounds, guesses = self._bounds(points, reach)
        if len(self._pile_starts):
            bounds[:, self._buried(count, allowed)] = np.inf
        # A large block has a low bound from everywhere, so the first to be opened go by a middling guess.
        guesses *= 0.6
        guesses += bounds
        few = _FIRST_OPENED + _OPENED_FOR_ONE // len(points) + (2 * count + fewest) // self._size
        first = guesses.argpartition(min(few, len(self._members)) - 1)[:, :few]
        members, scores = self._scores(points, first, reach, allowed)
        ceilings = ceilings_of(scores, count)
        wanted = bounds <= ceilings[:, None]
        wanted[np.arange(len(points))[:, None], first] = False
        if not np.count_nonzero(wanted):
            return [_below(members, scores, ceilings)], ceilings, None

        lost = np.flatnonzero((ceilings == UNBOUNDED) & (wanted.sum(axis=1) > 4 * few))
        wanted[lost], scores[lost] = False, np.inf
        found = [_below(members, scores, ceilings)]
        rows, further = wanted.nonzero()
        if len(rows):
            near = reach if reach is None else reach[rows]
            own, servers, scores = _below(
                *self._scores(points[rows], further[:, None], near, allowed), ceilings[rows]
            )
            found.append((rows[own], servers, scores))
        return found, ceilings, lost if len(lost) else None


def _below(members: Ints, scores: Floats, ceilings: Floats) -> Found:
    (cells,) = (scores <= ceilings[:, None]).ravel().nonzero()
    return cells // scores.shape[1], members.take(cells), scores.take(cells)
