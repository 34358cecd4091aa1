"""What an operation comes to. The script's answer is decoded here, and nothing above `store` sees bytes."""

from dataclasses import dataclass
from typing import Any, Literal

from forematch.store.codes import OutcomeCode
from forematch.store.records import unpack_assignment, unpack_server

PutRefusal = Literal["fleet_full", "unknown_server"]
ReleaseRefusal = Literal["unknown_server", "unknown_request", "other_servers_job"]


@dataclass(slots=True)
class Assigned:
    """A request has its server, for good."""

    assignment: dict[str, Any]  # As the API shows it.
    is_repeat: bool = False
    awaits_eta: bool = False  # Whether the ETA is by speed only until the router's comes. See etas.py.


@dataclass(slots=True)
class Refused:
    """No server can go to a request."""

    reason: str  # As the API names it.


@dataclass(slots=True)
class Retry:
    """The request is still undecided, and needs servers to be proposed for it.

    It is the answer to a probe, to a plain request that has to go by road, and to a proposal that no longer
    holds.
    """


@dataclass(slots=True)
class IdReused:
    """The request's id has an assignment that was made for another location or other limits."""


@dataclass(slots=True)
class NoSpeed:
    """The request has a `max_eta`, and its session has no ETAs."""


@dataclass(slots=True)
class WrongForm:
    """The operation's locations have another form than the session's."""

    form: int  # The session's.


@dataclass(slots=True)
class RideChanged:
    """The ride that an offer was made for is no longer as the worker read it."""


@dataclass(slots=True)
class TooFarAhead:
    """A ride's `pickup_at` lies further ahead than bookings may."""


Decision = Assigned | Refused | Retry | IdReused | NoSpeed | WrongForm | RideChanged | TooFarAhead


@dataclass(slots=True)
class Put:
    """What came of adding or updating some servers."""

    added: int
    updated: int
    refused: dict[int, PutRefusal]  # By their indices in the operation, in order.
    server: dict[str, Any] | None  # As it now stands, if the operation was about one server alone.


@dataclass(slots=True)
class Tracked:
    """What came of some positions."""

    skipped: dict[int, str]  # The API's reasons, by the positions' indices in the operation.


@dataclass(slots=True)
class Released:
    """The job has ended, now or before."""

    server: dict[str, Any]  # As it now stands.


@dataclass(slots=True)
class Forgotten:
    """The job had ended before, and its server has since left the session."""

    assignment: dict[str, Any]


@dataclass(slots=True)
class NotReleased:
    """A release names no job that its server has had."""

    reason: ReleaseRefusal


@dataclass(slots=True)
class ClockReading:
    """Where a manual clock stands after an attempt to set it."""

    now_ms: float
    was_set: bool  # It is not if it would have gone back.


@dataclass(slots=True)
class RealClock:
    """The session keeps real time, which cannot be set."""


RETRY = Retry()

_REPEATS = (OutcomeCode.REPEATED, OutcomeCode.REPEATED_AWAITING_ETA)
_AWAITING_ETAS = (OutcomeCode.ASSIGNED_AWAITING_ETA, OutcomeCode.REPEATED_AWAITING_ETA)
_ASSIGNMENTS = frozenset((OutcomeCode.ASSIGNED, *_REPEATS, *_AWAITING_ETAS))
_PUT_REFUSALS: dict[int, PutRefusal] = {
    OutcomeCode.FLEET_FULL: "fleet_full",
    OutcomeCode.UNKNOWN_SERVER: "unknown_server",
}
_SKIP_REASONS: dict[int, str] = {
    OutcomeCode.UNKNOWN_SERVER: "unknown_server",
    OutcomeCode.OUTDATED: "outdated",
    OutcomeCode.NO_FIX: "no_fix",
}
_RELEASE_REFUSALS: dict[int, ReleaseRefusal] = {
    OutcomeCode.UNKNOWN_SERVER: "unknown_server",
    OutcomeCode.UNKNOWN_REQUEST: "unknown_request",
    OutcomeCode.OTHER_SERVERS_JOB: "other_servers_job",
}


def decode_decision(session_id: str, answer: bytes) -> Decision:
    code = answer[0]
    if code in _ASSIGNMENTS:
        assignment = unpack_assignment(session_id, answer[1:])
        return Assigned(assignment, is_repeat=code in _REPEATS, awaits_eta=code in _AWAITING_ETAS)
    match code:
        case OutcomeCode.REFUSED:
            return Refused(answer[1:].decode())
        case OutcomeCode.RETRY:
            return RETRY
        case OutcomeCode.ID_REUSED:
            return IdReused()
        case OutcomeCode.NO_SPEED:
            return NoSpeed()
        case OutcomeCode.WRONG_FORM:
            return WrongForm(answer[1])
        case OutcomeCode.RIDE_CHANGED:
            return RideChanged()
        case OutcomeCode.TOO_FAR_AHEAD:
            return TooFarAhead()
    raise ValueError(f"The script answered a request with {answer!r}")


def decode_put(count: int, session_id: str, answer: bytes) -> Put | WrongForm:
    """The answer has a code for each of the `count` servers, and then the last one that was stored."""
    if answer[0] == OutcomeCode.WRONG_FORM:
        return WrongForm(answer[1])
    codes = answer[:count]
    added = codes.count(OutcomeCode.ADDED)
    updated = codes.count(OutcomeCode.DONE)
    if added + updated < count:
        refused = {index: _PUT_REFUSALS[code] for index, code in enumerate(codes) if code in _PUT_REFUSALS}
        return Put(added, updated, refused, None)
    return Put(added, updated, {}, unpack_server(answer[count:]) if count == 1 else None)


def decode_track(session_id: str, answer: bytes) -> Tracked | WrongForm:
    if answer[0] == OutcomeCode.WRONG_FORM:
        return WrongForm(answer[1])
    if answer.count(OutcomeCode.DONE) == len(answer):
        return Tracked({})
    return Tracked({index: _SKIP_REASONS[code] for index, code in enumerate(answer) if code in _SKIP_REASONS})


def decode_release(session_id: str, answer: bytes) -> Released | Forgotten | NotReleased | WrongForm:
    match answer[0]:
        case OutcomeCode.DONE:
            return Released(unpack_server(answer[1:]))
        case OutcomeCode.FORGOTTEN:
            return Forgotten(unpack_assignment(session_id, answer[1:]))
        case OutcomeCode.WRONG_FORM:
            return WrongForm(answer[1])
    return NotReleased(_RELEASE_REFUSALS[answer[0]])


def decode_removal(session_id: str, answer: bytes) -> bool:
    """Whether the session had the server."""
    return answer[0] == OutcomeCode.DONE
