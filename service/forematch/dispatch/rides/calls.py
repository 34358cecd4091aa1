"""What clients do with rides: book, take a step, amend, hand over and read."""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from forematch.dispatch.assign.answers import GENERATED_ID_BYTES, no_server
from forematch.dispatch.assign.assigner import Assigner
from forematch.dispatch.checks import check_form, check_tags, rides_need_a_speed, wrong_form
from forematch.dispatch.rides.road_times import Offered
from forematch.dispatch.rides.rounds import Rounds
from forematch.dispatch.rides.waiting import request_for
from forematch.dispatch.writes.queue import WriteQueue, outcome_of
from forematch.problems import Problem, invalid
from forematch.store.database import Database
from forematch.store.outcomes import Assigned, IdReused, NoSpeed, Refused, TooFarAhead, WrongForm
from forematch.store.reader import Json, Reader
from forematch.store.records import USUAL_SEATS_WANTED, Location, form_of, pack_seats, pack_tags
from forematch.store.requests import Offer
from forematch.store.rides import operations
from forematch.store.rides.codes import Status, Step
from forematch.store.rides.operations import Booking, OutOfOrder, Plan, Stored, TooManyRides, Unbooked
from forematch.store.rides.reading import read_ride
from forematch.store.rides.records import Details, Ride, show_ride
from forematch.store.rides.state import FARTHEST_AHEAD_MS, whole_ms

DAY_MS = 86_400_000
# The last status in which each field of a ride can be amended.
LAST_STATUS_TO_AMEND = {
    "pickup": Status.WAITING,
    "pickup_at": Status.WAITING,
    "server_id": Status.ACCEPTED,
    "dropoff": Status.ABOARD,
    "metadata": Status.ABOARD,
}


class Booked(NamedTuple):
    """A ride as it stands after a booking."""

    ride: Json
    is_new: bool  # Otherwise the booking was a repeat.


def _unknown_ride(ride_id: str) -> Problem:
    return Problem("ride_not_found", f"The session has no ride {ride_id!r}. It may be past retention.")


def _too_far_ahead() -> Problem:
    return invalid("/pickup_at", f"A ride can be booked at most {FARTHEST_AHEAD_MS // DAY_MS} days ahead")


def _out_of_order(code: str, what: str, ride: Ride) -> Problem:
    holder = f", with server {ride.server_id.decode()!r}" if ride.server_id else ""
    return Problem(code, f"{what}: the ride is {ride.status_name}{holder}.", {"ride": show_ride(ride)})


def _pickup_at_ms(unix_seconds: float | None) -> float:
    return math.inf if unix_seconds is None else whole_ms(unix_seconds)


def _booking_of(body: Mapping[str, Any]) -> Booking:
    """From a body that has passed the API's schema. One with no id is given one."""
    if body.get("dropoff"):
        check_form([body["dropoff"]], form_of(body["pickup"]), "/dropoff")
    details = Details(
        body.get("exclude") or None, body.get("server_id"), body.get("max_distance"), body.get("metadata")
    )
    max_wait = body.get("max_wait_seconds")
    return Booking(
        id=body.get("id") or os.urandom(GENERATED_ID_BYTES).hex(),
        plan=Plan(body["pickup"], body.get("dropoff"), _pickup_at_ms(body.get("pickup_at")), details),
        tags=pack_seats(body.get("seats"), USUAL_SEATS_WANTED) + pack_tags(body.get("tags")),
        max_wait_ms=math.inf if max_wait is None else whole_ms(max_wait),
    )


def _amended(ride: Ride, body: Mapping[str, Any]) -> Plan:
    """The ride's plan with a body's changes. Raises a problem if it is too late for any of them."""
    for name in ("pickup", "dropoff"):
        if body.get(name) and form_of(body[name]) != ride.form:
            raise wrong_form(int(ride.form), body[name], f"/{name}")
    old = Plan.of(ride)
    new = Plan(
        pickup=body.get("pickup", old.pickup),
        dropoff=body.get("dropoff", old.dropoff),
        pickup_at_ms=_pickup_at_ms(body["pickup_at"]) if "pickup_at" in body else old.pickup_at_ms,
        details=old.details._replace(metadata=body.get("metadata", old.details.metadata)),
    )
    is_changed = {
        "pickup": new.pickup != old.pickup,
        "pickup_at": new.pickup_at_ms != old.pickup_at_ms,
        "server_id": _is_hand_over(ride, body),
        "dropoff": new.dropoff != old.dropoff,
        "metadata": new.details.pack() != old.details.pack(),
    }
    for name, last_status in LAST_STATUS_TO_AMEND.items():
        if is_changed[name] and ride.status > last_status:
            raise _out_of_order("wrong_status", f"It is too late to change {name}", ride)
    return new


