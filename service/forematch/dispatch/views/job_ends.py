"""The places at which a view's busy servers should come free, and the prices there."""

import numpy as np

from forematch.matching.prices import PriceField
from forematch.matching.search import grown
from forematch.matching.spaces import Floats, Ints, Space


class JobEnds:
    """Holds for busy servers what the search holds for free ones. Prices are worked out when first needed."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.points = space.embed(np.zeros(0))
        self._prices = np.zeros(0)  # NaN where it has not been worked out.
        self._priced_by: PriceField | None = None

    @property
    def nbytes(self) -> int:
        return self._prices.nbytes + self.points.nbytes

    def put(self, servers: Ints, locations: Floats) -> None:
        """Say where these servers' jobs end. There is at least one."""
        count = int(servers.max()) + 1
        self.points = grown(self.points, count)
        self._prices = grown(self._prices, count)
        self.points[servers] = self._space.embed(locations)
        self._prices[servers] = np.nan

    def prices(self, servers: Ints, field: PriceField) -> Floats:
        if field is not self._priced_by:
            self._priced_by = field
            self._prices[:] = np.nan
        unpriced = servers[np.isnan(self._prices[servers])]
        if len(unpriced):
            self._prices[unpriced] = field.price(self._space, self.points[unpriced])
        return self._prices[servers]
