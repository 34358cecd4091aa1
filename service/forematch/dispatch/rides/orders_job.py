"""The duty that turns a session's moves into orders for its drivers. It runs in a solver process."""

from collections.abc import Container, Mapping

import numpy as np

from forematch.dispatch.rides import steadiness
from forematch.dispatch.solving.moves_job import Move, OrderTerms, find_moves
from forematch.dispatch.solving.process import Context
from forematch.dispatch.views.availability import Availability
from forematch.matching.blocks import Flags
from forematch.matching.moves import Effort
from forematch.matching.spaces import Floats
from forematch.store.fleet_copy import FleetCopy, copy_fleet
from forematch.store.log import are_online, idle_since
from forematch.store.operations import Operation
from forematch.store.reader import Reader
from forematch.store.records import coordinates
from forematch.store.rides import orders
from forematch.store.rides.orders import Memory, Order, Rows


class _Drivers:
    """A fleet's copy, with what is remembered of each server's orders. Arrays have a row for each server."""

    def __init__(self, fleet: FleetCopy, remembered: Rows) -> None:
        self._fleet = fleet
        self._points = fleet.ledger.space.embed(fleet.rows["location"].copy())
        self._known = np.zeros(len(fleet.rows), remembered.dtype)
        self._recall(remembered)
        self.burden = 0  # How many orders this look adds to those that drivers have to act on.

    @property
    def immovable(self) -> Flags:
        return steadiness.are_immovable(self._known["ignored"])

    @property
    def worth_remembering(self) -> Rows:
        rows: Rows = self._known[~np.isnan(self._known["seconds_left"]) | (self._known["ignored"] > 0)]
        return rows

    def see_who_follows(self, elapsed_seconds: float) -> None:
        known = self._known
        seconds_now = np.linalg.norm(self._seconds_to(known["goal"]), axis=1)
        ignored = steadiness.count_ignored(
            known["ignored"], known["seconds_left"], seconds_now, elapsed_seconds
        )
        # A driver was charged for this order, on a clean record, and has turned out to ignore it.
        self.burden -= int(np.count_nonzero((known["ignored"] == 0) & (ignored > 0)))
        known["ignored"] = ignored

    def give_orders(self, moves: Mapping[int, Move]) -> list[Order]:
        """`moves` are by row."""
        known = self._known
        advised = np.full_like(known["goal"], np.nan)
        for row, move in moves.items():
            advised[row] = coordinates(move["to"])
        waits = Availability.of(self._fleet.config, self._fleet.clock).waits_of_rows(self._fleet.rows)
        are_given_up = self.immovable | (waits == np.inf)
        to_goals = self._seconds_to(known["goal"])
        changes = steadiness.decide(to_goals, self._seconds_to(advised), known["doubts"], are_given_up)
        are_halted = changes.are_stopped & (np.linalg.norm(to_goals, axis=1) > steadiness.ARRIVED_SECONDS)
        self.burden += int(np.count_nonzero((changes.are_sent | are_halted) & (known["ignored"] == 0)))

        known["goal"][changes.are_sent] = advised[changes.are_sent]
        known["goal"][changes.are_stopped] = np.nan
        known["doubts"] = changes.doubts
        known["seconds_left"] = np.linalg.norm(self._seconds_to(known["goal"]), axis=1)
        sent = [self._order(row, moves[row]) for row in np.flatnonzero(changes.are_sent).tolist()]
        return sent + [self._order(row, None) for row in np.flatnonzero(changes.are_stopped).tolist()]

    def _recall(self, remembered: Rows) -> None:
        rows = self._fleet.rows
        known = self._known
        known["goal"] = np.nan
        _, in_fleet, in_memory = np.intersect1d(rows["slot"], remembered["slot"], return_indices=True)
        known[in_fleet] = remembered[in_memory]
        has_had_an_offer = known["idle_since"] != idle_since(rows)
        known["goal"][has_had_an_offer | ~are_online(rows)] = np.nan
        known["slot"] = rows["slot"]
        known["idle_since"] = idle_since(rows)

    def _seconds_to(self, locations: Floats) -> Floats:
        """The vector from each server to a location, or NaN, in seconds of driving."""
        points = self._fleet.ledger.space.embed(locations.copy())
        vectors: Floats = (points - self._points) / self._fleet.speed
        return vectors

    def _order(self, row: int, move: Move | None) -> Order:
        stop = Order(self._known["slot"][row], self._known["idle_since"][row], goal=None)
        return stop._replace(goal=move["to"], distance=move["distance"]) if move else stop


async def solve_orders(
    context: Context, session_id: str, effort: Effort, routers: Container[str]
) -> list[Operation[bool]]:
    """The operations that give this minute's orders. `routers` are as for `find_moves`."""
    fleet = await copy_fleet(context.database, session_id)
    if not fleet.speed:  # Its first server made it Euclidean, so it takes no rides.
        return []
    ledger = fleet.ledger
    now_ms = ledger.ready_at + fleet.clock
    reader = Reader(context.database, session_id)
    no_rows = np.zeros(0, orders.row_type(ledger.form))
    last = await orders.read_memory(reader) or Memory(
        now_ms, steadiness.FIRST_COST_SECONDS, ledger.completed, no_rows
    )

    drivers = _Drivers(fleet, last.rows)
    drivers.see_who_follows((now_ms - last.looked_at_ms) / 1000)
    terms = OrderTerms(last.cost_seconds, drivers.immovable)
    given = drivers.give_orders(await find_moves(context, reader, fleet, effort, routers, terms))

    riders = ledger.completed - int(last.completed)
    cost_seconds = steadiness.next_cost_seconds(
        last.cost_seconds, effort, drivers.burden, riders, ledger.servers
    )
    return orders.give(given, Memory(now_ms, cost_seconds, ledger.completed, drivers.worth_remembering))
