"""What a worker knows of one version of a session, and the shortlists that it can make from that."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from forematch.matching.mirror import LENGTH, Mirror
from forematch.matching.spaces import Space
from forematch.store.operations import Applied, Operation, Outcome, Shortlists
from forematch.store.records import NUMBER, coordinates, form_of, slot_assigned
from forematch.store.state import Ledger

FEWEST_REQUESTS = 6  # Whole shortlists have a fixed cost. Fewer requests get one server each.
# Naming one server pays if two in three are accepted. Other workers, filters and servers at one place can
# prevent that, so each request earns a credit and each search costs three. With none, it is seldom tried.
_MOST_CREDIT, _COST_OF_A_SEARCH, _CREDIT_A_CALL = 50.0, 3, 0.05
_MOST_TAKEN = 8 * 200  # Bytes of slots that may wait to be removed from a mirror.
_NO_SHORTLIST = bytes(8 * LENGTH)


class Version(NamedTuple):
    """While this stays the same, free servers keep their places and prices, and only requests take them."""

    token: bytes
    plan: int
    fleet_events: int

    @classmethod
    def of(cls, token: bytes, ledger: Ledger) -> "Version":
        return cls(token, ledger.plan, ledger.fleet_events)


class Known(NamedTuple):
    """How far a worker has seen a session get."""

    version: Version
    sequence: int

    def is_ahead_of(self, version: Version, sequence: int) -> bool:
        return self.version.token == version.token and (self.version > version or self.sequence > sequence)


@dataclass(slots=True)
class Queued:
    """An operation, and its shortlist once a mirror has made one."""

    operation: Operation
    shortlist: bytes = field(default=_NO_SHORTLIST, kw_only=True)
    made_for: Version | None = field(default=None, kw_only=True)


@dataclass
class Watch:
    version: Version
    form: int
    space: Space
    sequence: int  # The latest seen.
    searches: int = 0
    credit: float = _MOST_CREDIT
    mirror: Mirror | None = None
    room: int = 0  # The servers set aside for its mirror, from the start of the read.
    taken: bytearray = field(default_factory=bytearray)  # Slots that its mirror has yet to remove.

    def advance(self, sequence: int) -> None:
        self.sequence = max(self.sequence, sequence)

    def succeed(self, earlier: "Watch") -> None:
        """Only the plan has changed, so the servers that were taken still are."""
        if earlier.mirror:
            self.advance(earlier.sequence)
            self.taken += earlier.mirror.taken().astype("<f8").tobytes() + earlier.taken

    def follow(self, applied: Applied) -> None:
        """A mirror may still hold servers that others took. The script reports those as it meets them."""
        assigned = [slot_assigned(each[1:]) for each in applied.outcomes if each[0] == Outcome.ASSIGNED]
        self.taken += b"".join([applied.taken, *assigned])
        if len(self.taken) > _MOST_TAKEN:
            self._catch_up()
        if self.mirror and len(applied.outcomes) < FEWEST_REQUESTS:
            earned = len(assigned) - _COST_OF_A_SEARCH * applied.searches
            self.credit = min(_MOST_CREDIT, self.credit + (earned if self.credit > 0 else _CREDIT_A_CALL))

    def _catch_up(self) -> None:
        if self.mirror and self.taken:
            self.mirror.remove(np.frombuffer(bytes(self.taken), "<f8"))
            self.taken.clear()

    def shortlists(self, queue: Sequence[Queued]) -> Shortlists | None:
        """Make those that are missing, and return them all."""
        few = len(queue) < FEWEST_REQUESTS
        if self.mirror is None or (few and self.credit <= 0):
            return None
        wanting, places = [], []
        for queued in queue:
            if queued.made_for is not self.version:
                queued.shortlist, queued.made_for = _NO_SHORTLIST, self.version
                place = queued.operation.requested_at
                if place is not None and form_of(place) == self.form:
                    wanting.append(queued)
                    places.append(coordinates(place))
        if places:
            self._catch_up()
            if few:
                firsts = (self.mirror.first(self.space.embed_one(place)) for place in places)
                made = [NUMBER.pack(slot) + _NO_SHORTLIST[NUMBER.size :] for slot in firsts]
            else:
                rows = self.mirror.shortlists(self.space.embed(np.array(places)))
                made = [slots.tobytes() for slots in rows.astype("<f8")]
            for queued, shortlist in zip(wanting, made, strict=True):
                queued.shortlist = shortlist
        return Shortlists(*self.version, self.sequence, b"".join([queued.shortlist for queued in queue]))
