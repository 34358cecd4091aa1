"""Takes the search off Redis while a large fleet stands still, by sending a shortlist with each request.

The script uses a shortlist only if no plan or fleet change has come since its mirror was made, and checks
that the server is still free. Otherwise it searches, so a mirror changes the speed and never a result.
"""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forematch.dispatch.tasks import Tasks
from forematch.dispatch.watches import Known, Queued, Version, Watch
from forematch.matching.mirror import Mirror
from forematch.matching.spaces import Floats
from forematch.settings import Settings
from forematch.store.database import Database
from forematch.store.index import Leaves
from forematch.store.operations import Applied, Shortlists
from forematch.store.reader import Reader
from forematch.store.state import Ledger, unpack_ledger

FEWEST_SERVERS = 2000
# Reading a mirror costs about as much as this many searches, and one more for this many servers.
SEARCHES_A_READ, SERVERS_A_SEARCH = 200, 100
IDLE_SECONDS = 30.0


class Offer(NamedTuple):
    """A mirror from a solver process, which had the servers at hand."""

    token: bytes
    ledger: Ledger
    mirror: Mirror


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
        self._watches: dict[str, Watch] = {}
        self._active: set[str] = set()
        self._sweeping = False

    def prepare(self, session_id: str, queue: Sequence[Queued]) -> Shortlists | None:
        """Make the shortlists that are missing, and return all of them if there is a mirror."""
        watch = self._watches.get(session_id)
        return watch.shortlists(queue) if watch else None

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
            watch.follow(applied)
        paid_for = watch.searches >= SEARCHES_A_READ + ledger.free // SERVERS_A_SEARCH
        if paid_for and not watch.room and 0 < ledger.free <= self._room:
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

    def _watch(self, session_id: str, version: Version, ledger: Ledger) -> Watch | None:
        """The session's watch, moved on to `version`. An earlier one is news that has been overtaken."""
        watch = self._watches.get(session_id)
        if watch is None or watch.version.token != version.token or watch.version < version:
            self._forget(session_id)
            if not is_worth_mirroring(ledger, self._database.settings):
                return None
            before, watch = watch, Watch(version, ledger.form, ledger.space, ledger.sequence)
            if before and before.version._replace(plan=version.plan) == version:
                watch.succeed(before)
            self._watches[session_id] = watch
            self._sweep_later()
        watch.advance(ledger.sequence)
        self._active.add(session_id)
        return watch

    def _reserve(self, watch: Watch, servers: int) -> None:
        self._room += watch.room - servers
        watch.room = servers

    async def _read(self, session_id: str, watch: Watch) -> None:
        reader = Reader(self._database, session_id)
        try:
            nodes, ledger = await reader.nodes(), reader.ledger
            if Version.of(reader.token.encode(), ledger) == watch.version:
                watch.advance(ledger.sequence)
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
