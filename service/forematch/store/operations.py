"""The operations that lua/commands/apply.lua carries out, and what comes of them."""

import hashlib
import math
import os
import struct
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from enum import Enum, IntEnum
from typing import Any, NamedTuple

from forematch.store.database import Database
from forematch.store.events import RELEASE_KINDS
from forematch.store.log import STAMP_BYTES, Cursor, News
from forematch.store.records import (
    CONTENT,
    MAX_DIMENSION,
    NUMBER,
    Location,
    form_of,
    pack_location,
    pack_tags,
    sized,
)

SERVERS_AN_OPERATION = 250
_SHORTLIST = struct.Struct("<dB")
_PUT = struct.Struct("<cBH")
_NO_FORM = 255
_KEEP, _CLEAR, _SET = range(3)
_OFFER, _TIMED_OFFER = b"\2", b"\3"
_TIMING = struct.Struct("<ddd")
_TERMS_LENGTH = struct.Struct("<I")
_UNTIMED = NUMBER.pack(math.inf)
_NOTHING = sized(b"")
_AMENDMENTS = frozenset(("tags", "paused", "next_free"))


class Outcome(IntEnum):
    """The first byte of an operation's outcome. A record, a reason or the right form may follow it.

    A put or a track has a byte for each server. A put, like a release, ends with a basis and a record.
    """

    ASSIGNED = ord("A")
    REPLAYED = ord("R")
    ID_REUSED = ord("U")
    NO_SERVER = ord("N")
    WAITING = ord("W")  # Nobody in the request's offer can go; or it has none, and goes by road.
    UNTIMED = ord("P")  # Assigned, with the router's ETA yet to come. See etas.py.
    REPLAYED_UNTIMED = ord("Y")
    NO_SPEED = ord("E")
    WRONG_FORM = ord("F")
    CREATED = ord("C")
    DONE = ord("D")
    FLEET_FULL = ord("L")
    GONE = ord("G")  # A repeated release, of a server that has since been forgotten. The assignment follows.
    UNKNOWN_SERVER = ord("S")
    UNKNOWN_REQUEST = ord("Q")
    OTHER_SERVERS_JOB = ord("J")
    OUTDATED = ord("O")  # A position; or a time, and then the clock's follows.
    NO_FIX = ord("X")
    CLOCK_SET = ord("T")  # Its time follows.
    REAL_CLOCK = ord("M")


WAITING = bytes([Outcome.WAITING])


class Stop(bytes, Enum):
    """Why a call did not come to its next operation."""

    DONE = b""  # Or it had run long enough.
    PLAN = b"plan_due"  # One is due, and the session waits for it.
    UNRANKED = b"no_shortlist"  # The request needs a shortlist.
    BEHIND = b"view_behind"  # The view lacks a change or a plan.
    BRAKED = b"feeds_held"  # A bulk update has to wait for a view that is far behind.
    SPENT = b"shortlist_spent"  # Nobody on the shortlist can go.


class Filter(NamedTuple):
    """Which servers a request would take, wherever they are."""

    tags: bytes = b""
    excluded: tuple[bytes, ...] = ()
    named: bytes = b""

    @property
    def kind(self) -> "Filter":
        """The same, excluding nobody. Requests of one kind can share a search."""
        return self._replace(excluded=()) if self.excluded else self


ANYONE = Filter()


class Wish(NamedTuple):
    """What a request asks of the search. A limit that it does not give is infinite."""

    location: Location
    reach: float
    max_eta: float
    filter: Filter
    by_speed: bool = False  # Whether it does without the session's router.


class Timing(NamedTuple):
    slot: bytes
    place: tuple[float, ...]  # From which it was timed.
    seconds: float | None  # None if its ETA has to be by speed.


class Operation(NamedTuple):
    packed: bytes
    wish: Wish | None = None  # For a request that has yet to be ranked.
    servers: int = 1  # How many it changes, unless it is a request.


