"""The arrays of a view: each server's id, location, state and tags, and the search among the free ones.

A view knows a server by its *number*, which is its index in these arrays. Servers are numbered in the order
of their slots, and each one's *turn* in the search says since when it is idle. So a tie goes to the longest
idle, and then to the one that joined first.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from forematch.dispatch.views.availability import FREE_NOW, NOT_IN_SIGHT, free_times
from forematch.dispatch.views.job_ends import JobEnds
from forematch.dispatch.views.priced_search import PricedSearch
from forematch.dispatch.views.tag_sets import TagSets
from forematch.matching.prices import PriceField
from forematch.matching.search import grown
from forematch.matching.spaces import Floats, Ints
from forematch.store.fleet_copy import FleetCopy
from forematch.store.log import Changes, Rows, are_on_duty, idle_since
from forematch.store.requests import Slot

_BYTES_AN_ID = 48  # Python's own, besides the text.


class Changed(NamedTuple):
    """What some rows of the log did to a view's fleet."""

    servers: Ints
    may_reorder: bool  # Otherwise servers have only dropped out of every request's order.


class ViewFleet:
    """A fleet as arrays, by the servers' numbers. The arrays have room to spare beyond `count`."""

    def __init__(self, copy: FleetCopy) -> None:
        rows = copy.rows
        space = copy.ledger.space
        self.count = len(rows)
        self._slots: Floats = rows["slot"].copy()
        self.locations: Floats = rows["location"].copy()  # From which each would set off.
        self.seen_at: Floats = rows["seen"].copy()
        self.free_at = free_times(rows)
        self.are_on_duty = are_on_duty(rows)

        self.ids: list[bytes] = []
        self.id_hashes = np.zeros(self.count, np.int64)  # Filters compare these, and the script the ids.
        self._id_bytes = 0
        self._add_ids(copy.ids)

        self.tag_sets = TagSets()
        self.tag_set_numbers = np.zeros(self.count, np.int32)
        self._set_tags(copy.tags)

        field = PriceField.from_bytes(copy.field)
        points = space.embed(self.locations.copy())
        prices = np.where(self.free_at == FREE_NOW, 0.0, np.inf)
        self.search = PricedSearch(space, field, points, prices, idle_since(rows), reprice=True)

        self.looks_ahead = copy.config.lookahead > 0
        self.job_ends = JobEnds(space)  # It stays empty unless the session looks ahead.
        self._note_job_ends(np.arange(self.count), rows, self.free_at)

    @property
    def nbytes(self) -> int:
        arrays = (
            self._slots,
            self.locations,
            self.seen_at,
            self.free_at,
            self.are_on_duty,
            self.id_hashes,
            self.tag_set_numbers,
        )
        parts = (self.tag_sets, self.search, self.job_ends)
        return self._id_bytes + sum(array.nbytes for array in arrays) + sum(part.nbytes for part in parts)

    def slots_of(self, servers: list[int]) -> list[Slot]:
        return list(map(self._slots.item, servers))

    def with_id(self, server_id: bytes) -> Ints:
        """The servers that have had this id. One that left and came back has had it twice."""
        return np.flatnonzero(self.id_hashes[: self.count] == hash(server_id))

    def indices_of(self, ids: Iterable[bytes], servers: Ints) -> dict[bytes, list[int]]:
        """Where in `servers` those with each of these ids are. It takes one pass, however many the ids."""
        hashes = np.array(list(map(hash, ids)), np.int64)
        indices = defaultdict(list)
        for index in np.flatnonzero(np.isin(self.id_hashes.take(servers), hashes)).tolist():
            indices[self.ids[servers[index]]].append(index)
        return indices

    def apply(self, rows: Rows, changes: Sequence[Changes]) -> Changed:
        """Take in some changes. `rows` has each server's last row among them, in the order of the slots."""
        servers = self._slots[: self.count].searchsorted(rows["slot"])
        if servers[-1] == self.count:  # Slots are given out in order, so any new ones come last.
            are_new = servers == self.count
            ids = dict(pair for some in changes for pair in some.ids)
            servers[are_new] = self._join(rows["slot"][are_new], ids)
        self._set_tags(pair for some in changes for pair in some.tags)

        free_at = free_times(rows)
        self.free_at[servers] = free_at
        self.are_on_duty[servers] = are_on_duty(rows)
        self.seen_at[servers] = rows["seen"]
        self.locations[servers] = rows["location"]

        are_free = free_at == FREE_NOW
        free = servers[are_free]
        if len(free) < len(servers):
            self.search.remove(servers[~are_free])
        if len(free):
            points = self.search.space.embed(rows["location"][are_free])
            self.search.free(free, points, idle_since(rows)[are_free])
        any_job_ends = self._note_job_ends(servers, rows, free_at)
        return Changed(servers, may_reorder=len(free) > 0 or any_job_ends)

    def _note_job_ends(self, servers: Ints, rows: Rows, free_at: Floats) -> bool:
        """Returns whether the session looks ahead and any of these servers has said when its job ends."""
        if not self.looks_ahead:
            return False
        has_end = np.isfinite(free_at)
        if not has_end.any():
            return False
        self.job_ends.put(servers[has_end], rows["location"][has_end])
        return True

    def _join(self, slots: Floats, ids: dict[Slot, bytes]) -> Ints:
        """Make room for new servers, and return their numbers."""
        first = self.count
        self.count += len(slots)
        self._slots = grown(self._slots, self.count)
        self.locations = grown(self.locations, self.count)
        self.seen_at = grown(self.seen_at, self.count)
        self.free_at = grown(self.free_at, self.count, NOT_IN_SIGHT)
        self.are_on_duty = grown(self.are_on_duty, self.count)
        self.id_hashes = grown(self.id_hashes, self.count)
        self.tag_set_numbers = grown(self.tag_set_numbers, self.count)
        self._slots[first : self.count] = slots
        self._add_ids([ids[slot] for slot in slots.tolist()])
        return np.arange(first, self.count)

    def _add_ids(self, ids: list[bytes]) -> None:
        """Give the next servers their ids."""
        first = len(self.ids)
        self.ids += ids
        self.id_hashes[first : len(self.ids)] = list(map(hash, ids))
        self._id_bytes += _BYTES_AN_ID * len(ids) + sum(map(len, ids))

    def _set_tags(self, tags: Iterable[tuple[Slot, bytes]]) -> None:
        if latest := dict(tags):
            servers = self._slots[: self.count].searchsorted(list(latest))
            self.tag_set_numbers[servers] = [self.tag_sets.number(own) for own in latest.values()]
