"""A copy of a flat or geographic fleet's free servers, which ranks them for many requests at once.

A request's *shortlist* is the start of their order by distance + price, ties to the least slot. It ends where
that order is in doubt, so its first server that is still free is the one that a full search would find.
"""

import numpy as np

from forematch.matching.prices import slopes
from forematch.matching.spaces import Floats, Ints, Space

LENGTH = 8
_BLOCK, _OPENED = 100, 14  # Servers lie in compact blocks, and a request looks into its most promising ones.
_REFIT_AFTER = 128  # Removals.
_ROUNDING = 1e-12  # Relative, and far more than NumPy and Lua can differ by.
_TINY = 1e-150  # Squares of smaller lengths underflow.


def _tile(x: Floats, y: Floats) -> Ints:
    """Deal the points into rows of equal length by median cuts. A few appear twice, to fill the rows."""
    blocks = 2 ** max(4, round(np.log2(len(x) / _BLOCK)))
    order = np.arange(blocks * -(-len(x) // blocks))[None, :] % len(x)
    while len(order) < blocks:
        xs, ys, half = x[order], y[order], order.shape[1] // 2
        keys = np.where((np.ptp(xs, axis=1) >= np.ptp(ys, axis=1))[:, None], xs, ys)
        order = np.take_along_axis(order, np.argpartition(keys, half, axis=1), axis=1).reshape(-1, half)
    return order


class Mirror:
    def __init__(self, space: Space, slots: Floats, points: Floats, prices: Floats) -> None:
        """There must be a server, and `slots` must be in rising order."""
        self._space, self._slots, self._points = space, slots, points
        flat = _flat(points)
        self._members = members = _tile(*flat.T)
        self._cells = np.unique(members, return_index=True)[1]  # Each server's one place in `members`.
        self._flat = np.stack([flat[members, 0], flat[members, 1]])
        self._prices = np.full(members.shape, np.inf)  # Infinite where no server is, or none is left.
        self._prices.flat[self._cells] = prices

        blocks, size = members.shape
        everyone = members.ravel()
        self._slopes = slopes(flat[everyone], prices[everyone], np.arange(blocks) * size).T.copy()
        self._centres, self._radii = np.zeros((2, 2, blocks))
        self._floors = np.zeros(blocks)  # The height at each centre of a plane under that block's prices.
        self._fit(np.arange(blocks))
        self._loose: list[int] = []

    def __len__(self) -> int:
        return len(self._slots)

    def remove(self, slots: Floats) -> None:
        """Forget servers that have been taken. Repeats and unknown slots do no harm."""
        found = np.searchsorted(self._slots[:-1], slots)
        cells = self._cells[found[self._slots[found] == slots]]
        self._prices.flat[cells] = np.inf
        self._loose += (cells // self._members.shape[1]).tolist()
        if len(self._loose) >= _REFIT_AFTER:
            self._fit(np.unique(self._loose))
            self._loose = []

    def taken(self) -> Floats:
        """The slots that have been removed."""
        slots: Floats = self._slots[np.isinf(self._prices.ravel()[self._cells])]
        return slots

    def _fit(self, blocks: Ints) -> None:
        flat, prices = self._flat[:, blocks], self._prices[blocks]
        kept = (prices < np.inf) | np.isinf(prices).all(axis=1, keepdims=True)
        low, high = np.where(kept, flat, np.inf).min(axis=2), np.where(kept, flat, -np.inf).max(axis=2)
        centres = self._centres[:, blocks] = (low + high) / 2
        self._radii[:, blocks] = high - centres
        levels = prices - (self._slopes[:, blocks, None] * (flat - centres[:, :, None])).sum(axis=0)
        self._floors[blocks] = levels.min(axis=1) - _ROUNDING * (np.abs(low) + np.abs(high)).sum(axis=0)

    def _bounds(self, flat: Floats) -> Floats:
        """What no server in a block (column) can score less than, as in lua/lib/search.lua."""
        gaps = self._centres[:, None] - flat[:, :, None]
        bounds: Floats = np.sqrt(np.einsum("aqb,aqb->qb", gaps, gaps))
        bounds += _TINY
        gaps /= bounds
        gaps += self._slopes[:, None]
        bounds -= np.einsum("aqb,ab->qb", np.abs(gaps, out=gaps), self._radii)
        bounds += self._floors
        return bounds

    def _candidates(self, flat: Floats) -> tuple[Ints, Floats]:
        """The cells that score least on x and y alone, and what no other server can score less than."""
        each, size = np.arange(flat.shape[1])[:, None], self._members.shape[1]
        bounds = self._bounds(flat)
        blocks = np.argpartition(bounds, _OPENED, axis=1)
        opened = blocks[:, :_OPENED]
        gaps = self._flat.take(opened, axis=1)
        gaps -= flat[:, :, None, None]
        scores = np.sqrt(np.einsum("aqbs,aqbs->qbs", gaps, gaps))
        scores += self._prices.take(opened, axis=0)
        scores = scores.reshape(len(each), -1)
        best = np.argpartition(scores, LENGTH, axis=1)
        others = np.minimum(bounds[each, blocks[:, _OPENED, None]], scores[each, best[:, LENGTH, None]])
        return opened[each, best[:, :LENGTH] // size] * size + best[:, :LENGTH] % size, others

    def shortlists(self, points: Floats) -> Floats:
        """A row of LENGTH slots for each point, with zeros after its shortlist's end."""
        cells, others = self._candidates(_flat(points).T)
        servers, prices = self._members.ravel()[cells], self._prices.ravel()[cells]
        places = self._points[servers]
        scores = self._space.from_chords(np.sqrt(np.square(places - points[:, None]).sum(axis=2))) + prices
        order = np.arange(len(points))[:, None], np.lexsort((servers, scores))
        servers, prices, places, scores = servers[order], prices[order], places[order], scores[order]

        most = scores + _ROUNDING * (np.abs(scores) + np.abs(points).sum(axis=1, keepdims=True)) + 10 * _TINY
        sure = most < others
        # Of two servers at one place and price, the earlier goes first if the later is sure of its own turn.
        twins = (places[:, 1:] == places[:, :-1]).all(axis=2) & (prices[:, 1:] == prices[:, :-1])
        doubt = ~twins & (most[:, :-1] >= scores[:, 1:])
        unclear = np.where(doubt, scores[:, :-1], np.inf).min(axis=1, keepdims=True)
        return np.where(sure & (most < unclear), self._slots[servers], 0.0)


def _flat(points: Floats) -> Floats:
    return points[:, :2] if points.shape[1] > 1 else np.hstack([points, np.zeros_like(points)])
