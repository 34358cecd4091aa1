"""The operations that lua/commands/apply.lua carries out, and what comes of them."""

import math
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from forematch.store.database import Database
from forematch.store.records import CONTENT, MAX_DIMENSION, Location, form_of, pack_location, pack_tags, sized


class Outcome(IntEnum):
    """The first byte of an operation's outcome. A record, a reason or the right form may follow it."""

    ASSIGNED = ord("A")
    REPLAYED = ord("R")
    ID_REUSED = ord("U")
    NO_SERVER = ord("N")
    WRONG_FORM = ord("F")
    CREATED = ord("C")
    DONE = ord("D")
    FLEET_FULL = ord("L")
    TOO_MANY_TAG_SETS = ord("T")
    UNKNOWN_SERVER = ord("S")
    UNKNOWN_REQUEST = ord("Q")
    OTHER_SERVERS_JOB = ord("J")


class Operation(NamedTuple):
    packed: bytes
    priced_at: Location | None = None  # Where a server may become free, and so needs a price.
    requested_at: Location | None = None


def assign(
    request_id: str, location: Location, max_distance: float | None = None, tags: Sequence[str] | None = None
) -> Operation:
    head = CONTENT.pack(form_of(location), math.inf if max_distance is None else max_distance + 0.0)
    content = head + sized(pack_location(location)) + sized(pack_tags(tags))
    return Operation(b"a" + sized(request_id.encode()) + content, None, location)


def put(server_id: str, location: Location, tags: Sequence[str] | None = None) -> Operation:
    """Without `tags`, a server keeps those that it has."""
    place = bytes([form_of(location)]) + sized(pack_location(location))
    packed = b"p" + sized(server_id.encode()) + place + bytes([tags is not None]) + sized(pack_tags(tags))
    return Operation(packed, location)


def release(server_id: str, request_id: str, location: Location, *, move: bool = True) -> Operation:
    """Without `move`, the server stays where it is, and `location` serves only to price it."""
    place = bytes([form_of(location)]) + sized(pack_location(location) if move else b"")
    return Operation(b"r" + sized(server_id.encode()) + place + sized(request_id.encode()), location)


def remove(server_id: str) -> Operation:
    return Operation(b"d" + sized(server_id.encode()))


class Shortlists(NamedTuple):
    """For lua/lib/shortlists.lua: the state that a mirror reflects, and equally many slots an operation."""

    token: bytes
    plan: int
    fleet_events: int
    sequence: int
    slots: bytes

    def pack(self) -> bytes:
        return sized(self.token) + struct.pack("<ddd", *self[1:4]) + self.slots


class Applied(NamedTuple):
    stopped: bytes  # b"plan" or b"prices" if the next operation needs one of those first.
    plan_wanted: int
    overrides: int
    plan_age_ms: int
    outcomes: list[bytes]  # Fewer than the operations, if it stopped or had run long enough.
    searches: int = 0  # Those that no shortlist saved it.
    taken: bytes = b""  # The slots of servers that were on a shortlist but no longer free.
    token: bytes = b""
    ledger: bytes = b""


class Applier:
    def __init__(self, database: Database) -> None:
        self._database = database
        settings = database.settings
        limits = [settings.max_tag_sets, *(settings.capacity(form)[0] for form in range(MAX_DIMENSION + 1))]
        self._limits = struct.pack(f"<{len(limits)}I", *(min(limit, 2**32 - 1) for limit in limits))
        self._always_write = b"1" if database.settings.replicas else b"0"

    async def apply(
        self,
        session_id: str,
        operations: Sequence[bytes],
        plan: bytes = b"",
        prices: bytes = b"",
        shortlists: Shortlists | None = None,
    ) -> Applied:
        """`prices` holds a double for each operation, from the plan named `plan`."""
        listed = shortlists.pack() if shortlists else b""
        args = (plan, prices, listed, self._limits, self._always_write, *operations)
        return Applied(*await self._database.on_session("apply", session_id, *args, confirm=True))
