"""The duty that turns a session's moves into orders for its drivers. It runs in a solver process."""

from collections.abc import Container, Sequence

import numpy as np

from forematch.dispatch.rides import steadiness
from forematch.dispatch.solving.moves_inputs import SureRequest
from forematch.dispatch.solving.moves_job import Move, find_moves
from forematch.dispatch.solving.process import Context
from forematch.matching.demand import EDGES
from forematch.matching.moves import Effort
from forematch.matching.spaces import Floats
from forematch.store.fleet_copy import FleetCopy, copy_fleet
from forematch.store.log import are_online, idle_since
from forematch.store.operations import Operation
from forematch.store.reader import Reader
from forematch.store.records import PAUSED, coordinates, unpack_tags
from forematch.store.rides import orders
from forematch.store.rides.codes import Status
from forematch.store.rides.orders import Memory, Order
from forematch.store.rides.reading import find_rides, read_scheduled


async def read_sure_rides(reader: Reader, now_ms: float) -> list[SureRequest]:
    waiting = await find_rides(reader, 0, 500, Status.WAITING, None)
    scheduled = await read_scheduled(reader, now_ms + 1000 * EDGES[-1], 500)
    return [
        SureRequest(
            ride.pickup_location,
            max(0.0, (ride.deadline - ride.max_wait - now_ms) / 1000),
            unpack_tags(ride.tags),
        )
        for ride in (*waiting, *scheduled)
        if not ride.details.server_id
    ]


class _Fleet:
    """A fleet's copy, with what is remembered of each server's orders. Arrays have a row for each server."""

    def __init__(self, copy: FleetCopy, stored: Memory) -> None:
        self._copy = copy
        self._space = copy.ledger.space
        self._points = self._space.embed(copy.rows["location"].copy())
        self._now_ms = copy.ledger.ready_at + copy.clock
        self._memory = self._recall(stored)

    def _recall(self, stored: Memory) -> Memory:
        rows = self._copy.rows
        memory = np.zeros(len(rows), stored.dtype)
        memory["goal"] = np.nan
        _, in_fleet, in_stored = np.intersect1d(rows["slot"], stored["slot"], return_indices=True)
        memory[in_fleet] = stored[in_stored]
        has_had_an_offer = memory["idle_since"] != idle_since(rows)
        memory["goal"][has_had_an_offer | ~are_online(rows)] = np.nan
        memory["slot"] = rows["slot"]
        memory["idle_since"] = idle_since(rows)
        return memory

    def _seconds_to(self, locations: Floats) -> Floats:
        """The vector from each server to a location, or NaN, in seconds of driving."""
        vectors: Floats = (self._space.embed(locations.copy()) - self._points) / self._copy.speed
        return vectors

    def see_who_follows(self) -> set[str]:
        """Returns the ids of the servers that are not to be counted on."""
        memory = self._memory
        memory["ignored"] = steadiness.count_ignored(
            memory["ignored"],
            seconds_before=memory["seconds_left"],
            seconds_now=np.linalg.norm(self._seconds_to(memory["goal"]), axis=1),
            elapsed_seconds=(self._now_ms - memory["looked_at"]) / 1000,
        )
        rows = np.flatnonzero(steadiness.are_not_counted_on(memory["ignored"]))
        return {self._copy.ids[row].decode() for row in rows.tolist()}

    def give_orders(self, moves: Sequence[Move]) -> list[Operation[bool]]:
        memory = self._memory
        row_of = {server_id: row for row, server_id in enumerate(self._copy.ids)}
        move_of_row = {
            row_of[move["server_id"].encode()]: move for move in moves if move["server_id"].encode() in row_of
        }
        advised = np.full_like(memory["goal"], np.nan)
        for row, move in move_of_row.items():
            advised[row] = coordinates(move["to"])

        are_paused = self._copy.rows["flags"] & PAUSED > 0
        are_given_up = steadiness.are_not_counted_on(memory["ignored"]) | are_paused
        changes = steadiness.decide(
            self._seconds_to(memory["goal"]), self._seconds_to(advised), memory["doubts"], are_given_up
        )
        memory["goal"][changes.are_sent] = advised[changes.are_sent]
        memory["goal"][changes.are_stopped] = np.nan
        memory["doubts"] = changes.doubts
        memory["seconds_left"] = np.linalg.norm(self._seconds_to(memory["goal"]), axis=1)
        memory["looked_at"] = self._now_ms

        given = []
        for row in np.flatnonzero(changes.are_sent | changes.are_stopped).tolist():
            order = Order(memory["slot"][row], memory["idle_since"][row], goal=None)
            if changes.are_sent[row]:
                order = order._replace(goal=move_of_row[row]["to"], distance=move_of_row[row]["distance"])
            given.append(order)
        is_worth_keeping = ~np.isnan(memory["seconds_left"]) | (memory["ignored"] > 0)
        return orders.give(given, memory[is_worth_keeping])


async def solve_orders(
    context: Context, session_id: str, effort: Effort, routers: Container[str]
) -> list[Operation[bool]]:
    """The operations that give this minute's orders. `routers` are as for `find_moves`."""
    reader = Reader(context.database, session_id)
    stored = await orders.read_memory(reader)
    copy = await copy_fleet(context.database, session_id)
    fleet = _Fleet(copy, stored)
    left_out = fleet.see_who_follows()
    sure = await read_sure_rides(reader, copy.ledger.ready_at + copy.clock)
    return fleet.give_orders(await find_moves(context, session_id, effort, routers, sure, left_out))