def make_wish(
    location: Location,
    max_distance: float | None = None,
    tags: Sequence[str] | None = None,
    max_eta: float | None = None,
    exclude: Sequence[str] | None = None,
    server_id: str | None = None,
) -> Wish:
    wanted = ANYONE
    if tags or exclude or server_id:
        excluded = tuple(sorted({name.encode() for name in exclude or ()}))
        wanted = Filter(pack_tags(tags), excluded, (server_id or "").encode())
    reach = math.inf if max_distance is None else max_distance + 0.0
    return Wish(location, reach, math.inf if max_eta is None else max_eta + 0.0, wanted)


def request(request_id: str, wish: Wish) -> Operation:
    """Its assignment keeps the content, and of the terms, which may be long, a digest."""
    location, (tags, excluded, named), terms = wish.location, wish.filter, b""
    content = CONTENT.pack(form_of(location), wish.reach) + sized(pack_location(location)) + sized(tags)
    if excluded or named or wish.max_eta < math.inf:
        terms = NUMBER.pack(wish.max_eta) + b"".join(map(sized, (named, *excluded)))
        terms = hashlib.blake2b(terms, digest_size=16).digest() + terms
    parts = (b"a", sized(request_id.encode()), sized(content), _TERMS_LENGTH.pack(len(terms)), terms)
    return Operation(b"".join(parts), wish, 0)


def assign(request_id: str, location: Location, *limits: Any, **more: Any) -> Operation:
    return request(request_id, make_wish(location, *limits, **more))


def shortlist(slots: bytes, farthest: float = math.inf, reason: bytes = b"") -> bytes:
    """The servers to try in turn, short of any that has moved beyond `farthest`; or why nobody can go."""
    return _SHORTLIST.pack(farthest, len(reason)) + reason + slots


def with_shortlist(request: Operation, listed: bytes, *, synced: bool) -> bytes:
    """A view is `synced` for a request if it has caught up with the log since the request arrived."""
    return b"%b%c%b" % (request.packed, synced, listed)


def offer(request: Operation, slots: bytes = b"", farthest: float = math.inf) -> Operation:
    """A request with servers that were chosen for it. If none can go it is WAITING, and holds nothing up.

    With no servers, this asks whether the request still needs one.
    """
    return Operation(request.packed + _OFFER + shortlist(slots, farthest), None, 0)


def timed_offer(
    request: Operation,
    timings: Sequence[Timing],
    token: str,
    after: str = "",
    reserved: bytes = b"",
    as_of: bytes = b"",
) -> Operation:
    """An offer of servers with their road times. With none, the request is refused as out of range.

    It is WAITING unless the session is still the one with this `token`, the request `after` has a server, and
    none is still available in the slots that were `reserved` for earlier requests.
    With the cursor `as_of`, it is also WAITING if anything but assignments has happened since.
    With `after` or `as_of`, it is WAITING while a blocking plan is due.
    """
    entries = (_TIMING.pack(*place, -1 if seconds is None else seconds) for _, place, seconds in timings)
    slots = b"".join(timing.slot for timing in timings)
    texts = map(sized, (token.encode(), as_of, after.encode(), reserved, slots))
    return Operation(b"".join((request.packed, _TIMED_OFFER, *texts, *entries)), None, 0)


def by_speed(request: Operation) -> Operation:
    """The same request or plain offer, as if its session had no router."""
    return Operation(b"s" + request.packed[1:], request.wish and request.wish._replace(by_speed=True), 0)


def _amendments(server: Mapping[str, Any]) -> bytes:
    tags, paused, ends = server.get("tags"), server.get("paused"), server.get("next_free")
    parts = (
        bytes([_KEEP if tags is None else _SET]) + sized(pack_tags(tags)),
        bytes([_KEEP if paused is None else _SET if paused else _CLEAR]),
        bytes([_SET if ends else _CLEAR if "next_free" in server else _KEEP]),
        NUMBER.pack(1000 * ends["at"] if ends else 0),
        sized(pack_location(ends["location"])) if ends else _NOTHING,
        sized((ends.get("request_id") or "").encode()) if ends else _NOTHING,
    )
    return sized(b"".join(parts))


