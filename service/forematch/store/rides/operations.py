"""Packs the operations on one ride, and decodes what they come to. An offer is a request, in proposals.py."""

import hashlib
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from forematch.store.codes import OperationCode, OutcomeCode
from forematch.store.operations import Operation
from forematch.store.outcomes import RETRY, IdReused, NoSpeed, Retry, TooFarAhead, WrongForm
from forematch.store.records import NUMBER, Location, form_of, long_sized, pack_location, pack_numbers, sized
from forematch.store.rides.codes import Step
from forematch.store.rides.records import Details, Ride, unpack_ride

_DIGEST_BYTES = 16
_WAITS_FROM_NOW = 0.0  # In place of the time of a next review.


class Plan(NamedTuple):
    """All of a ride that can be amended."""

    pickup: Location
    dropoff: Location | None
    pickup_at_ms: float  # Infinite for a rider who wants a server now.
    details: Details

    @classmethod
    def of(cls, ride: Ride) -> "Plan":
        return cls(ride.pickup_location, ride.dropoff_location, ride.pickup_at, ride.details)

    def pack(self) -> bytes:
        dropoff = pack_location(self.dropoff) if self.dropoff else b""
        places = sized(pack_location(self.pickup)) + sized(dropoff)
        return places + NUMBER.pack(self.pickup_at_ms) + long_sized(self.details.pack())


class Booking(NamedTuple):
    """A new ride."""

    id: str
    plan: Plan
    tags: bytes  # Packed, with its seats.
    max_wait_ms: float  # Infinite for the session's.

    def digest(self) -> bytes:
        """Bookings that ask for the same have the same, whatever the order of their metadata's keys."""
        plan = self.plan._replace(details=self.plan.details.in_sorted_order())
        asked = bytes([form_of(plan.pickup)]) + NUMBER.pack(self.max_wait_ms) + sized(self.tags) + plan.pack()
        return hashlib.blake2b(asked, digest_size=_DIGEST_BYTES).digest()


@dataclass(slots=True)
class Stored:
    """The operation is done, now or before, and this is the ride as it stands."""

    ride: Ride
    is_new: bool = False


@dataclass(slots=True)
class OutOfOrder:
    """A step does not fit the ride as it stands."""

    code: Literal["offer_withdrawn", "wrong_status"]
    ride: Ride


@dataclass(slots=True)
class Unbooked:
    """No ride has this id."""

    was_cancelled: bool  # Whether the step was a cancellation, which then awaits the booking.


@dataclass(slots=True)
class TooManyRides:
    """The session has as many open rides as it may."""


Outcome = Stored | OutOfOrder | Unbooked | TooManyRides | TooFarAhead | IdReused | NoSpeed | WrongForm | Retry

_PLAIN_OUTCOMES: dict[int, Outcome] = {
    OutcomeCode.UNKNOWN_RIDE: Unbooked(was_cancelled=False),
    OutcomeCode.CANCELLED_UNBOOKED: Unbooked(was_cancelled=True),
    OutcomeCode.TOO_MANY_RIDES: TooManyRides(),
    OutcomeCode.TOO_FAR_AHEAD: TooFarAhead(),
    OutcomeCode.ID_REUSED: IdReused(),
    OutcomeCode.NO_SPEED: NoSpeed(),
    OutcomeCode.RETRY: RETRY,
}


def _decode(session_id: str, answer: bytes) -> Outcome:
    match answer[0]:
        case OutcomeCode.ADDED:
            return Stored(unpack_ride(answer[1:]), is_new=True)
        case OutcomeCode.DONE | OutcomeCode.REPEATED:
            return Stored(unpack_ride(answer[1:]))
        case OutcomeCode.OFFER_WITHDRAWN:
            return OutOfOrder("offer_withdrawn", unpack_ride(answer[1:]))
        case OutcomeCode.WRONG_STATUS:
            return OutOfOrder("wrong_status", unpack_ride(answer[1:]))
        case OutcomeCode.WRONG_FORM:
            return WrongForm(answer[1])
    return _PLAIN_OUTCOMES[answer[0]]


def decode_done(session_id: str, answer: bytes) -> bool:
    """Whether the operation was applied. It is not if what it rested on has changed."""
    return answer[0] == OutcomeCode.DONE


def book(booking: Booking, most_open_rides: int) -> Operation[Outcome]:
    parts = (
        OperationCode.BOOK,
        sized(booking.id.encode()),
        sized(booking.digest()),
        pack_numbers([most_open_rides, booking.max_wait_ms]),
        bytes([form_of(booking.plan.pickup)]),
        sized(booking.tags),
        long_sized(booking.plan.pack()),
    )
    return Operation(b"".join(parts), _decode)


def take_step(ride_id: str, step: Step, server_id: str, location: Location | None) -> Operation[Outcome]:
    place = bytes([form_of(location)]) + sized(pack_location(location)) if location else b"\0" + sized(b"")
    packed = OperationCode.STEP + sized(ride_id.encode()) + bytes([step]) + sized(server_id.encode()) + place
    return Operation(packed, _decode)


def _on_version(code: OperationCode, ride: Ride) -> bytes:
    return code + sized(ride.id) + NUMBER.pack(ride.version)


def amend(ride: Ride, plan: Plan) -> Operation[Outcome]:
    """It comes back as `Retry` if the ride has changed since it was read."""
    return Operation(_on_version(OperationCode.AMEND, ride) + long_sized(plan.pack()), _decode)


def review(ride: Ride, again_at_ms: float | None) -> Operation[bool]:
    """Has a booking reviewed again later, or with None begins the search for its driver."""
    again_at = _WAITS_FROM_NOW if again_at_ms is None else math.ceil(again_at_ms)
    return Operation(_on_version(OperationCode.REVIEW, ride) + NUMBER.pack(again_at), decode_done)


def note_reason(ride: Ride, reason: str) -> Operation[bool]:
    return Operation(_on_version(OperationCode.NOTE_REASON, ride) + sized(reason.encode()), decode_done)


def note_road_times(
    ride: Ride, request_id: str, drive_seconds: float, trip_seconds: float
) -> Operation[bool]:
    """For a ride that has been offered under this request id."""
    timed = sized(ride.id) + sized(request_id.encode()) + sized(ride.dropoff)
    times = pack_numbers([1000 * drive_seconds, 1000 * trip_seconds])
    return Operation(OperationCode.NOTE_ROAD_TIMES + timed + times, decode_done)
