"""The backend of a simulated fleet whose session sees its rides through.

It only relays. What riders and drivers did becomes calls, and the session's events go to the drivers. It
makes no call itself, so a replay can carry them over HTTP and the demo inside the service.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from forematch.files import Location, Trip
from forematch.simulation._offers import OFFER_SECONDS, Answer
from forematch.simulation.live import ROUND, Arrival, LiveFleet

EVENT_KINDS = ("ride", "stops", "moves")
EVENTS_A_PAGE = 1000
# News reaches the session this long before a round, so that the round knows all of it.
HEAD_START_SECONDS = 0.01

_ENDED = ("completed", "cancelled", "unserved")


class SetClock(NamedTuple):
    """Moves the session's clock on, in Unix seconds."""

    now: float


class TakeStep(NamedTuple):
    """Passes on a driver's step in a ride."""

    ride_id: str
    step: Literal["accept", "decline", "pickup", "dropoff"]
    server_id: str


class ReportPositions(NamedTuple):
    """Passes on where servers are, in one feed."""

    positions: list[Any]


class Book(NamedTuple):
    """Books a ride, with the fields of `POST /rides`."""

    fields: dict[str, Any]


Call = SetClock | TakeStep | ReportPositions | Book


def ride_rules(fleet: LiveFleet, effort: str | None) -> Any:
    """The `rides` option of the fleet's session. With no `effort`, it gives no moves."""
    return {
        "round_seconds": ROUND,
        "offer_seconds": 0.0 if fleet.offers.are_all_taken else OFFER_SECONDS,
        "max_wait_seconds": fleet.patience,
        "moves": effort or "off",
    }


class Relay:
    """Stands between a fleet and its session, whose manual clock starts at `clock`.

    After each step of the fleet, make the `calls` in order. If there were any, `hear` the session's events.
    """

    def __init__(self, fleet: LiveFleet, clock: float, *, has_moves: bool) -> None:
        self._fleet = fleet
        self._clock = clock
        self._has_moves = has_moves
        self._trips: dict[str, Trip] = {}  # Of the rides that have not ended.
        self._drivers: dict[str, str] = {}  # Of those of them that have been accepted.

    def calls(self, *, is_watched: bool = False) -> list[Call]:
        """Busy servers report each minute, or at every step if the fleet `is_watched` on a map."""
        fleet = self._fleet
        news: list[Call] = [*self._steps(), *self._positions(is_watched), *self._bookings()]
        has_round = len(self._trips) > len(self._drivers)
        if not (news or has_round or (self._has_moves and fleet.on_the_minute)):
            return []
        # The clock goes straight on to where the next round's news is due, which saves a call then.
        before = self._clock_at(fleet.now - HEAD_START_SECONDS)
        after = self._clock_at(fleet.now + ROUND - HEAD_START_SECONDS)
        return [*before, *news, *after]

    def _clock_at(self, time: float) -> list[SetClock]:
        if time <= self._clock:
            return []
        self._clock = time
        return [SetClock(time)]

    def _steps(self) -> list[TakeStep]:
        news = self._fleet.news
        steps = [TakeStep(stop.ride_id, stop.action, stop.server_id) for stop in news.stops]
        for reply in news.replies:
            if reply.answer is Answer.ACCEPT:
                steps.append(TakeStep(reply.ride_id, "accept", reply.server_id))
            elif reply.answer is Answer.DECLINE:
                steps.append(TakeStep(reply.ride_id, "decline", reply.server_id))
        return steps

    def _positions(self, is_watched: bool) -> list[ReportPositions]:
        fleet = self._fleet
        places: dict[str, Location] = fleet.vehicles.moved()
        if is_watched or fleet.on_the_minute:
            places |= fleet.under_way()
        positions = [{"id": server_id, "location": place} for server_id, place in places.items()]
        return [ReportPositions(positions)] if positions else []

    def _bookings(self) -> list[Book]:
        fleet = self._fleet
        self._trips |= fleet.news.asked
        bookings = []
        for ride_id, trip in fleet.news.asked.items():
            fields: dict[str, Any] = {"id": ride_id, "pickup": trip.pickup, "dropoff": trip.dropoff}
            if ride_id in fleet.booking_ids:
                fields["pickup_at"] = trip.pickup_time
            else:  # The rider has been waiting since before this step.
                fields["max_wait_seconds"] = fleet.slack(Arrival(ride_id, trip)) + HEAD_START_SECONDS
            bookings.append(Book(fields))
        return bookings

    def hear(self, kind: str, data: Mapping[str, Any]) -> None:
        """Pass on an event. A ride that somebody else booked in the session is not this fleet's to drive."""
        if kind == "moves":
            self._fleet.advise(data["items"], data["ended"])
        elif kind == "stops":
            for stop in data["stops"]:
                if stop["action"] == "pickup" and stop["ride_id"] in self._trips:
                    self._send(data["server_id"], stop["ride_id"])
        elif kind == "ride" and data["id"] in self._trips:
            self._follow(data)

    def _send(self, server_id: str, ride_id: str) -> None:
        """A pickup stays among its server's stops until it is made, so the driver may know of it already."""
        if self._drivers.get(ride_id) != server_id and server_id in self._fleet.vehicles.rows:
            self._drivers[ride_id] = server_id
            self._fleet.assigned(Arrival(ride_id, self._trips[ride_id]), server_id)

    def _follow(self, ride: Mapping[str, Any]) -> None:
        ride_id = ride["id"]
        if ride["status"] == "offered":
            self._fleet.offer(ride_id, ride["server_id"])
        elif ride["status"] in _ENDED:
            del self._trips[ride_id]
            self._drivers.pop(ride_id, None)