def _updates(kind: bytes, servers: Sequence[Mapping[str, Any]], form: int) -> Operation:
    parts = [_PUT.pack(kind, form, len(servers))]
    for server in servers:
        location, time = server.get("location"), server.get("reported_at")
        parts += (
            sized(server["id"].encode()),
            sized(pack_location(location)) if location else _NOTHING,
            _UNTIMED if time is None else NUMBER.pack(1000 * time),
            _NOTHING if _AMENDMENTS.isdisjoint(server) else _amendments(server),
        )
    return Operation(b"".join(parts), None, len(servers))


def put_all(servers: Sequence[Mapping[str, Any]]) -> Operation:
    """No two may have one id, and all their locations have one form."""
    parts = (part for server in servers for part in (server, server.get("next_free") or {}))
    forms = (form_of(part["location"]) for part in parts if part.get("location"))
    return _updates(b"p", servers, next(forms, _NO_FORM))


def put(
    server_id: str, location: Location | None, tags: Sequence[str] | None = None, **more: Any
) -> Operation:
    return put_all([{"id": server_id, "location": location, "tags": tags, **more}])


def track(positions: Sequence[Mapping[str, Any]]) -> Operation:
    """Positions of one form, no two with one id."""
    return _updates(b"t", positions, form_of(positions[0]["location"]))


def release(
    server_id: str, request_id: str, location: Location | None, outcome: str = "completed"
) -> Operation:
    """Without `location`, the server stays where it is."""
    place = bytes([form_of(location)]) + sized(pack_location(location)) if location else b"\0" + _NOTHING
    job = sized(request_id.encode()) + RELEASE_KINDS[outcome]
    return Operation(b"r" + sized(server_id.encode()) + place + job)


def set_clock(time: float) -> Operation:
    return Operation(b"c" + NUMBER.pack(1000 * time))


def remove(server_id: str) -> Operation:
    return Operation(b"d" + sized(server_id.encode()))


class Applied(NamedTuple):
    """What came of one call to lua/commands/apply.lua."""

    stopped: bytes  # A `Stop`.
    plan_wanted: int
    overrides: int
    plan_age_ms: int  # -1 with no plan.
    outcomes: list[bytes]  # Fewer than the operations, if it stopped.
    news: News


class Applier:
    """Sends operations to the script that decides.

    Each answer has a *receipt*, which goes back with the session's next call. From it the script can tell
    that events were lost, even where Redis itself shows no sign of that.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        limits = [database.settings.capacity(form)[0] for form in range(MAX_DIMENSION + 1)]
        self._limits = struct.pack(f"<{len(limits)}I", *(min(limit, 2**32 - 1) for limit in limits))
        self._receipts: OrderedDict[str, bytes] = OrderedDict()  # By session id, the oldest first.

    async def apply(
        self,
        session_id: str,
        operations: Sequence[bytes],
        cursor: Cursor | None = None,
        *,
        confirm: bool = False,
    ) -> Applied:
        """A call with operations, or with `confirm`, waits for the replicas."""
        confirm = (confirm or bool(operations)) and self._database.settings.replicas > 0
        fixed = (
            cursor.pack() if cursor else b"",
            os.urandom(STAMP_BYTES),
            self._limits,
            int(confirm),
            self._receipts.get(session_id, b""),
        )
        reply = await self._database.on_session("apply", session_id, *fixed, *operations, confirm=confirm)
        stopped, plan_wanted, overrides, plan_age_ms, outcomes, receipt, news = reply
        self._keep_receipt(session_id, receipt)
        return Applied(stopped, plan_wanted, overrides, plan_age_ms, outcomes, News(*news))

    def _keep_receipt(self, session_id: str, receipt: bytes) -> None:
        self._receipts[session_id] = receipt
        self._receipts.move_to_end(session_id)
        if len(self._receipts) > self._database.settings.max_sessions:
            self._receipts.popitem(last=False)
