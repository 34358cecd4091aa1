"""Writes a plan, under a lease."""

from dataclasses import dataclass

from forematch.store.database import Database

LEASE_MS = 3000


@dataclass(frozen=True)
class PlanWriter:
    """One worker's attempt at a session's next plan. `holder` is its name on the lease."""

    database: Database
    session_id: str
    holder: str

    async def claim(self, *, renew: bool = False) -> str:
        """Returns "claimed", "taken" if another holds the lease, or "current" if no plan is due."""
        args = (self.holder, LEASE_MS, "renew" if renew else "")
        (verdict,) = await self.database.on_session("plan_claim", self.session_id, *args)
        return bytes(verdict).decode()

    async def switch(self, field: bytes, due: int, changes: int) -> None:
        """Put prices in force until request number `due`, and allow `changes` more joins and departures."""
        await self.database.on_session("plan_switch", self.session_id, self.holder, field, due, changes)

    async def skip(self, pause: int) -> None:
        """Keep the old prices for `pause` more requests or changes to the fleet."""
        await self.database.on_session("plan_skip", self.session_id, self.holder, pause)
