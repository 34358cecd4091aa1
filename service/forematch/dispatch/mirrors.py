"""Takes the search off Redis while a large fleet stands still, by sending a shortlist with each request.

The script uses a shortlist only if no plan or fleet change has come since its mirror was made, and checks
that the server is still free. Otherwise it searches, so a mirror changes the speed and never a result.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from forematch.dispatch.tasks import Tasks
from forematch.matching.mirror import LENGTH, Mirror
from forematch.matching.spaces import Floats, Space
from forematch.settings import Settings
from forematch.store.database import Database
from forematch.store.index import Leaves
from forematch.store.operations import Applied, Operation, Outcome, Shortlists
from forematch.store.reader import Reader
from forematch.store.records import coordinates, form_of, slot_assigned
from forematch.store.state import Ledger, unpack_ledger

FEWEST_SERVERS = 2000
# Reading a mirror costs about as much as this many searches, and one more for this many servers.
SEARCHES_A_READ, SERVERS_A_SEARCH = 200, 100
FEWEST_REQUESTS = 6  # Ranking has a fixed cost, and Redis searches for fewer than this sooner.
IDLE_SECONDS = 30.0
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


class Offer(NamedTuple):
    """A mirror from a solver process, which had the servers at hand."""

    token: bytes
    ledger: Ledger
    mirror: Mirror


@dataclass(slots=True)
class Queued:
    """An operation, and its shortlist once a mirror has made one."""

    operation: Operation
    shortlist: bytes = field(default=_NO_SHORTLIST, kw_only=True)
    made_for: Version | None = field(default=None, kw_only=True)


@dataclass
class _Watch:
    """One version of a session. It reads a mirror once its searches have cost as much as that does."""

    version: Version
    form: int
    space: Space
    sequence: int = 0  # The latest seen.
    searches: int = 0
    mirror: Mirror | None = None
    room: int = 0  # The servers set aside for its mirror, from the start of the read.
    taken: bytearray = field(default_factory=bytearray)  # Slots that its mirror has yet to remove.

    def has_paid_for(self, servers: int) -> bool:
        return self.searches >= SEARCHES_A_READ + servers // SERVERS_A_SEARCH

    def catch_up(self) -> None:
        """A mirror may still hold servers that others took. The script reports those as it meets them."""
        if self.mirror and self.taken:
            self.mirror.remove(np.frombuffer(bytes(self.taken), "<f8"))
            self.taken.clear()


def is_worth_mirroring(ledger: Ledger, settings: Settings) -> bool:
    return ledger.form <= 2 and FEWEST_SERVERS <= ledger.free <= settings.max_mirrored_servers


def mirror_leaves(ledger: Ledger, leaves: Leaves, prices: Floats) -> Mirror | None:
    """`prices` has one for each row. None if servers are missing, as when Redis failed over mid-read."""
    slots, rows = np.unique(leaves.slots, return_index=True)
    whole = len(slots) >= max(1, ledger.free)
    return Mirror(ledger.space, slots, leaves.points[rows], prices[rows]) if whole else None


def _mirror_nodes(ledger: Ledger, nodes: dict[bytes, bytes]) -> Mirror | None:
    leaves = Leaves.of(nodes, ledger.axes)
    return mirror_leaves(ledger, leaves, leaves.prices(ledger.column))


class Mirrors:
    def __init__(self, database: Database, tasks: Tasks) -> None:
        self._database = database
        self._tasks = tasks
        self._room = database.settings.max_mirrored_servers
        self._watches: dict[str, _Watch] = {}
        self._active: set[str] = set()
        self._sweeping = False

    def prepare(self, session_id: str, queue: Sequence[Queued]) -> Shortlists | None:
        """Make the shortlists that are missing, and return all of them if there is a mirror."""
        watch = self._watches.get(session_id)
        if watch is None or watch.mirror is None or len(queue) < FEWEST_REQUESTS:
            return None
        wanting, places = [], []
        for queued in queue:
            if queued.made_for is not watch.version:
                queued.shortlist, queued.made_for = _NO_SHORTLIST, watch.version
                place = queued.operation.requested_at
                if place is not None and form_of(place) == watch.form:
                    wanting.append(queued)
                    places.append(coordinates(place))
        if places:
            watch.catch_up()
            made = watch.mirror.shortlists(watch.space.embed(np.array(places))).astype("<f8")
            for queued, slots in zip(wanting, made, strict=True):
                queued.shortlist = slots.tobytes()
        return Shortlists(*watch.version, watch.sequence, b"".join([queued.shortlist for queued in queue]))

    def known(self, session_id: str) -> Known | None:
        watch = self._watches.get(session_id)
        return Known(watch.version, watch.sequence) if watch else None

    def learn(self, session_id: str, applied: Applied, before: Known | None) -> None:
        """Follow the results of a script call. `before` is what was known when it was sent."""
        if not applied.searches and session_id not in self._watches:
            return
        ledger = unpack_ledger(applied.ledger)
        version = Version.of(applied.token, ledger)
        if before and before.is_ahead_of(version, ledger.sequence):
            self._forget(session_id)  # Redis has lost writes, so servers that the mirror forgot may be free.
        watch = self._watch(session_id, version, ledger)
        if watch is None:
            return
        watch.searches += applied.searches
        if before and before.version == version == watch.version:  # Else a taken server may be back by now.
            taken = [slot_assigned(each[1:]) for each in applied.outcomes if each[0] == Outcome.ASSIGNED]
            watch.taken += b"".join([applied.taken, *taken])
        if len(watch.taken) > _MOST_TAKEN:
            watch.catch_up()
        if not watch.room and 0 < ledger.free <= self._room and watch.has_paid_for(ledger.free):
            self._reserve(watch, ledger.free)
            self._tasks.start(self._read(session_id, watch))

    def adopt(self, session_id: str, offer: Offer | None) -> None:
        if offer is None:
            return
        version = Version.of(offer.token, offer.ledger)
        watch = self._watch(session_id, version, offer.ledger)
        if watch and watch.version == version and len(offer.mirror) <= self._room + watch.room:
            self._reserve(watch, len(offer.mirror))
            watch.mirror = offer.mirror

    def _watch(self, session_id: str, version: Version, ledger: Ledger) -> _Watch | None:
        """The session's watch, moved on to `version`. An earlier one is news that has been overtaken."""
        watch = self._watches.get(session_id)
        if watch is None or watch.version.token != version.token or watch.version < version:
            self._forget(session_id)
            if not is_worth_mirroring(ledger, self._database.settings):
                return None
            before, watch = watch, _Watch(version, ledger.form, ledger.space)
            if before and before.mirror and before.version._replace(plan=version.plan) == version:
                watch.sequence = before.sequence
                watch.taken += before.mirror.taken().astype("<f8").tobytes() + before.taken
            self._watches[session_id] = watch
            self._sweep_later()
        watch.sequence = max(watch.sequence, ledger.sequence)
        self._active.add(session_id)
        return watch

    def _reserve(self, watch: _Watch, servers: int) -> None:
        self._room += watch.room - servers
        watch.room = servers

    async def _read(self, session_id: str, watch: _Watch) -> None:
        reader = Reader(self._database, session_id)
        try:
            nodes, ledger = await reader.nodes(), reader.ledger
            if Version.of(reader.token.encode(), ledger) == watch.version:
                watch.sequence = max(watch.sequence, ledger.sequence)
                watch.mirror = watch.mirror or await asyncio.to_thread(_mirror_nodes, ledger, nodes)
        finally:
            if watch.mirror is None and self._watches.get(session_id) is watch:
                self._forget(session_id)

    def _forget(self, session_id: str) -> None:
        if watch := self._watches.pop(session_id, None):
            self._reserve(watch, 0)

    def _sweep_later(self) -> None:
        if not self._sweeping:
            self._sweeping = True
            asyncio.get_running_loop().call_later(IDLE_SECONDS, self._sweep)

    def _sweep(self) -> None:
        for session_id in self._watches.keys() - self._active:
            self._forget(session_id)
        self._active, self._sweeping = set(), False
        if self._watches:
            self._sweep_later()
