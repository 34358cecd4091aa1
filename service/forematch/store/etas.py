"""ETAs that come after their assignments, as the router is asked only once the script has chosen the server.

A record cannot change, so its ETA goes beside its sequence number in `requests`. Until then the time of the
assignment stands there. The first ETA to arrive in time is final, and so is the speed's if none does.
A worker that cannot learn whether its ETA arrived answers with the speed's, and then withdraws its own.
"""

import asyncio
import struct
import time
from collections.abc import Awaitable, Callable, Sequence

from forematch.settings import Settings
from forematch.store.database import Database
from forematch.store.operations import Operation
from forematch.store.records import NUMBER, ROUTER, SPEED, request_id_of, sized, untimed, with_eta

POLL_SECONDS = 0.01
MOST_TIMEOUTS = 4  # How many of the router's the ETAs of a large batch may take.
ETAS_A_CALL = 100
_ESTIMATE = struct.Struct("<dB")
_AWAITED = struct.Struct("<dd")
_ARRIVED = struct.Struct("<ddB")


def _patience_ms(settings: Settings) -> float:
    return 1000 * (MOST_TIMEOUTS * settings.router_timeout_seconds + settings.redis_timeout_seconds)


def _operation(record: bytes, token: str, patience_ms: float, estimate: bytes) -> Operation:
    names = sized(request_id_of(record)) + sized(token.encode())
    sequence = record[: NUMBER.size]
    return Operation(b"e" + names + NUMBER.pack(patience_ms) + sequence + sized(estimate))


def set_eta(record: bytes, token: str, eta: float, by_road: bool, settings: Settings) -> Operation:
    """For the session with this token. Its outcome is DONE, and then what `amended` takes."""
    estimate = _ESTIMATE.pack(eta, ROUTER if by_road else SPEED)
    return _operation(record, token, _patience_ms(settings), estimate)


def withdraw_eta(record: bytes, token: str) -> Operation:
    """Makes the record's own ETA final, whatever has arrived. An empty token stands for any."""
    return _operation(record, token, 0.0, b"")


async def write_directly(database: Database, session_id: str, operations: Sequence[Operation]) -> list[bytes]:
    """The outcomes of such operations. This needs no room in Redis or in a queue, and awaits no replica."""
    outcomes: list[bytes] = []
    for first in range(0, len(operations), ETAS_A_CALL):
        packed = (operation.packed for operation in operations[first : first + ETAS_A_CALL])
        outcomes += await database.on_session("set_etas", session_id, *packed)
    return outcomes


def amended(record: bytes, entry: bytes) -> bytes:
    if len(entry) != _ARRIVED.size or not record.startswith(entry[: NUMBER.size]):
        return record
    return with_eta(record, *_ARRIVED.unpack(entry)[1:])


async def with_final_etas(
    records: list[bytes], look_up: Callable[[list[bytes]], Awaitable[list[bytes | None]]], settings: Settings
) -> list[bytes]:
    """Waits for any that is on its way, so that nobody sees two ETAs for one assignment."""
    records, patience = list(records), _patience_ms(settings)
    waiting, latest = (
        [n for n, record in enumerate(records) if untimed(record)],
        1000 * time.time() + patience,
    )
    while waiting:
        now, entries = 1000 * time.time(), await look_up([request_id_of(records[n]) for n in waiting])
        awaited = []
        for n, entry in zip(waiting, entries, strict=True):
            if (
                entry
                and len(entry) == _AWAITED.size
                and now < min(latest, _AWAITED.unpack(entry)[1] + patience)
            ):
                awaited.append(n)
            records[n] = amended(records[n], entry or b"")
        if waiting := awaited:
            await asyncio.sleep(POLL_SECONDS)
    return records
