"""Packs the operations that fire a session's timers, for lua/lib/rides/ticks.lua."""

import struct
from dataclasses import dataclass

from forematch.store.codes import OperationCode, OutcomeCode
from forematch.store.operations import Operation
from forematch.store.outcomes import ClockReading, RealClock
from forematch.store.records import NUMBER, pack_numbers, sized
from forematch.store.rides.codes import Duty
from forematch.store.rides.operations import decode_done
from forematch.store.rides.records import Ride
from forematch.store.rides.state import EFFORTS

_CLAIM = struct.Struct("<Bdddd")


@dataclass(slots=True)
class Claim:
    """A duty that has fallen due, which this worker is to do and then finish."""

    duty: Duty
    at_ms: float  # The session's time when it was claimed.
    has_reviews: bool  # Whether any booking is to be reviewed.
    round_ms: float  # The time between rounds.
    effort: str  # Of the session's moves.


@dataclass(slots=True)
class Unfinished:
    """More timers are due than one operation fires."""


@dataclass(slots=True)
class NothingDue:
    """Every timer that was due on a real clock has fired."""

    next_in_ms: float | None  # None if the session has no more.


def _decode_more_to_do(answer: bytes) -> Claim | Unfinished | None:
    if answer[0] == OutcomeCode.DUTY:
        duty, at_ms, to_review, round_ms, effort = _CLAIM.unpack_from(answer, 1)
        return Claim(Duty(duty), at_ms, to_review > 0, round_ms, EFFORTS[int(effort)])
    return Unfinished() if answer[0] == OutcomeCode.UNFINISHED else None


def _decode_tick(session_id: str, answer: bytes) -> Claim | Unfinished | NothingDue:
    if more_to_do := _decode_more_to_do(answer):
        return more_to_do
    (next_in_ms,) = NUMBER.unpack_from(answer, 1)
    return NothingDue(next_in_ms if next_in_ms >= 0 else None)


def _decode_clock(session_id: str, answer: bytes) -> ClockReading | RealClock | Claim | Unfinished:
    if answer[0] == OutcomeCode.REAL_CLOCK:
        return RealClock()
    if more_to_do := _decode_more_to_do(answer):
        return more_to_do
    (now_ms,) = NUMBER.unpack_from(answer, 1)
    return ClockReading(now_ms, was_set=answer[0] == OutcomeCode.CLOCK_SET)


def tick() -> Operation[Claim | Unfinished | NothingDue]:
    """Fires the timers that are due on a real clock."""
    return Operation(OperationCode.TICK.value, _decode_tick)


def set_clock(
    unix_seconds: float, *, is_first_step: bool = True
) -> Operation[ClockReading | RealClock | Claim | Unfinished]:
    """Moves a manual clock on, and fires the timers on the way. The clock stays at any duty that is due."""
    packed = OperationCode.SET_CLOCK + NUMBER.pack(1000 * unix_seconds) + bytes([is_first_step])
    return Operation(packed, _decode_clock)


def finish(claim: Claim, useful_at_ms: float = 0.0) -> Operation[bool]:
    """If rides still wait, the next round comes at the first of its times from `useful_at_ms` on."""
    packed = OperationCode.FINISH_DUTY + bytes([claim.duty]) + pack_numbers([claim.at_ms, useful_at_ms])
    return Operation(packed, decode_done)


def rearm(ride: Ride) -> Operation[bool]:
    """Sets a ride's timer again, by the time in which the session's servers now go stale."""
    return Operation(OperationCode.REARM + sized(ride.id), decode_done)
