"""Shows a session, and its tree, as the API does."""

from datetime import UTC, datetime

from forematch.dispatch.sessions.certificate import certificate
from forematch.matching.frame import Frame
from forematch.store.reader import Json, Reader, Snapshot
from forematch.store.records import as_location, show_time, speed_of
from forematch.store.state import UNKNOWN_FORM, Ledger
from forematch.store.tree import unpack_outline

_HIDDEN_OPTIONS = ("running",)


def _space_fields(ledger: Ledger) -> Json:
    if ledger.form == UNKNOWN_FORM:
        return {"space": None, "dimension": None}
    space = ledger.space
    return {"space": "geographic" if space.geographic else "euclidean", "dimension": space.dimension}


def show_session(session_id: str, snapshot: Snapshot) -> Json:
    """Its `available` is the ledger's count, which available.py corrects where time can change it."""
    options = {name: value for name, value in snapshot.description.items() if name not in _HIDDEN_OPTIONS}
    is_ready = snapshot.ledger is not None
    ledger = snapshot.ledger or Ledger(UNKNOWN_FORM, servers=options["servers"])
    return {
        "id": session_id,
        "state": snapshot.status,
        "progress": 1.0 if is_ready else snapshot.progress,
        "error": snapshot.error,
        "created_at": datetime.fromtimestamp(snapshot.created_ms / 1000, UTC).isoformat(),
        **options,
        "speed": speed_of(options["speed"], ledger.form) or None,
        "now": show_time(ledger.ready_at + ledger.clock) if is_ready and options["manual_clock"] else None,
        **_space_fields(ledger),
        "servers": ledger.servers,
        "free": ledger.free,
        "available": ledger.free - ledger.paused,
        "assigned": ledger.sequence,
        "outcomes": {
            "completed": ledger.completed,
            "declined": ledger.declined,
            "cancelled": ledger.cancelled,
        },
        "ride_counts": snapshot.ride_counts,
        "total_distance": ledger.total,
        "certificate": certificate(snapshot),
        "guard_overrides": ledger.overrides,
        "replans": ledger.plan,
        "last_event_id": snapshot.event_ids.of(ledger.events),
    }


async def show_cells(reader: Reader) -> list[Json]:
    """The occupied cells at the top of the tree, root first."""
    outline = await reader.plan_field("outline")
    if not outline:
        return []
    form = reader.ledger.form
    space = reader.ledger.space
    frame = Frame.from_bytes((await reader.snapshot()).frame)

    rows = unpack_outline(outline, space.dimension)
    depths = rows[:, 0]
    stand_ins = rows[:, 1]
    corners = rows[:, 2:]  # The lowest of each, counted in cells of its own size.
    cells_a_side = 2.0 ** depths[:, None]
    lows = frame.locate(space, corners / cells_a_side)
    highs = frame.locate(space, (corners + 1) / cells_a_side)
    cells = zip(depths.tolist(), stand_ins.tolist(), lows.tolist(), highs.tolist(), strict=True)
    return [
        {"depth": depth, "stand_ins": count, "min": as_location(form, low), "max": as_location(form, high)}
        for depth, count, low, high in cells
    ]
