"""The layouts of a session's rules for rides and of its ride ledger, as lua/lib/rides/state.lua reads them.

Both are doubles. The ledger has a count for each status and one of the rides to review; how many rides have
been booked and have ended; when a server last reported or a ride last changed; and for the round and for the
moves, when each is due and when it was claimed.
"""

import math
import struct
from collections.abc import Mapping
from typing import Any

from forematch.store.records import pack_numbers
from forematch.store.rides.codes import Status

# The `rides` option of a session that gives it, but leaves a rule out.
USUAL_RULES: Mapping[str, Any] = {
    "round_seconds": 1.0,
    "offer_seconds": 20.0,
    "max_wait_seconds": 900.0,
    "moves": "normal",
}
EFFORTS = ("off", "low", "normal", "high")  # Stored by their places here.
FARTHEST_AHEAD_MS = 90 * 86_400_000  # Of a booking.
MOST_OFFERS = 1000  # A ride that has had so many is unserved, which bounds its record.
ORDERS_FIELD = b"orders"  # Of the hash `ride_index`. orders.py lays it out.

_COUNTS = struct.Struct(f"<{len(Status)}d")
_COUNTS_BESIDES_STATUSES = 4
_TIMES_OF_DUTIES = 4
FIRST_LEDGER = pack_numbers([0] * (len(Status) + _COUNTS_BESIDES_STATUSES) + [math.inf] * _TIMES_OF_DUTIES)


def whole_ms(seconds: float) -> int:
    """Rides count time in whole milliseconds. Only 0 comes to none."""
    return max(1, round(1000 * seconds)) if seconds else 0


def pack_rules(rules: Mapping[str, Any] | None) -> bytes:
    """A session without the option takes rides by the usual rules, but makes no moves."""
    rules = rules or {**USUAL_RULES, "moves": "off"}
    times = [whole_ms(rules[name]) for name in ("round_seconds", "offer_seconds", "max_wait_seconds")]
    return pack_numbers([*times, EFFORTS.index(rules["moves"])])


def unpack_counts(ledger: bytes | None) -> dict[str, int]:
    """How many rides have each status. Those that are past retention still count."""
    counts = _COUNTS.unpack_from(ledger or FIRST_LEDGER)
    return {status.name.lower(): int(count) for status, count in zip(Status, counts, strict=True)}
