"""The layouts of locations, servers and assignments, shared with lua/lib.

Numbers are little-endian doubles, so nothing is rounded on the way. Text has a two-byte length before it.

A server is its job, standing, time of report and flags, then its location, id, tags and request id. A free
server's *standing* is its stand-in's number, or else minus the number of the event since which it is idle.
With ENDING, the standing and the first location are when and where its job is expected to end. So a view
finds what it ranks by at the start of every record. With ENDING or QUEUED, a tail adds its next job, that
job's request id, and its location. With DATED, there follows the time of its last release, and with ENDING
too, the time that its `next_free` gave and that update's own time. If that is infinite, the service keeps
the `next_free` itself, and the progress of the ride's trip comes last. A server's tags begin with its seats.

An assignment is its sequence number, distance and slot; the request's and server's ids and the server's
location; the request's content; and from format 3 on, its time, ETA and flags, and a digest of any terms.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

from forematch.matching.spaces import Space

Location = dict[str, float] | list[float]

# A location's *form* is its dimension, or else one of these.
EARTH_FORM = 0  # Lat/lon.
NO_FORM = 255  # Of updates that have no location.
MAX_DIMENSION = 32

SPEED_ON_EARTH = 6.0  # Metres a second, unless a session gives its own.
USUAL_SEATS = 4  # Of a server that does not say.
USUAL_SEATS_WANTED = 1

NUMBER = struct.Struct("<d")
_LENGTH = struct.Struct("<H")
_LONG_LENGTH = struct.Struct("<I")
_COORDINATES = [struct.Struct(f"<{form or 2}d") for form in range(MAX_DIMENSION + 1)]
_SERVER = struct.Struct("<dddB")  # Its job, standing, time of report and flags.
_JOB_END_DATES = struct.Struct("<ddd")  # Its last release, its `next_free`, and that update's own time.
_TRIP_BYTES = 24  # lua/lib/job_end.lua says what they hold.
_ASSIGNMENT = struct.Struct("<ddd")  # Its sequence number, distance and slot.
_ESTIMATE = struct.Struct("<ddB")  # An assignment's time, ETA and flags.
_BASIS = struct.Struct("<bdd")
CONTENT = struct.Struct("<Bd")  # A request's form and `max_distance`. Its location and tags follow.

# A report that is dated further ahead than this comes from a wrong clock. It counts as made on arrival, but
# gives way to any report from this long before that.
CLOCK_SKEW_MS = 60_000

# A server whose job is later than this may have forgotten to end it, so nothing counts on its coming free.
LONGEST_OVERDUE_MS = 300_000

LONGEST_DRIVE_MS = 315_360_000_000  # Ten years. It keeps a time that is expected within the calendar.

# A server's flags. lua/lib/servers.lua says what they mean.
ONLINE = 1
PAUSED = 2
TIMED = 4
ENDING = 8
QUEUED = 16
DATED = 32
UNDER_WAY = 64
MISDATED = 128

# An assignment's flags are the source of its ETA, plus NEXT_JOB if it is one.
NO_ETA = 0
SPEED = 1
ROUTER = 2
AWAITED = 3  # By speed until the router's comes, as etas.py describes.
NEXT_JOB = 4
_NO_ESTIMATE = (None, None, NO_ETA)  # The time, ETA and flags of an assignment that ends before them.
_ETA_SOURCES = {NO_ETA: None, SPEED: "speed", ROUTER: "router", AWAITED: "speed"}


class FieldChange(bytes, Enum):
    """What an update does to one of a server's fields."""

    KEEP = b"\0"
    CLEAR = b"\1"
    SET = b"\2"


def form_of(location: Location) -> int:
    return EARTH_FORM if isinstance(location, dict) else len(location)


def speed_of(given: float | None, form: int) -> float:
    """A session's speed, or 0 if it has none. `session.speed` in lua/lib/session.lua has the same rule."""
    return given or (SPEED_ON_EARTH if form == EARTH_FORM else 0.0)


