"""The layout of a ride, shared with lua/lib/rides/records.lua: the fields of `Ride`, in order.

Numbers are doubles. Times are whole Unix milliseconds, and infinite where there is none. Texts have a
two-byte length before them, but for the last two, which have four.
"""

import json
import math
import struct
from typing import Any, NamedTuple

from forematch.store.records import (
    NUMBER,
    USUAL_SEATS_WANTED,
    Location,
    long_sized,
    read_long_text,
    read_texts,
    show_time,
    sized,
    unpack_location,
    unpack_seats,
    unpack_tags,
)
from forematch.store.rides.codes import Status

_NUMBERS = struct.Struct("<22d")
_SHORT_TEXTS = 9
_STATUS_NAMES = {status.value: status.name.lower() for status in Status}
_SHOWN_TIMES = (
    "offer_expires_at",
    "expected_pickup_at",
    "expected_dropoff_at",
    "booked_at",
    "offered_at",
    "accepted_at",
    "picked_up_at",
    "ended_at",
)


class Details(NamedTuple):
    """The parts of a booking that the script keeps without reading them."""

    exclude: list[str] | None = None
    server_id: str | None = None  # The only server that the rider will take.
    max_distance: float | None = None
    metadata: dict[str, Any] | None = None

    def in_sorted_order(self) -> "Details":
        metadata = self.metadata and json.loads(json.dumps(self.metadata, sort_keys=True))
        return self._replace(exclude=self.exclude and sorted(set(self.exclude)), metadata=metadata)

    def pack(self) -> bytes:
        if self == _NO_DETAILS:
            return b""
        return json.dumps(self, ensure_ascii=False, separators=(",", ":")).encode()


_NO_DETAILS = Details()


class Ride(NamedTuple):
    """A ride's record as it is stored."""

    number: float  # In the order of booking, from 1. With 0, it only remembers that its id was cancelled.
    status: float
    version: float
    form: float
    attempts: float  # How many request ids it has drawn for its offers.
    ending: float  # Its place among the session's ended rides, or 0.
    is_counted: float  # Whether the forecast has counted it.
    max_wait: float  # In milliseconds, like the next two.
    drive_ms: float  # Its server's, to the pickup.
    trip_ms: float
    booked_at: float
    pickup_at: float
    deadline: float  # The latest pickup.
    review_at: float  # When a round should next judge whether it is time to look for a booking's driver.
    timer_at: float
    offered_at: float
    offer_expires_at: float
    accepted_at: float
    picked_up_at: float
    ended_at: float
    expected_pickup_at: float
    expected_dropoff_at: float
    id: bytes
    digest: bytes  # Of its booking, to know a repeat.
    pickup: bytes
    dropoff: bytes
    tags: bytes  # With its seats.
    server_id: bytes
    slot: bytes
    request_id: bytes
    reason: bytes
    packed_details: bytes
    packed_passed_over: bytes

    @property
    def details(self) -> Details:
        return Details(*json.loads(self.packed_details)) if self.packed_details else _NO_DETAILS

    @property
    def passed_over(self) -> dict[bytes, float]:
        """By their ids, when servers may be asked again. One that declined never may."""
        servers = {}
        at = 0
        while at < len(self.packed_passed_over):
            (server_id,), at = read_texts(self.packed_passed_over, at, 1)
            (servers[server_id],) = NUMBER.unpack_from(self.packed_passed_over, at)
            at += NUMBER.size
        return servers

    @property
    def wanted_at(self) -> float:
        """From when its rider waits: its `pickup_at`, or else its booking."""
        return self.deadline - self.max_wait

    @property
    def pickup_location(self) -> Location:
        return unpack_location(int(self.form), self.pickup)

    @property
    def dropoff_location(self) -> Location | None:
        return unpack_location(int(self.form), self.dropoff) if self.dropoff else None

    @property
    def status_name(self) -> str:
        return _STATUS_NAMES[int(self.status)]


def blank_record() -> bytes:
    """That of a ride with nothing set."""
    times_from = Ride._fields.index("booked_at")
    numbers = [0.0] * times_from + [math.inf] * (Ride._fields.index("id") - times_from)
    return _NUMBERS.pack(*numbers) + sized(b"") * _SHORT_TEXTS + long_sized(b"") + long_sized(b"")


def unpack_ride(record: bytes) -> Ride:
    texts, at = read_texts(record, _NUMBERS.size, _SHORT_TEXTS)
    details, at = read_long_text(record, at)
    passed_over, _ = read_long_text(record, at)
    return Ride._make((*_NUMBERS.unpack_from(record), *texts, details, passed_over))


def show_time_if_any(unix_ms: float) -> str | None:
    return show_time(unix_ms) if unix_ms < math.inf else None


def show_ride(ride: Ride) -> dict[str, Any]:
    """A ride as the API shows it."""
    details = ride.details
    return {
        "id": ride.id.decode(),
        "status": ride.status_name,
        "version": int(ride.version),
        "pickup": ride.pickup_location,
        "dropoff": ride.dropoff_location,
        "pickup_at": show_time_if_any(ride.pickup_at),
        "seats": unpack_seats(ride.tags, USUAL_SEATS_WANTED),
        "tags": unpack_tags(ride.tags),
        "exclude": details.exclude or [],
        "max_distance": details.max_distance,
        "max_wait_seconds": ride.max_wait / 1000,
        "metadata": details.metadata,
        "server_id": ride.server_id.decode() or None,
        "request_id": ride.request_id.decode() or None,
        "passed_over": [server_id.decode() for server_id in ride.passed_over],
        "reason": ride.reason.decode() or None,
        **{name: show_time_if_any(getattr(ride, name)) for name in _SHOWN_TIMES},
    }
