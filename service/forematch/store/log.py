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

from forematch.store.records import ENDING, NUMBER, ONLINE, PAUSED, QUEUED, read_texts, space_of
from forematch.store.state import Ledger, unpack_ledger

Rows = NDArray[np.void]
STAMP_BYTES = 8
# A position, a plan's number and time, a clock, a stamp and a revision.
_CURSOR = struct.Struct(f"<dddd{STAMP_BYTES}sd")
_STANDING = struct.Struct("<dd")  # A clock and a speed.
_ENTRY_HEAD = struct.Struct(f"<{STAMP_BYTES}s{STAMP_BYTES}sI")
_TEXT_HEAD = struct.Struct("<d?H")  # A slot, whether the text is an id and not tags, and its length.
_NO_PLAN = (-1, -1)


@cache
def row_type(form: int) -> np.dtype[np.void]:
    """A slot, and a server's record as far as its first location."""
    numbers = [(name, "<f8") for name in ("slot", "job", "standing", "seen")]
    location = ("location", "<f8", (space_of(form).dimension,))
    return np.dtype([*numbers, ("flags", "u1"), ("length", "<u2"), location])


def are_online(rows: Rows) -> NDArray[np.bool_]:
    online: NDArray[np.bool_] = (rows["flags"] & ONLINE) > 0
    return online


def are_on_duty(rows: Rows) -> NDArray[np.bool_]:
    on_duty: NDArray[np.bool_] = (rows["flags"] & (ONLINE | PAUSED)) == ONLINE
    return on_duty


def are_free(rows: Rows) -> NDArray[np.bool_]:
    """On duty, with no job."""
    free: NDArray[np.bool_] = are_on_duty(rows) & (rows["job"] == 0)
    return free


def are_returning(rows: Rows) -> NDArray[np.bool_]:
    """On duty, with one job, which should end at the time in `standing`, at `location`."""
    telling_flags = rows["flags"] & (ONLINE | PAUSED | ENDING | QUEUED)
    returning: NDArray[np.bool_] = telling_flags == (ONLINE | ENDING)
    return returning


def idle_since(rows: Rows) -> NDArray[np.float64]:
    """Numbers that put servers in order of how long they have been idle, the longest first."""
    return np.where(rows["job"] == 0, np.maximum(-rows["standing"], 0.0), np.inf)


Texts = Sequence[tuple[float, bytes]]  # By slot.


class Changes(NamedTuple):
    """One entry of the log, or one page of a fleet's records in the same shape."""

    rows: bytes
    tags: Texts  # Those that were set.
    ids: Texts  # Of the servers that joined.


def from_records(form: int, slots: Sequence[bytes], records: Sequence[bytes]) -> Changes:
    """Servers' records, as if they had all just joined."""
    location_end = row_type(form).itemsize - NUMBER.size
    tags = []
    ids = []
    slot_numbers = np.frombuffer(b"".join(slots), "<f8").tolist()
    for slot, record in zip(slot_numbers, records, strict=True):
        (server_id, server_tags), _ = read_texts(record, location_end, 2)
        ids.append((slot, server_id))
        if server_tags:
            tags.append((slot, server_tags))
    rows = b"".join([slot + record[:location_end] for slot, record in zip(slots, records, strict=True)])
    return Changes(rows, tags, ids)


def _from_entry(entry: bytes, rows_end: int) -> Changes:
    tags = []
    ids = []
    at = rows_end
    while at < len(entry):
        slot, is_id, length = _TEXT_HEAD.unpack_from(entry, at)
        start = at + _TEXT_HEAD.size
        at = start + length
        if is_id:
            ids.append((slot, entry[start:at]))
        else:
            tags.append((slot, entry[start:at]))
    return Changes(entry[_ENTRY_HEAD.size : rows_end], tags, ids)


def latest_rows(form: int, changes: Iterable[Changes]) -> Rows:
    """Each server's last row, in slot order."""
    rows = np.frombuffer(b"".join([some.rows for some in changes]), row_type(form))
    if len(rows) > 1:
        order = rows["slot"].argsort(kind="stable")
        slots = rows["slot"][order]
        is_last_of_its_slot = np.append(slots[1:] != slots[:-1], True)
        rows = rows.take(order[is_last_of_its_slot])
    return rows


class News(NamedTuple):
    """How a session stands, and what a copy of its fleet lacks. lua/lib/view.lua makes it."""

    packed_ledger: bytes
    standing: bytes  # It packs `clock` and `speed`.
    stamp: bytes  # Of the log's last entry.
    behind: int  # Whether the copy lacked a change that could alter its ranking.
    entries: list[bytes] | None  # The next page of the log, or None if the copy has to be made again.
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
        self.position = 0  # In rows.
        self.stamp = b""
        self._row_bytes = 0
        self._revision = 0  # Of the config that the copy goes by.
        self.clock = 0.0  # The session's, when the copy last had every change.
        self._plan = _NO_PLAN  # Its number and time, since a failover can have a number used twice.

    def start(self, ledger: Ledger, stamp: bytes) -> None:
        """Stand at the end of a log, whose last entry has this stamp."""
        self.position = ledger.position
        self.stamp = stamp
        self._row_bytes = row_type(ledger.form).itemsize
        self._revision = ledger.revision

    def pack(self) -> bytes:
        return _CURSOR.pack(self.position, *self._plan, self.clock, self.stamp, self._revision)

    def note_plan(self, ledger: Ledger) -> bool:
        """Returns whether the ledger's plan is news."""
        known = self._plan
        self._plan = (ledger.plan, ledger.planned_at)
        return known != self._plan

    def advance(self, entries: Iterable[bytes]) -> list[Changes]:
        """Move past the entries that join on, and return their changes. The rest are seen or lie ahead."""
        found = []
        for entry in entries:
            stamp_before, stamp, row_count = _ENTRY_HEAD.unpack_from(entry)
            if stamp_before == self.stamp:
                self.position += row_count
                self.stamp = stamp
                found.append(_from_entry(entry, rows_end=_ENTRY_HEAD.size + row_count * self._row_bytes))
        return found
