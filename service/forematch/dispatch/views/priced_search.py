"""The search among a view's free servers."""

import numpy as np

from forematch.matching.prices import PriceField
from forematch.matching.search import Search
from forematch.matching.spaces import Floats, Ints, Space


class PricedSearch(Search):
    """A search whose prices come from one plan's field."""

    def __init__(
        self, space: Space, field: PriceField, points: Floats, prices: Floats, turns: Floats, *, reprice: bool
    ) -> None:
        """With `reprice`, `prices` says only which servers are free."""
        if reprice:
            free = prices < np.inf
            prices[free] = field.price(space, points[free])
        super().__init__(space, points, prices, turns)
        self.field = field

    def free(self, servers: Ints, points: Floats, turns: Floats) -> None:
        """Make these servers free at these points, at the field's prices."""
        if len(servers):
            self.put(servers, points, self.field.price(self.space, points), turns)

    def copy_from(self, other: Search, servers: Ints) -> None:
        """Bring these servers up to date with another search of the same fleet."""
        self.remove(servers)
        free = servers[other.are_free(servers)]
        self.free(free, other.points[free], other.turns[free])