def space_of(form: int, origin: tuple[float, float] = (0.0, 0.0)) -> Space:
    return Space(form) if form > 0 else Space(2, geographic=True, origin=origin)


def describe_form(form: int) -> str:
    if form == EARTH_FORM:
        return '{"lat", "lon"}'
    return f"a list of {form} coordinates" if form > 1 else f"a list of {form} coordinate"


def coordinates(location: Location) -> list[float]:
    return [location["lat"], location["lon"]] if isinstance(location, dict) else location


def as_location(form: int, values: Iterable[float]) -> Location:
    if form != EARTH_FORM:
        return list(values)
    lat, lon = values
    return {"lat": lat, "lon": lon}


def pack_location(location: Location) -> bytes:
    # Adding zero turns -0.0 into 0.0, so that equal locations have equal bytes.
    if isinstance(location, dict):
        return _COORDINATES[EARTH_FORM].pack(location["lat"] + 0.0, location["lon"] + 0.0)
    return _COORDINATES[len(location)].pack(*[value + 0.0 for value in location])


def unpack_location(form: int, data: bytes) -> Location:
    return as_location(form, _COORDINATES[form].unpack(data))


def pack_numbers(numbers: Sequence[Any]) -> bytes:
    return struct.pack(f"<{len(numbers)}d", *numbers)


def pack_tags(tags: Iterable[str] | None) -> bytes:
    return ("\n" + "\n".join(sorted(set(tags))) + "\n").encode() if tags else b""


def pack_seats(seats: int | None, usual: int) -> bytes:
    """What goes before a server's or a request's packed tags. The `usual` number takes no room."""
    return b"" if seats is None or seats == usual else b"%d" % seats


def unpack_tags(data: bytes) -> list[str]:
    return data.decode().split("\n")[1:-1]


def unpack_seats(data: bytes, usual: int) -> int:
    digits, _, _ = data.partition(b"\n")
    return int(digits) if digits else usual


def sized(data: bytes) -> bytes:
    """A text as it is stored, after its length."""
    return _LENGTH.pack(len(data)) + data


def long_sized(data: bytes) -> bytes:
    """The same for a text that may need four bytes for its length."""
    return _LONG_LENGTH.pack(len(data)) + data


def read_long_text(data: bytes, at: int) -> tuple[bytes, int]:
    """The long text at `at`, and where it ends."""
    (length,) = _LONG_LENGTH.unpack_from(data, at)
    start = at + _LONG_LENGTH.size
    return data[start : start + length], start + length


def read_texts(data: bytes, at: int, count: int) -> tuple[list[bytes], int]:
    """That many sized texts from `at` on, and where they end."""
    texts = []
    for _ in range(count):
        start = at + 2
        at = start + data[at] + (data[at + 1] << 8)  # The length, read quicker than `struct` would.
        texts.append(data[start:at])
    return texts, at


@lru_cache(maxsize=64)  # The servers of one feed mostly share a time.
def show_time(unix_ms: float) -> str:
    return datetime.fromtimestamp(unix_ms / 1000, UTC).isoformat()


class Basis(NamedTuple):
    """What it takes to show a server's record."""

    form: int
    epoch: float  # The Unix millisecond from which its times count.
    oldest: float  # A server whose report is earlier than this is stale.


def unpack_basis(data: bytes) -> tuple[Basis, bytes]:
    """Returns what follows it too."""
    return Basis._make(_BASIS.unpack_from(data)), data[_BASIS.size :]


def pack_free_server(
    server_id: str, location: bytes, tags: bytes, stand_in: int, seen: float, flags: int
) -> bytes:
    texts = (location, server_id.encode(), tags, b"")
    return _SERVER.pack(0, stand_in, seen, ONLINE | flags) + b"".join(map(sized, texts))


