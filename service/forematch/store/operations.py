"""Packs the operations that change a session's fleet. proposals.py has those for requests."""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from forematch.store import outcomes
from forematch.store.codes import OperationCode
from forematch.store.events import RELEASE_KINDS
from forematch.store.outcomes import (
    Forgotten,
    NotReleased,
    Put,
    Released,
    Tracked,
    WrongForm,
)
from forematch.store.records import (
    NO_FORM,
    NUMBER,
    USUAL_SEATS,
    FieldChange,
    Location,
    form_of,
    pack_location,
    pack_seats,
    pack_tags,
    sized,
)
from forematch.store.requests import Request

T_co = TypeVar("T_co", covariant=True)

SERVERS_AN_OPERATION = 250

_UPDATES = struct.Struct("<cBH")
_NO_TIME = NUMBER.pack(math.inf)
_NOTHING = sized(b"")
_AMENDMENTS = frozenset(("seats", "tags", "paused", "next_free"))


class Operation(NamedTuple, Generic[T_co]):
    """One thing for lua/commands/apply.lua to do, which comes to an outcome of type `T_co`."""

    packed: bytes
    decode: Callable[[str, bytes], T_co]  # From the session's id and the script's answer.
    to_rank: Request | None = None  # A request that has no shortlist yet.
    updates: int = 0  # How many servers it adds or updates.


def _pack_next_free(server: Mapping[str, Any]) -> bytes:
    if not (next_free := server.get("next_free")):
        change = FieldChange.CLEAR if "next_free" in server else FieldChange.KEEP
        return change + NUMBER.pack(0) + _NOTHING + _NOTHING
    at = NUMBER.pack(1000 * next_free["at"])
    location = sized(pack_location(next_free["location"]))
    request_id = sized((next_free.get("request_id") or "").encode())
    return FieldChange.SET + at + location + request_id


def _pack_unless_kept(given: object, packed: bytes) -> bytes:
    return (FieldChange.KEEP if given is None else FieldChange.SET) + sized(packed)


def _pack_amendments(server: Mapping[str, Any]) -> bytes:
    """All of an update but its position."""
    seats = _pack_unless_kept(server.get("seats"), pack_seats(server.get("seats"), USUAL_SEATS))
    tags = _pack_unless_kept(server.get("tags"), pack_tags(server.get("tags")))
    pause = {None: FieldChange.KEEP, False: FieldChange.CLEAR, True: FieldChange.SET}[server.get("paused")]
    return sized(seats + tags + pause + _pack_next_free(server))


def _pack_updates(code: OperationCode, servers: Sequence[Mapping[str, Any]], form: int) -> bytes:
    parts = [_UPDATES.pack(code.value, form, len(servers))]
    for server in servers:
        location = server.get("location")
        reported_at = server.get("reported_at")
        parts += (
            sized(server["id"].encode()),
            sized(pack_location(location)) if location else _NOTHING,
            _NO_TIME if reported_at is None else NUMBER.pack(1000 * reported_at),
            _NOTHING if _AMENDMENTS.isdisjoint(server) else _pack_amendments(server),
        )
    return b"".join(parts)


def _first_form(servers: Sequence[Mapping[str, Any]]) -> int:
    for server in servers:
        for part in (server, server.get("next_free") or {}):
            if part.get("location"):
                return form_of(part["location"])
    return NO_FORM


def put(servers: Sequence[Mapping[str, Any]]) -> Operation[Put | WrongForm]:
    """Adds or updates servers. No two may have one id, and all their locations have one form."""
    packed = _pack_updates(OperationCode.PUT, servers, _first_form(servers))
    return Operation(packed, partial(outcomes.decode_put, len(servers)), updates=len(servers))


def track(positions: Sequence[Mapping[str, Any]]) -> Operation[Tracked | WrongForm]:
    """Moves servers. No two positions may have one id, and all have one form."""
    packed = _pack_updates(OperationCode.TRACK, positions, _first_form(positions))
    return Operation(packed, outcomes.decode_track, updates=len(positions))


def release(
    server_id: str, request_id: str, location: Location | None, outcome: str = "completed"
) -> Operation[Released | Forgotten | NotReleased | WrongForm]:
    """Ends a job. Without `location`, the server stays where it is."""
    place = bytes([form_of(location)]) + sized(pack_location(location)) if location else b"\0" + _NOTHING
    job = sized(request_id.encode()) + RELEASE_KINDS[outcome]
    return Operation(OperationCode.RELEASE + sized(server_id.encode()) + place + job, outcomes.decode_release)


def remove(server_id: str) -> Operation[bool]:
    """Takes a server offline. Its outcome says whether the session had it."""
    return Operation(OperationCode.REMOVE + sized(server_id.encode()), outcomes.decode_removal)
