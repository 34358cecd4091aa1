"""The orders that idle servers have been given, and the operations that give them."""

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

Memory = NDArray[np.void]


@cache
def memory_type(form: int) -> np.dtype[np.void]:
    """What is remembered of a server that has an order, or has ignored some. Rows are in slot order."""
    location = ("<f8", (space_of(form).dimension,))
    return np.dtype(
        [
            ("slot", "<f8"),
            ("idle_since", "<f8"),  # If this changes, the server has had an offer, which ends its order.
            ("goal", *location),  # NaN if it has no order.
            ("seconds_left", "<f8"),  # Of the drive to its goal, at the last look.
            ("looked_at", "<f8"),  # In Unix milliseconds.
            ("doubts", "<f4"),  # How many looks in a row have found no reason for its order.
            ("ignored", "<f4"),  # How many have found that it had not followed an order. This fades.
        ]
    )


class Order(NamedTuple):
    """Tells an idle server to drive to a place, or with no `goal` to stop."""

    slot: Slot
    idle_since: float
    goal: Location | None
    distance: float = 0.0


async def read_memory(reader: Reader) -> Memory:
    stored = await reader.read("ride_index", "HGET", ORDERS_FIELD)
    return np.frombuffer(stored or b"", memory_type(reader.ledger.form))


def _pack_order(order: Order) -> bytes:
    goal = sized(pack_location(order.goal) if order.goal else b"")
    return pack_numbers([order.slot, order.idle_since]) + goal + NUMBER.pack(order.distance)


def give(orders: Sequence[Order], memory: Memory) -> list[Operation[bool]]:
    """The operations that announce the orders, each as one event, and then store the memory."""
    starts = range(0, len(orders), SERVERS_AN_OPERATION)
    parts = (b"".join(map(_pack_order, orders[start : start + SERVERS_AN_OPERATION])) for start in starts)
    announcements = [Operation(OperationCode.ORDER + part, decode_done) for part in parts]
    return [*announcements, Operation(OperationCode.REMEMBER_ORDERS + memory.tobytes(), decode_done)]