def read_server(basis: Basis, data: bytes, at: int = 0) -> tuple[dict[str, Any], int]:
    """A server as the API shows it, and where its record ends."""
    job, free_at, seen, flags = _SERVER.unpack_from(data, at)
    (start, server_id, tags, request_id), at = read_texts(data, at + _SERVER.size, 4)
    location = start
    next_request_id = b""
    next_free = None
    if flags & (ENDING | QUEUED):
        (next_request_id, location), at = read_texts(data, at + NUMBER.size, 2)
    if flags & DATED and flags & ENDING:
        _, free_at, announced_at = _JOB_END_DATES.unpack_from(data, at)
        at += _JOB_END_DATES.size
        if announced_at == math.inf:
            at += _TRIP_BYTES
    elif flags & DATED:
        at += NUMBER.size
    if flags & ENDING:
        next_free = {"location": unpack_location(basis.form, start), "at": show_time(basis.epoch + free_at)}
    status = "busy" if job else "free"
    if not flags & ONLINE:
        status = "offline"
    server = {
        "id": server_id.decode(),
        "location": unpack_location(basis.form, location),
        "tags": unpack_tags(tags),
        "seats": unpack_seats(tags, USUAL_SEATS),
        "status": status,
        "request_id": request_id.decode() or None,
        "paused": bool(flags & PAUSED),
        "stale": seen < basis.oldest,
        "reported_at": show_time(basis.epoch + seen),
        "next_free": next_free,
        "next_request_id": next_request_id.decode() or None,
    }
    return server, at


def unpack_server(data: bytes) -> dict[str, Any]:
    """A server from its basis and its record."""
    basis, record = unpack_basis(data)
    server, _ = read_server(basis, record)
    return server


def request_id_of(assignment: bytes) -> bytes:
    (request_id,), _ = read_texts(assignment, _ASSIGNMENT.size, 1)
    return request_id


def _estimate_at(assignment: bytes) -> int:
    """Where the request's content ends. In formats 1 and 2, so does the assignment."""
    _, content_at = read_texts(assignment, _ASSIGNMENT.size, 3)
    _, estimate_at = read_texts(assignment, content_at + CONTENT.size, 2)
    return estimate_at


def untimed(assignment: bytes) -> bool:
    """Whether its ETA was to come later."""
    at = _estimate_at(assignment)
    if at == len(assignment):
        return False
    _, _, flags = _ESTIMATE.unpack_from(assignment, at)
    return bool(flags % NEXT_JOB == AWAITED)


def with_eta(assignment: bytes, eta: float, source: int) -> bytes:
    at = _estimate_at(assignment)
    time, _, flags = _ESTIMATE.unpack_from(assignment, at)
    estimate = _ESTIMATE.pack(time, eta, (flags & NEXT_JOB) | source)
    return assignment[:at] + estimate + assignment[at + _ESTIMATE.size :]


def unpack_assignment(session_id: str, data: bytes, *, timed: bool = False) -> dict[str, Any]:
    """An assignment as the API shows it. Its time is left out unless asked for, as no seed could fix that."""
    sequence, distance, _ = _ASSIGNMENT.unpack_from(data)
    (request_id, server_id, server_location), content_at = read_texts(data, _ASSIGNMENT.size, 3)
    form = data[content_at]
    (location, _tags), estimate_at = read_texts(data, content_at + CONTENT.size, 2)
    time, eta, flags = _ESTIMATE.unpack_from(data, estimate_at) if estimate_at < len(data) else _NO_ESTIMATE
    source = _ETA_SOURCES[flags % NEXT_JOB]
    assignment = {
        "session_id": session_id,
        "request_id": request_id.decode(),
        "sequence": int(sequence),
        "server_id": server_id.decode(),
        "server_location": unpack_location(form, server_location),
        "distance": distance,
        "location": unpack_location(form, location),
        "eta": eta if source else None,
        "eta_source": source,
        "queued": flags >= NEXT_JOB,
    }
    if timed:
        assignment["assigned_at"] = None if time is None else show_time(time)
    return assignment
