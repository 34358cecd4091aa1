"""A copy of a flat or geographic fleet's free servers, which ranks them for requests.

A request's *shortlist* is the start of their order by distance + price, ties to the least slot. It ends where
that order is in doubt, so its first server that is still free is the one that a full search would find.

Places in the plane are complex numbers, x + iy, which halves the calls to NumPy. For a lone request those
calls are the whole cost.
"""

from bisect import bisect_left
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from forematch.matching.prices import slopes
from forematch.matching.spaces import Floats, Ints, Space

LENGTH = 8
_BLOCK, _OPENED = 100, 14  # Servers lie in compact blocks, and a request looks into its most promising ones.
_REFIT_AFTER = 128  # Removals.
_ROUNDING = 1e-12  # Relative, and far more than NumPy and Lua can differ by.
_TINY = 1e-150  # Squares of smaller lengths underflow.
_HUGE = np.finfo(np.float64).max

_Places = NDArray[np.complex128]
_Scores = TypeVar("_Scores", float, Floats)


def _tile(x: Floats, y: Floats) -> Ints:
    """Deal the points into rows of equal length by median cuts. A few appear twice, to fill the rows."""
    blocks = 2 ** max(4, round(np.log2(len(x) / _BLOCK)))
    order = np.arange(blocks * -(-len(x) // blocks))[None, :] % len(x)
    while len(order) < blocks:
        xs, ys, half = x[order], y[order], order.shape[1] // 2
        keys = np.where((np.ptp(xs, axis=1) >= np.ptp(ys, axis=1))[:, None], xs, ys)
        order = np.take_along_axis(order, np.argpartition(keys, half, axis=1), axis=1).reshape(-1, half)
    return order


def _places(points: Floats) -> _Places:
    return np.asarray(points[:, 0] + 1j * (points[:, 1] if points.shape[1] > 1 else 0.0), np.complex128)


def _pairs(places: _Places) -> Floats:
    """The same numbers, with a last axis for x and y."""
    return places.view(np.float64).reshape(*places.shape, 2)


def _rounded_up(score: _Scores, magnitude: _Scores) -> _Scores:
    """The most that Lua could make of a score, for a request whose coordinates add up to `magnitude`."""
    return score + _ROUNDING * (abs(score) + magnitude) + 10 * _TINY


def _least(rows: Floats, count: int) -> tuple[Ints, Floats]:
    """The columns of each row's `count` least values, and a bound on the rest. This overwrites `rows`.

    A few passes of `argmin` take a fraction of the time of one `argpartition`.
    """
    np.minimum(rows, _HUGE, out=rows)  # So that infinity marks only what has been picked.
    columns, starts = np.empty((count, len(rows)), np.int64), np.arange(0, rows.size, rows.shape[1])
    for picked in columns:
        rows.put(rows.argmin(axis=1, out=picked) + starts, np.inf)
    return columns.T, rows.min(axis=1)


class Mirror:
    def __init__(self, space: Space, slots: Floats, points: Floats, prices: Floats) -> None:
        """There must be a server, and `slots` must be in rising order."""
        self._space, self._slots, self._points = space, slots, points
        places = _places(points)
        self._members = members = _tile(places.real, places.imag)
        self._cells = np.unique(members, return_index=True)[1]  # Each server's one place in `members`.
        self._places = places[members]
        self._prices = np.full(members.shape, np.inf)  # Infinite where no server is, or none is left.
        self._prices.flat[self._cells] = prices

        blocks, size = members.shape
        everyone = members.ravel()
        self._slopes = _places(slopes(_pairs(places[everyone]), prices[everyone], np.arange(blocks) * size))
        self._centres = np.zeros(blocks, np.complex128)
        self._radii = np.zeros(2 * blocks)  # Half of each block's width, then half of its height.
        self._floors = np.zeros(blocks)  # The height at each centre of a plane under that block's prices.
        self._fit(np.arange(blocks))
        self._loose: list[int] = []

    def __len__(self) -> int:
        return len(self._slots)

    def remove(self, slots: Floats) -> None:
        """Forget servers that have been taken. Repeats and unknown slots do no harm."""
        size = self._members.shape[1]
        if len(slots) == 1:
            server = bisect_left(self._slots, slot := slots.item(), hi=len(self) - 1)
            if self._slots.item(server) == slot:
                block, column = divmod(self._cells.item(server), size)
                self._prices[block, column] = np.inf
                self._loose.append(block)
        else:
            found = np.searchsorted(self._slots[:-1], slots)
            cells = self._cells[found[self._slots[found] == slots]]
            self._prices.flat[cells] = np.inf
            self._loose += (cells // size).tolist()
        if len(self._loose) >= _REFIT_AFTER:
            self._fit(np.unique(self._loose))
            self._loose = []

    def taken(self) -> Floats:
        """The slots that have been removed."""
        slots: Floats = self._slots[np.isinf(self._prices.ravel()[self._cells])]
        return slots

    def _fit(self, blocks: Ints) -> None:
        places, prices = self._places[blocks], self._prices[blocks]
        flat = np.stack([places.real, places.imag])
        kept = (prices < np.inf) | np.isinf(prices).all(axis=1, keepdims=True)
        low, high = np.where(kept, flat, np.inf).min(axis=2), np.where(kept, flat, -np.inf).max(axis=2)
        middle = (low + high) / 2
        centres = self._centres[blocks] = _places(middle.T)
        self._radii.reshape(-1, 2)[blocks] = (high - middle).T
        levels = prices - (self._slopes[blocks, None].conj() * (places - centres[:, None])).real
        self._floors[blocks] = levels.min(axis=1) - _ROUNDING * (np.abs(low) + np.abs(high)).sum(axis=0)

    def _bounds(self, request: complex | _Places) -> Floats:
        """What no server in a block (column) can score less than, as in lua/lib/search.lua."""
        gaps = self._centres - request
        bounds: Floats = np.abs(gaps)
        bounds += _TINY
        gaps *= 1 / bounds
        gaps += self._slopes
        falls = np.abs(gaps.view(np.float64))
        falls *= self._radii
        bounds -= falls[..., ::2]
        bounds -= falls[..., 1::2]
        bounds += self._floors
        return bounds

    def _scores(self, request: complex | _Places, blocks: Ints) -> Floats:
        """Distance + price on x and y alone, for each cell of the blocks."""
        gaps = self._places.take(blocks, axis=0)
        gaps -= request
        scores: Floats = np.abs(gaps)
        scores += self._prices.take(blocks, axis=0)
        return scores

    def _candidates(self, requests: _Places) -> tuple[Ints, Floats]:
        """The cells that score least on x and y alone, and what no other server can score less than."""
        each, size = np.arange(len(requests))[:, None], self._members.shape[1]
        opened, unopened = _least(self._bounds(requests[:, None]), _OPENED)
        best, passed = _least(self._scores(requests[:, None, None], opened).reshape(len(each), -1), LENGTH)
        return opened[each, best // size] * size + best % size, np.minimum(unopened, passed)[:, None]

    def shortlists(self, points: Floats) -> Floats:
        """A row of LENGTH slots for each point, with zeros after its shortlist's end."""
        cells, others = self._candidates(_places(points))
        servers, prices = self._members.ravel()[cells], self._prices.ravel()[cells]
        places = self._points[servers]
        scores = self._space.from_chords(np.sqrt(np.square(places - points[:, None]).sum(axis=2))) + prices
        order = np.arange(len(points))[:, None], np.lexsort((servers, scores))
        servers, prices, places, scores = servers[order], prices[order], places[order], scores[order]

        most = _rounded_up(scores, np.abs(points).sum(axis=1, keepdims=True))
        sure = most < others
        # Of two servers at one place and price, the earlier goes first if the later is sure of its own turn.
        twins = (places[:, 1:] == places[:, :-1]).all(axis=2) & (prices[:, 1:] == prices[:, :-1])
        doubt = ~twins & (most[:, :-1] >= scores[:, 1:])
        unclear = np.where(doubt, scores[:, :-1], np.inf).min(axis=1, keepdims=True)
        return np.where(sure & (most < unclear), self._slots[servers], 0.0)

    def first(self, point: list[float]) -> float:
        """One point's best slot, or zero if there is any doubt, for a third of a shortlist's cost."""
        request = complex(*point[:2])
        bounds = self._bounds(request)
        blocks = bounds.argpartition(_OPENED)
        scores = self._scores(request, blocks[:_OPENED])
        row, column = divmod(int(scores.argmin()), scores.shape[1])
        scores[row, column] = np.inf
        others = min(bounds.item(blocks.item(_OPENED)), scores.item(scores.argmin()))
        cell = blocks.item(row), column
        server = self._members.item(cell)
        score = self._space.between(point, self._points[server].tolist()) + self._prices.item(cell)
        return self._slots.item(server) if _rounded_up(score, sum(map(abs, point))) < others else 0.0
