"""The orders that idle servers have been given, and the operations that give them."""

import struct
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forematch.store.codes import OperationCode
from forematch.store.operations import SERVERS_AN_OPERATION, Operation
from forematch.store.reader import Reader
from forematch.store.records import NUMBER, Location, pack_location, pack_numbers, sized, space_of
from forematch.store.requests import Slot
from forematch.store.rides.operations import decode_done
from forematch.store.rides.state import ORDERS_FIELD

Rows = NDArray[np.void]

_HEAD = struct.Struct("<ddd")


@cache
def row_type(form: int) -> np.dtype[np.void]:
    """What is remembered of a server that has an order, or has ignored some."""
    return np.dtype(
        [
            ("slot", "<f8"),
            ("idle_since", "<f8"),  # If this changes, the server has had an offer, which ends its order.
            ("goal", "<f8", (space_of(form).dimension,)),  # NaN if it has no order.
            ("seconds_left", "<f8"),  # Of the drive to its goal, at the last look.
            ("doubts", "<f4"),  # How many looks in a row have found no reason for its order.
            ("ignored", "<f4"),  # How many have found that it had not followed an order. This fades.
        ]
    )


class Memory(NamedTuple):
    """What one minute's look at a session's moves leaves for the next."""

    looked_at_ms: float
    cost_seconds: float  # Of an order.
    completed: float  # How many jobs the session had completed.
    rows: Rows  # In slot order.


class Order(NamedTuple):
    """Tells an idle server to drive to a place, or with no `goal` to stop."""

    slot: Slot
    idle_since: float
    goal: Location | None
    distance: float = 0.0


async def read_memory(reader: Reader) -> Memory | None:
    stored = await reader.read("ride_index", "HGET", ORDERS_FIELD)
    if not stored:
        return None
    looked_at_ms, cost_seconds, completed = _HEAD.unpack_from(stored)
    rows = np.frombuffer(stored[_HEAD.size :], row_type(reader.ledger.form))
    return Memory(looked_at_ms, cost_seconds, completed, rows)


def _pack_order(order: Order) -> bytes:
    goal = sized(pack_location(order.goal) if order.goal else b"")
    return pack_numbers([order.slot, order.idle_since]) + goal + NUMBER.pack(order.distance)


def give(orders: Sequence[Order], memory: Memory) -> list[Operation[bool]]:
    """The operations that announce the orders, each as one event, and then store the memory."""
    starts = range(0, len(orders), SERVERS_AN_OPERATION)
    parts = (b"".join(map(_pack_order, orders[start : start + SERVERS_AN_OPERATION])) for start in starts)
    announcements = [Operation(OperationCode.ORDER + part, decode_done) for part in parts]
    packed = _HEAD.pack(memory.looked_at_ms, memory.cost_seconds, memory.completed) + memory.rows.tobytes()
    return [*announcements, Operation(OperationCode.REMEMBER_ORDERS + packed, decode_done)]
