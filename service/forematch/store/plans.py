"""Writes a plan: claimed under a lease, staged in chunks, then switched on at once."""

from dataclasses import dataclass
from itertools import chain

from forematch.matching.spaces import Floats
from forematch.store.database import Database
from forematch.store.index import Leaves
from forematch.store.pace import Pace
from forematch.store.records import sized

LEASE_MS = 3000
BYTES_A_CHUNK = 128_000  # Of leaves, at most: some 200, in the plane.


@dataclass(frozen=True)
class PlanWriter:
    database: Database
    session_id: str
    holder: str

    async def claim(self, *, renew: bool = False) -> str:
        """Returns "claimed", "taken" if another holds the lease, or "current" if no plan is due."""
        args = (self.holder, LEASE_MS, "renew" if renew else "")
        return str((await self.database.on_session("plan_claim", self.session_id, *args))[0].decode())

    async def stage(self, leaves: Leaves, column: int, prices: Floats) -> None:
        """`column` is the one in force, and the prices go into the other."""
        each = leaves.repriced(1 - column, prices)
        step = max(1, len(each) * BYTES_A_CHUNK // max(1, leaves.rows.nbytes))
        staged, pace = 0, Pace()
        while staged < len(each):
            chunk = b"".join(map(sized, chain.from_iterable(each[staged : staged + pace.part_of(step)])))
            call = self.database.on_session("plan_stage", self.session_id, self.holder, chunk)
            staged += (await pace.step(call))[0]

    async def switch(self, field: bytes, due: int, changes: int) -> None:
        await self.database.on_session("plan_switch", self.session_id, self.holder, field, due, changes)

    async def skip(self, pause: int) -> None:
        await self.database.on_session("plan_skip", self.session_id, self.holder, pause)
