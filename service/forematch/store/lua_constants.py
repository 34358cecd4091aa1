"""The constants that the Lua shares with Python, which is the only place where their values stand.

A script names one as `GROUP.NAME`, such as `OUTCOME.RETRY`, and scripts.py writes the value in its place.
A new group also goes in .luacheckrc.
"""

from collections.abc import Mapping
from enum import Enum

from forematch.matching.spaces import EARTH_RADIUS
from forematch.store import codes, events, keys, log, records, state
from forematch.store.rides import codes as ride_codes
from forematch.store.rides import state as ride_state
from forematch.store.rides.records import blank_record


def _literal(value: float | bytes) -> str:
    """A value as Lua source."""
    if isinstance(value, bytes):
        return "'" + "".join(f"\\{byte:03}" for byte in value) + "'"
    return repr(value)


def _group(**values: float | bytes) -> dict[str, str]:
    return {name: _literal(value) for name, value in values.items()}


def _members(enum: type[Enum]) -> dict[str, str]:
    return _group(**{member.name: member.value for member in enum})


# By group and name, each constant as Lua source.
LUA_CONSTANTS: Mapping[str, Mapping[str, str]] = {
    "OPERATION": _members(codes.OperationCode),
    "CHOICE": _members(codes.ChoiceCode),
    "OUTCOME": _group(**{code.name: bytes([code]) for code in codes.OutcomeCode}),
    "HALT": _members(codes.Halt),
    "CHANGE": _members(records.FieldChange),
    "KEY": {name.upper(): f"KEYS[{keys.position_of(name)}]" for name in keys.KEY_NAMES},
    "FORM": _group(EARTH=records.EARTH_FORM, UNKNOWN=state.UNKNOWN_FORM, NONE=records.NO_FORM),
    "WALK": _group(NONE=state.WALKS[None], RANDOM_SUBTREE=state.WALKS["rs"], BBGN=state.WALKS["bbgn"]),
    "FLAG": _group(
        ONLINE=records.ONLINE,
        PAUSED=records.PAUSED,
        TIMED=records.TIMED,
        ENDING=records.ENDING,
        QUEUED=records.QUEUED,
        DATED=records.DATED,
        UNDER_WAY=records.UNDER_WAY,
        MISDATED=records.MISDATED,
    ),
    "ETA": _group(NONE=records.NO_ETA, SPEED=records.SPEED, ROUTER=records.ROUTER, AWAITED=records.AWAITED),
    "ASSIGNMENT_FLAG": _group(NEXT_JOB=records.NEXT_JOB),
    "EVENT": _group(
        ASSIGNMENT=events.ASSIGNMENT,
        SERVER_ADDED=events.SERVER_ADDED,
        SERVER_UPDATED=events.SERVER_UPDATED,
        SERVER_REMOVED=events.SERVER_REMOVED,
        COMPLETED=events.RELEASE_KINDS["completed"],
        DECLINED=events.RELEASE_KINDS["declined"],
        CANCELLED=events.RELEASE_KINDS["cancelled"],
        RIDE=events.RIDE,
        STOPS=events.STOPS,
        MOVES=events.MOVES,
    ),
    "STATUS": _members(ride_codes.Status),
    "LIST": _members(ride_codes.RideList),
    "STEP": _members(ride_codes.Step),
    "DUTY": _members(ride_codes.Duty),
    "OFFER": _members(ride_codes.OfferOutcome),
    "FIGURE": _members(ride_codes.Figure),
    "RIDE": _group(
        RULES_UNLESS_GIVEN=ride_state.pack_rules(None),
        BLANK_RECORD=blank_record(),
        FIRST_LEDGER=ride_state.FIRST_LEDGER,
        FARTHEST_AHEAD_MS=ride_state.FARTHEST_AHEAD_MS,
        MOST_OFFERS=ride_state.MOST_OFFERS,
        ORDERS_FIELD=ride_state.ORDERS_FIELD,
    ),
    "BYTES": _group(NUMBER=records.NUMBER.size, SLOT=records.NUMBER.size, STAMP=log.STAMP_BYTES),
    "SHARED": _group(
        FORMAT=state.FORMAT,
        EARTH_RADIUS=EARTH_RADIUS,
        SPEED_ON_EARTH=records.SPEED_ON_EARTH,
        CLOCK_SKEW_MS=records.CLOCK_SKEW_MS,
        LONGEST_OVERDUE_MS=records.LONGEST_OVERDUE_MS,
        LONGEST_DRIVE_MS=records.LONGEST_DRIVE_MS,
        USUAL_SEATS=records.USUAL_SEATS,
        BACKGROUND_OPERATIONS=b"".join(codes.BACKGROUND_OPERATIONS),
    ),
}
