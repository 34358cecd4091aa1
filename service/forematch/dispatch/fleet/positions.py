"""Takes trackers' reports, and skips those that it cannot use."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from forematch.dispatch.writes.queue import WriteQueue, outcome_of
from forematch.store import operations
from forematch.store.operations import SERVERS_AN_OPERATION
from forematch.store.outcomes import WrongForm
from forematch.store.reader import Json, Reader
from forematch.store.records import CLOCK_SKEW_MS, form_of

Position = Mapping[str, Any]

_NULL_ISLAND = {"lat": 0.0, "lon": 0.0}  # What a receiver reports when it has no fix.
_PERHAPS_NO_FIX = 1000  # A kind of report that sorts after every form.


class _Recency(NamedTuple):
    """Orders one server's reports, as lua/lib/positions.lua orders those that come one by one."""

    counts_as_ms: float
    misdated_ms: float = 0.0  # Of two that were dated too far ahead, the later wins.


def _recency(position: Position, now_ms: float) -> _Recency:
    if position.get("reported_at") is None:
        return _Recency(now_ms)
    dated_ms = 1000 * position["reported_at"]
    if dated_ms > now_ms + CLOCK_SKEW_MS:
        return _Recency(now_ms - CLOCK_SKEW_MS, dated_ms)
    return _Recency(min(dated_ms, now_ms))


async def _latest(reader: Reader, positions: Sequence[Any], skipped: dict[int, str]) -> list[list[int]]:
    """The index of each server's latest report, in groups that can share an operation. The rest are skipped.

    Only the script knows whether a report is of the wrong form or has no fix. So that neither displaces a
    good report, each kind is a group of its own.
    """
    groups: defaultdict[int, dict[str, int]] = defaultdict(dict)
    now_ms = None  # It is read only if a server has several reports.
    for index, position in enumerate(positions):
        if position is None:
            skipped[index] = "invalid"
            continue
        location = position["location"]
        latest = groups[_PERHAPS_NO_FIX if location == _NULL_ISLAND else form_of(location)]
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


async def track(writes: WriteQueue, reader: Reader, positions: Sequence[Any]) -> Json:
    """Returns how many were used, and why each of the rest was not. An item that is no position is None."""
    skipped: dict[int, str] = {}
    parts = [
        group[first : first + SERVERS_AN_OPERATION]
        for group in await _latest(reader, positions, skipped)
        for first in range(0, len(group), SERVERS_AN_OPERATION)
    ]
    if not parts:
        await reader.description()  # An unknown session is still a 404.
    tracks = [operations.track([positions[index] for index in part]) for part in parts]
    for part, result in zip(parts, await writes.submit_all(reader.session_id, tracks), strict=True):
        outcome = outcome_of(result)
        if isinstance(outcome, WrongForm):
            skipped |= dict.fromkeys(part, "invalid")
        else:
            skipped |= {part[offset]: reason for offset, reason in outcome.skipped.items()}
    listed = [{"index": index, "reason": skipped[index]} for index in sorted(skipped)]
    return {"updated": len(positions) - len(skipped), "skipped": listed}
