"""Shows, lists and deletes sessions."""

import asyncio
import logging
from contextlib import suppress
from datetime import UTC, datetime

from forematch.dispatch.certificates import certificate
from forematch.matching.frame import Frame
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.directory import SWEEP_BATCH, Directory, Entry
from forematch.store.loader import LEASE_MS
from forematch.store.reader import Json, Reader, Snapshot
from forematch.store.records import SPEED_ON_EARTH, as_location, show_time
from forematch.store.state import UNKNOWN_FORM, Ledger
from forematch.store.tree import unpack_outline

logger = logging.getLogger(__name__)

LONGEST_ID = 128  # The service's own scratch sessions have longer ids, which no client can name.
SWEEP_SECONDS = 0.5


def view(session_id: str, snapshot: Snapshot) -> Json:
    """A session as the API shows it, but for what availability.py knows better."""
    options = {name: value for name, value in snapshot.description.items() if name != "running"}
    ledger = snapshot.ledger or Ledger(UNKNOWN_FORM, servers=options["servers"])
    space, known = ledger.space, ledger.form != UNKNOWN_FORM
    return {
        "id": session_id,
        "state": snapshot.status,
        "progress": 1.0 if snapshot.ledger else snapshot.progress,
        "error": snapshot.error,
        "created_at": datetime.fromtimestamp(snapshot.created_ms / 1000, UTC).isoformat(),
        **options,
        "speed": options["speed"] or (SPEED_ON_EARTH if ledger.form == 0 else None),
        "now": options["manual_clock"] and show_time(ledger.ready_at + ledger.clock)
        if snapshot.ledger
        else None,
        "space": ("geographic" if space.geographic else "euclidean") if known else None,
        "dimension": space.dimension if known else None,
        "servers": ledger.servers,
        "free": ledger.free,
        "available": ledger.free - ledger.paused,
        "assigned": ledger.sequence,
        "outcomes": {
            "completed": ledger.completed,
            "declined": ledger.declined,
            "cancelled": ledger.cancelled,
        },
        "total_distance": ledger.total,
        "certificate": certificate(snapshot),
        "guard_overrides": ledger.overrides,
        "replans": ledger.plan,
        "last_event_id": snapshot.event_ids.of(ledger.events),
    }


class Sessions:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._directory = Directory(database)

    async def get(self, session_id: str) -> Json:
        return view(session_id, await Reader(self._database, session_id).snapshot())

    async def _listed(self, entry: Entry) -> Json | None:
        try:
            snapshot = await Reader(self._database, entry.session_id).snapshot()
        except Problem as problem:
            if problem.code not in ("session_not_found", "unsupported_format"):
                raise
            return None
        listed = snapshot.token == entry.token and len(entry.session_id) <= LONGEST_ID
        return view(entry.session_id, snapshot) if listed else None

    async def page(self, after: bytes, limit: int) -> list[tuple[bytes, Json]]:
        """Up to `limit` sessions in id order, each with the position to continue from."""
        found: list[tuple[bytes, Json]] = []
        while len(found) < limit and (entries := await self._directory.page(after, limit - len(found))):
            for entry in entries:
                after = entry.pack()
                if session := await self._listed(entry):
                    found.append((after, session))
        return found

    async def cells(self, session_id: str) -> list[Json]:
        """The occupied cells at the top of the tree, root first."""
        reader = Reader(self._database, session_id)
        outline = await reader.plan_field("outline")
        if not outline:
            return []
        form = reader.ledger.form
        space = reader.ledger.space
        frame = Frame.from_bytes((await reader.snapshot()).frame)
        rows = unpack_outline(outline, space.dimension)
        lows, highs = (
            frame.locate(space, (rows[:, 2:] + shift) / 2.0 ** rows[:, :1]).tolist() for shift in (0, 1)
        )
        return [
            {
                "depth": depth,
                "stand_ins": count,
                "min": as_location(form, low),
                "max": as_location(form, high),
            }
            for (depth, count), low, high in zip(rows[:, :2].tolist(), lows, highs, strict=True)
        ]

    async def delete(self, session_id: str) -> None:
        entry = Entry(session_id, (await Reader(self._database, session_id).snapshot()).token)
        await self._directory.schedule(entry, LEASE_MS)  # In case this worker dies before the last step.
        await self._database.on_session("delete", *entry, confirm=True)
        with suppress(Problem):
            await self._directory.strike(entry)
        logger.info("Session deleted", extra={"session_id": session_id})

    async def sweep_forever(self) -> None:
        while True:
            with suppress(Problem):
                if await self._directory.sweep() == SWEEP_BATCH:
                    continue
            await asyncio.sleep(SWEEP_SECONDS)
