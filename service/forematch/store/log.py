"""The log of changes to a fleet, as lua/lib/log.lua writes it, and the rows that it is made of.

An entry holds the stamp before it, its own stamp, a count, that many rows, and then the tags that were set
and the ids that joined, each with its slot. A row says how a server now stands, so applying one twice does no
harm.
"""

import struct
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forematch.store.records import ENDING, NUMBER, ONLINE, PAUSED, QUEUED, space_of
from forematch.store.state import Ledger, unpack_ledger

Rows = NDArray[np.void]
STAMP_BYTES = 8
_CURSOR = struct.Struct(f"<dddd{STAMP_BYTES}s")
_STANDING = struct.Struct("<dd")
_ENTRY = struct.Struct(f"<{STAMP_BYTES}s{STAMP_BYTES}sI")
_TEXT = struct.Struct("<d?H")


@cache
def row_type(form: int) -> np.dtype[np.void]:
    """A slot, and a server's record as far as its first location."""
    numbers = [(name, "<f8") for name in ("slot", "job", "standing", "seen")]
    location = ("location", "<f8", (space_of(form).dimension,))
    return np.dtype([*numbers, ("flags", "u1"), ("length", "<u2"), location])


def are_online(rows: Rows) -> NDArray[np.bool_]:
    online: NDArray[np.bool_] = rows["flags"] & ONLINE > 0
    return online


def are_free(rows: Rows) -> NDArray[np.bool_]:
    """On duty, with no job."""
    free: NDArray[np.bool_] = (rows["flags"] & (ONLINE | PAUSED) == ONLINE) & (rows["job"] == 0)
    return free


def are_returning(rows: Rows) -> NDArray[np.bool_]:
    """On duty, with one job, which should end at the time in `standing`, at `location`."""
    returning: NDArray[np.bool_] = rows["flags"] & (ONLINE | PAUSED | ENDING | QUEUED) == ONLINE | ENDING
    return returning


def idle_since(rows: Rows) -> NDArray[np.float64]:
    """Numbers that put servers in order of how long they have been idle, the longest first."""
    return np.where(rows["job"] == 0, np.maximum(-rows["standing"], 0.0), np.inf)


Texts = Sequence[tuple[float, bytes]]  # By slot.


class Changes(NamedTuple):
    rows: bytes
    tags: Texts  # Those that were set.
    ids: Texts  # Of the servers that joined.


def from_records(form: int, slots: Sequence[bytes], records: Sequence[bytes]) -> Changes:
    size, tags, ids = row_type(form).itemsize - NUMBER.size, [], []
    for slot, record in zip(np.frombuffer(b"".join(slots), "<f8").tolist(), records, strict=True):
        at = size + 2 + record[size] + (record[size + 1] << 8)
        ids.append((slot, record[size + 2 : at]))
        if length := record[at] + (record[at + 1] << 8):
            tags.append((slot, record[at + 2 : at + 2 + length]))
    rows = b"".join([slot + record[:size] for slot, record in zip(slots, records, strict=True)])
    return Changes(rows, tags, ids)


def latest_rows(form: int, changes: Iterable[Changes]) -> Rows:
    """Each server's last row, in slot order."""
    rows = np.frombuffer(b"".join([some.rows for some in changes]), row_type(form))
    if len(rows) > 1:
        order = rows["slot"].argsort(kind="stable")
        slots = rows["slot"][order]
        rows = rows.take(order[np.append(slots[1:] != slots[:-1], True)])
    return rows


class News(NamedTuple):
    """How a session stands, and what a copy of its fleet lacks. lua/lib/view.lua makes it."""

    packed_ledger: bytes
    standing: bytes
    stamp: bytes  # Of the log's last entry.
    behind: int  # Whether the copy lacked a change that could alter its ranking.
    entries: list[bytes] | None  # The next page of the log, or None if it no longer passes the cursor.
    field: bytes | None  # The price field, unless the cursor names the plan in force.

    @property
    def ledger(self) -> Ledger:
        return unpack_ledger(self.packed_ledger)

    @property
    def clock(self) -> float:
        """The session's, in milliseconds since the ledger's `ready_at`."""
        return float(_STANDING.unpack(self.standing)[0])

    @property
    def speed(self) -> float:
        """0 if the session has none."""
        return float(_STANDING.unpack(self.standing)[1])


class Cursor:
    """How far a copy of a fleet has followed its log, and the latest plan that it knows of."""

    def __init__(self) -> None:
        self.position, self.stamp, self._row_size = 0, b"", 0
        self.clock = 0.0  # The session's, when the copy last had every change.
        self._plan = (-1, -1)  # Its number and time, since a failover can have a number used twice.

    def start(self, ledger: Ledger, stamp: bytes) -> None:
        self.position, self.stamp, self._row_size = ledger.position, stamp, row_type(ledger.form).itemsize

    def pack(self) -> bytes:
        return _CURSOR.pack(self.position, *self._plan, self.clock, self.stamp)

    def note_plan(self, ledger: Ledger) -> bool:
        """Returns whether the ledger's plan is news."""
        known, self._plan = self._plan, (ledger.plan, ledger.planned_at)
        return known != self._plan

    def advance(self, entries: Iterable[bytes]) -> list[Changes]:
        """Move past the entries that join on, and return their changes. The rest are seen or lie ahead."""
        found = []
        for entry in entries:
            before, stamp, count = _ENTRY.unpack_from(entry)
            if before == self.stamp:
                self.position, self.stamp = self.position + count, stamp
                at = _ENTRY.size + count * self._row_size
                rows, (tags, ids) = entry[_ENTRY.size : at], (list[tuple[float, bytes]]() for _ in range(2))
                while at < len(entry):
                    slot, is_id, length = _TEXT.unpack_from(entry, at)
                    at += _TEXT.size + length
                    (ids if is_id else tags).append((slot, entry[at - length : at]))
                found.append(Changes(rows, tags, ids))
        return found