def _is_hand_over(ride: Ride, body: Mapping[str, Any]) -> bool:
    return "server_id" in body and body["server_id"].encode() != ride.server_id


class Rides:
    """Carries clients' calls about rides to the script, and turns what it refuses into problems."""

    def __init__(self, database: Database, writes: WriteQueue, assigner: Assigner, rounds: Rounds) -> None:
        self._database = database
        self._writes = writes
        self._assigner = assigner
        self._rounds = rounds

    async def book(self, session_id: str, body: Mapping[str, Any]) -> Booked:
        settings = self._database.settings
        check_tags(body.get("tags"), "/tags", settings)
        booking = _booking_of(body)
        match await self._writes.submit(session_id, operations.book(booking, settings.max_open_rides)):
            case Stored(ride, is_new):
                return Booked(show_ride(ride), is_new)
            case Problem() as problem:  # It may have been booked, and a retry needs its id.
                raise problem.adding(ride_id=booking.id) if problem.passing else problem
            case IdReused():
                detail = f"Ride {booking.id!r} was already booked, with another body"
                raise invalid("/id", detail, "ride_id_reused")
            case WrongForm(form):
                raise wrong_form(form, booking.plan.pickup, "/pickup")
            case NoSpeed():
                raise rides_need_a_speed()
            case TooManyRides():
                detail = f"The session has {settings.max_open_rides:,} open rides (FOREMATCH_MAX_OPEN_RIDES)."
                raise Problem("too_many_rides", detail)
        raise _too_far_ahead()

    async def take_step(
        self, session_id: str, ride_id: str, step: Step, server_id: str = "", location: Location | None = None
    ) -> Json:
        """Returns the ride as it then stands. A cancellation comes from no server."""
        operation = operations.take_step(ride_id, step, server_id, location)
        match outcome_of(await self._writes.submit(session_id, operation)):
            case Stored(ride):
                return show_ride(ride)
            case OutOfOrder(code, ride):
                who = f" by server {server_id!r}" if server_id else ""
                raise _out_of_order(code, f"There can be no {step.name.lower()}{who}", ride)
            case Unbooked(was_cancelled=True):
                return {"id": ride_id, "status": "cancelled"}
            case WrongForm(form) if location:
                raise wrong_form(form, location, "/location")
        raise _unknown_ride(ride_id)

    async def get(self, session_id: str, ride_id: str) -> Json:
        return show_ride(await self._read(session_id, ride_id))

    async def amend(self, session_id: str, ride_id: str, body: Mapping[str, Any]) -> Json:
        """Makes all of a body's changes or none. One that changes nothing is no new version."""
        while True:
            ride = await self._read(session_id, ride_id)
            plan = _amended(ride, body)
            if _is_hand_over(ride, body):
                amended = await self._hand_over(session_id, ride, plan, body["server_id"])
            elif plan.pack() != Plan.of(ride).pack():
                amended = await self._replan(session_id, ride, plan)
            else:
                await self._writes.confirm(session_id)
                amended = ride
            if amended:
                return show_ride(amended)

    async def _read(self, session_id: str, ride_id: str) -> Ride:
        ride = await read_ride(Reader(self._database, session_id), ride_id)
        if ride is None:
            raise _unknown_ride(ride_id)
        return ride

    async def _replan(self, session_id: str, ride: Ride, plan: Plan) -> Ride | None:
        """None if the ride has changed since it was read."""
        outcome = outcome_of(await self._writes.submit(session_id, operations.amend(ride, plan)))
        if isinstance(outcome, TooFarAhead):
            raise _too_far_ahead()
        return outcome.ride if isinstance(outcome, Stored) else None

    async def _hand_over(self, session_id: str, ride: Ride, plan: Plan, server_id: str) -> Ride | None:
        """As `_replan`. A dispatcher may choose a server that has been passed over, or that will be late."""
        usual = request_for(ride, ride.deadline, passed_over=())
        request = usual._replace(
            location=plan.pickup,
            max_eta=math.inf,
            filter=usual.filter._replace(named=server_id.encode()),
            offer=Offer(ride.version, plan.pack()),
        )
        match outcome_of(await self._assigner.one(session_id, request)):
            case Assigned(assignment):
                handed_over = await self._read(session_id, request.id)
                await self._rounds.time_offer(session_id, Offered(handed_over, assignment))
                return await self._read(session_id, request.id)
            case Refused(reason):
                raise no_server(reason)
            case TooFarAhead():
                raise _too_far_ahead()
        return None
