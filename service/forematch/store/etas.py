"""ETAs that come after their assignments, as the router is asked only once the script has chosen the server.

A record cannot change, so its ETA goes beside its sequence number in `requests`. Until then the time of the
assignment stands there. The first ETA to arrive in time is final, and so is the speed's if none does.
A worker that cannot learn whether its ETA arrived answers with the speed's, and then withdraws its own.
"""

import asyncio
import struct
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, NamedTuple

from forematch.settings import Settings
from forematch.store.codes import OperationCode
from forematch.store.database import Database
from forematch.store.operations import Operation
from forematch.store.records import NUMBER, ROUTER, SPEED, request_id_of, sized, untimed, with_eta

POLL_SECONDS = 0.01
MOST_TIMEOUTS = 4  # The ETAs of a large batch may take this many of the router's timeouts.
ETAS_A_CALL = 100
_ESTIMATE = struct.Struct("<dB")  # An ETA and its source.
_AWAITED = struct.Struct("<dd")  # A sequence number, and when it was assigned.
_ARRIVED = struct.Struct("<ddB")  # A sequence number and an estimate.

LookUp = Callable[[list[bytes]], Awaitable[list[bytes | None]]]  # Reads entries of `requests`, by id.


class LateEta(NamedTuple):
    """An ETA that is stored after its assignment."""

    seconds: float
    is_by_road: bool

    @property
    def source_code(self) -> int:
        """Its source, as a record stores it."""
        return ROUTER if self.is_by_road else SPEED


class AssignmentKey(NamedTuple):
    """Names one assignment, even if its request's id has been used again since."""

    request_id: bytes
    sequence: float

    @classmethod
    def of(cls, assignment: Mapping[str, Any]) -> "AssignmentKey":
        return cls(assignment["request_id"].encode(), assignment["sequence"])


def _time_allowed_ms(settings: Settings) -> float:
    return 1000 * (MOST_TIMEOUTS * settings.router_timeout_seconds + settings.redis_timeout_seconds)


def _arrived(key: AssignmentKey, entry: bytes) -> LateEta | None:
    if len(entry) != _ARRIVED.size:
        return None
    sequence, seconds, source = _ARRIVED.unpack(entry)
    return LateEta(seconds, source == ROUTER) if sequence == key.sequence else None


def _operation(
    key: AssignmentKey, token: str, allowed_ms: float, estimate: bytes
) -> Operation[LateEta | None]:
    names = sized(key.request_id) + sized(token.encode())
    numbers = NUMBER.pack(allowed_ms) + NUMBER.pack(key.sequence)
    packed = OperationCode.SET_ETA + names + numbers + sized(estimate)
    return Operation(packed, lambda _, answer: _arrived(key, answer[1:]))


def set_eta(key: AssignmentKey, token: str, eta: LateEta, settings: Settings) -> Operation[LateEta | None]:
    """For the session with this token. Its outcome is the final ETA, or None if that is the record's own."""
    estimate = _ESTIMATE.pack(eta.seconds, eta.source_code)
    return _operation(key, token, _time_allowed_ms(settings), estimate)


def withdraw_eta(key: AssignmentKey, token: str) -> Operation[LateEta | None]:
    """Makes the record's own ETA final, whatever has arrived. An empty token stands for any."""
    return _operation(key, token, 0.0, b"")


async def write_directly(
    database: Database, session_id: str, operations: Sequence[Operation[LateEta | None]]
) -> list[LateEta | None]:
    """The outcomes of such operations. This needs no room in Redis or in a queue, and awaits no replica."""
    outcomes = []
    for first in range(0, len(operations), ETAS_A_CALL):
        some = operations[first : first + ETAS_A_CALL]
        answers = await database.on_session("set_etas", session_id, *(each.packed for each in some))
        outcomes += [each.decode(session_id, answer) for each, answer in zip(some, answers, strict=True)]
    return outcomes


async def final_etas(
    keys: Sequence[AssignmentKey], look_up: LookUp, settings: Settings
) -> list[LateEta | None]:
    """Waits for any that is on its way, so that nobody sees two ETAs for one assignment.

    None stands for the record's own.
    """
    allowed_ms = _time_allowed_ms(settings)
    started_ms = 1000 * time.time()

    def may_still_come(entry: bytes, now_ms: float) -> bool:
        if len(entry) != _AWAITED.size:
            return False
        _, assigned_ms = _AWAITED.unpack(entry)
        return now_ms < min(started_ms, float(assigned_ms)) + allowed_ms

    found: dict[AssignmentKey, LateEta | None] = {}
    awaited = list(keys)
    while awaited:
        now_ms = 1000 * time.time()
        entries = await look_up([key.request_id for key in awaited])
        for key, entry in zip(awaited, entries, strict=True):
            if not may_still_come(entry or b"", now_ms):
                found[key] = _arrived(key, entry or b"")
        awaited = [key for key in awaited if key not in found]
        if awaited:
            await asyncio.sleep(POLL_SECONDS)
    return [found[key] for key in keys]


async def with_final_etas(records: list[bytes], look_up: LookUp, settings: Settings) -> list[bytes]:
    """Assignments' records, each with the ETA that `final_etas` gives it."""
    keys = {
        index: AssignmentKey(request_id_of(record), *NUMBER.unpack_from(record))
        for index, record in enumerate(records)
        if untimed(record)
    }
    amended = list(records)
    for index, eta in zip(keys, await final_etas(list(keys.values()), look_up, settings), strict=True):
        if eta:
            amended[index] = with_eta(records[index], eta.seconds, eta.source_code)
    return amended
