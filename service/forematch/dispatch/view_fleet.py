"""The arrays of a view: each server's id, place, state, price, tags and time of report, and the search.

Servers are numbered in the order of their slots, and each one's turn in the search says since when it is
idle. So a tie goes to the longest idle, and then to the one that joined first.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from forematch.dispatch.returning import Returning
from forematch.dispatch.tag_sets import TagSets
from forematch.matching.blocks import Allowed
from forematch.matching.prices import PriceField
from forematch.matching.search import Search, grown
from forematch.matching.spaces import Floats, Ints, Space
from forematch.store.fleet_copy import FleetCopy
from forematch.store.log import Changes, Rows, are_free, idle_since
from forematch.store.operations import Filter
from forematch.store.records import NUMBER

_BYTES_AN_ID = 48  # Python's own, besides the text.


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
        if len(servers):
            self.put(servers, points, self.field.price(self.space, points), turns)

    def copy_from(self, other: Search, servers: Ints) -> None:
        """Bring these servers up to date with another search of the same fleet."""
        self.remove(servers)
        servers = servers[servers < len(other.prices)]
        free = servers[other.prices[servers] < np.inf]
        self.free(free, other.points[free], other.turns[free])


class ViewFleet:
    def __init__(self, copy: FleetCopy) -> None:
        rows, space = copy.rows, copy.ledger.space
        self.count = len(rows)
        self._slots, self._seen = rows["slot"].copy(), rows["seen"].copy()
        self.locations: Floats = rows["location"].copy()  # From which each would set off.
        self.ids: list[bytes] = []
        self._hashes, self._id_bytes = np.zeros(self.count, np.int64), 0
        self._name(copy.ids)
        self._tags, self.tag_sets = np.zeros(self.count, np.int32), TagSets()
        self._set_tags(copy.tags)
        points, prices = space.embed(self.locations.copy()), np.where(are_free(rows), 0.0, np.inf)
        field = PriceField.from_bytes(copy.field)
        self.search = PricedSearch(space, field, points, prices, idle_since(rows), reprice=True)
        self.returning = Returning(space, copy.config.lookahead) if copy.config.lookahead else None
        if self.returning:
            self.returning.apply(np.arange(self.count), rows)

    @property
    def nbytes(self) -> int:
        arrays = (self._slots, self._seen, self._tags, self._hashes, self.locations)
        parts = (*arrays, self.tag_sets, self.search, self.returning)
        return self._id_bytes + sum(part.nbytes for part in parts if part is not None)

    def _name(self, ids: list[bytes]) -> None:
        """Give the next servers their ids. Filters compare hashes, and the script the ids themselves."""
        self._hashes[len(self.ids) : len(self.ids) + len(ids)] = list(map(hash, ids))
        self._id_bytes += _BYTES_AN_ID * len(ids) + sum(map(len, ids))
        self.ids += ids

    def _set_tags(self, tags: Iterable[tuple[float, bytes]]) -> None:
        if latest := dict(tags):
            servers = self._slots[: self.count].searchsorted(list(latest))
            self._tags[servers] = [self.tag_sets.number(own) for own in latest.values()]

    def _join(self, slots: Floats, ids: dict[float, bytes]) -> Ints:
        first, self.count = self.count, self.count + len(slots)
        self._slots, self._seen, self._tags, self._hashes, self.locations = (
            grown(array, self.count)
            for array in (self._slots, self._seen, self._tags, self._hashes, self.locations)
        )
        self._slots[first : self.count] = slots
        self._name([ids[slot] for slot in slots.tolist()])
        return np.arange(first, self.count)

    def apply(self, rows: Rows, changes: Sequence[Changes]) -> tuple[Ints, bool]:
        """Take in the changes, given each server's last row. Returns those, and whether any is available."""
        slots = rows["slot"]
        servers = self._slots[: self.count].searchsorted(slots)
        if servers[-1] == self.count:  # Slots are given out in order, so new ones come last.
            joined = servers == self.count
            servers[joined] = self._join(slots[joined], dict(pair for some in changes for pair in some.ids))
        self._set_tags(pair for some in changes for pair in some.tags)
        any_returning = bool(self.returning and self.returning.apply(servers, rows))
        free = are_free(rows)
        if (count := np.count_nonzero(free)) < len(free):
            self.search.remove(servers[~free])
        if count or any_returning:
            self._seen[servers], self.locations[servers] = rows["seen"], rows["location"]
            points = self.search.space.embed(rows["location"][free])
            self.search.free(servers[free], points, idle_since(rows)[free])
        return servers, bool(count) or any_returning

    def slots_of(self, servers: list[int]) -> bytes:
        return b"".join(map(NUMBER.pack, map(self._slots.item, servers)))

    def named(self, server_id: bytes) -> Ints:
        """The servers that have had this id. One that left and came back has had it twice."""
        return np.flatnonzero(self._hashes[: self.count] == hash(server_id))

    def allowed(self, wanted: Filter, oldest: float = -math.inf) -> Allowed | None:
        """Which servers have a filter's tags and name, and have reported since `oldest`; None if all do."""
        tests: list[Allowed] = []
        if oldest > -math.inf:
            tests.append(lambda servers: self._seen.take(servers) >= oldest)
        if wanted.tags:
            suitable = self.tag_sets.satisfying(wanted.tags)
            tests.append(lambda servers: suitable.take(self._tags.take(servers)))
        if wanted.named:
            tests.append(lambda servers: self._hashes.take(servers) == hash(wanted.named))
        if not tests:
            return None
        return lambda servers: reduce(np.logical_and, (test(servers) for test in tests))

    def places_of(self, ids: Iterable[bytes], servers: Ints) -> dict[bytes, list[int]]:
        """Where in `servers` those with each of these ids are. It takes one pass, however many the ids."""
        hashes = np.array(list(map(hash, ids)), np.int64)
        places = defaultdict(list)
        for place in np.flatnonzero(np.isin(self._hashes.take(servers), hashes)).tolist():
            places[self.ids[servers[place]]].append(place)
        return places
