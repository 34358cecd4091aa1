"""The busy servers in a view that have said when and where their jobs should end."""

import numpy as np

from forematch.matching.prices import PriceField
from forematch.matching.search import grown
from forematch.matching.spaces import Floats, Ints, Space
from forematch.store.log import Rows, are_returning

LONGEST_OVERDUE_MS = 300_000  # As in lua/lib/session.lua.


def waits_until(free_at: Floats, clock: float, lookahead: int) -> Floats:
    """The seconds until each job should end, or infinity if its server cannot be given a next job now."""
    left = free_at - clock
    soon = (left <= lookahead) & (-left <= min(lookahead, LONGEST_OVERDUE_MS))
    return np.where(soon, np.abs(left) / 1000, np.inf)


class Returning:
    def __init__(self, space: Space, lookahead: int) -> None:
        self._space, self._lookahead = space, lookahead
        self._free_at, self._prices = np.zeros((2, 0))  # NaN where there is none, or none yet.
        self.points = space.embed(np.zeros(0))
        self._field: PriceField | None = None

    @property
    def nbytes(self) -> int:
        return self._free_at.nbytes + self._prices.nbytes + self.points.nbytes

    def apply(self, servers: Ints, rows: Rows) -> bool:
        """Take in these servers' rows, in order. Returns whether any is returning."""
        count = int(servers.max(initial=-1)) + 1
        self._free_at, self._prices = grown(self._free_at, count, np.nan), grown(self._prices, count)
        self.points = grown(self.points, count)
        returning = are_returning(rows)
        self._free_at[servers], self._prices[servers] = np.where(returning, rows["standing"], np.nan), np.nan
        if found := bool(returning.any()):
            self.points[servers[returning]] = self._space.embed(rows["location"][returning])
        return found

    def waits(self, clock: float, servers: Ints | slice = slice(None)) -> Floats:
        return waits_until(self._free_at[servers], clock, self._lookahead)

    def prices(self, servers: Ints, field: PriceField) -> Floats:
        if field is not self._field:
            self._field, self._prices[:] = field, np.nan
        if len(unpriced := servers[np.isnan(self._prices[servers])]):
            self._prices[unpriced] = field.price(self._space, self.points[unpriced])
        return self._prices[servers]
