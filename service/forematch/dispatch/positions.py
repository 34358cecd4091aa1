"""Takes trackers' reports, and skips those that it cannot use."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from forematch.dispatch.lanes import Lanes
from forematch.problems import Problem
from forematch.store import operations
from forematch.store.operations import SERVERS_AN_OPERATION, Outcome
from forematch.store.reader import Json, Reader
from forematch.store.records import CLOCK_SKEW_MS, form_of

Position = Mapping[str, Any]

_NULL_ISLAND = {"lat": 0.0, "lon": 0.0}
_DOUBTFUL = 1000  # Sorts after every form.
_REASONS: dict[int, str] = {
    Outcome.UNKNOWN_SERVER: "unknown_server",
    Outcome.OUTDATED: "outdated",
    Outcome.NO_FIX: "no_fix",
    Outcome.WRONG_FORM: "invalid",
}


def _recency(position: Position, now_ms: float) -> tuple[float, float]:
    """What orders one server's reports, as lua/lib/updates.lua orders those that come one by one."""
    if position.get("reported_at") is None:
        return now_ms, 0.0
    dated_ms = 1000 * position["reported_at"]
    if dated_ms > now_ms + CLOCK_SKEW_MS:
        return now_ms - CLOCK_SKEW_MS, dated_ms
    return min(dated_ms, now_ms), 0.0


def _kind(position: Position) -> int:
    location = position["location"]
    return _DOUBTFUL if location == _NULL_ISLAND else form_of(location)


async def _latest(reader: Reader, positions: Sequence[Any], skipped: dict[int, str]) -> list[list[int]]:
    """The index of each server's latest report, in groups that can share an operation.

    Only the script knows whether a report is of the wrong form or has no fix. So that neither displaces a
    good report, each kind is a group of its own.
    """
    groups: defaultdict[int, dict[str, int]] = defaultdict(dict)
    now_ms = None  # It is read only if a server has several reports.
    for index, position in enumerate(positions):
        if position is None:
            skipped[index] = "invalid"
            continue
        latest = groups[_kind(position)]
        earlier = latest.setdefault(position["id"], index)
        if earlier == index:
            continue
        if now_ms is None:
            now_ms = await reader.now_ms()
        if _recency(position, now_ms) < _recency(positions[earlier], now_ms):
            skipped[index] = "outdated"
        else:
            skipped[earlier] = "outdated"
            latest[position["id"]] = index
    return [list(groups[kind].values()) for kind in sorted(groups)]


async def track(lanes: Lanes, reader: Reader, positions: Sequence[Any]) -> Json:
    """An item that is not a position is None."""
    skipped: dict[int, str] = {}
    parts = [
        group[first : first + SERVERS_AN_OPERATION]
        for group in await _latest(reader, positions, skipped)
        for first in range(0, len(group), SERVERS_AN_OPERATION)
    ]
    if not parts:
        await reader.description()  # An unknown session is still a 404.
    steps = [operations.track([positions[index] for index in part]) for part in parts]
    for part, outcome in zip(parts, await lanes.submit_all(reader.session_id, steps), strict=True):
        if isinstance(outcome, Problem):
            raise outcome
        if outcome.count(Outcome.DONE) < len(part):
            kinds = outcome[:1] * len(part) if outcome[0] == Outcome.WRONG_FORM else outcome
            skipped |= {at: _REASONS[kind] for at, kind in zip(part, kinds, strict=True) if kind in _REASONS}
    listed = [{"index": index, "reason": skipped[index]} for index in sorted(skipped)]
    return {"updated": len(positions) - len(skipped), "skipped": listed}
