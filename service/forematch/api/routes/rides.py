"""Rides, and the steps that drivers and riders take in them."""

from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import TypeAdapter

from forematch.api import outputs, ride_inputs, ride_outputs
from forematch.api.contract import ON_SESSION, WRITING, describe
from forematch.api.idempotency import REPLAYED, id_from_key
from forematch.api.paging import Paging
from forematch.api.paths import public_prefix
from forematch.api.replies import Reply
from forematch.api.worker import Here, PathId, Worker
from forematch.dispatch.fleet.servers import unknown_server
from forematch.dispatch.sessions.catalogue import LONGEST_ID
from forematch.store.rides.codes import Status, Step
from forematch.store.rides.reading import find_rides
from forematch.store.rides.records import show_ride

router = APIRouter(prefix="/sessions/{session_id}", tags=["Rides"])

_NEW_RIDE = TypeAdapter(ride_inputs.NewRide)
_CHANGE = TypeAdapter(ride_inputs.RideChange)
_DRIVER_STEP = TypeAdapter(ride_inputs.DriverStep)
_DROPOFF = TypeAdapter(ride_inputs.DropoffStep)
_CHANGING = (*ON_SESSION, *WRITING)
_THE_RIDE: dict[int, Any] = {200: ("The ride as it now stands.", ride_outputs.Ride)}


def _describe_step(out_of_order: str, body: type = ride_inputs.DriverStep) -> dict[str, Any]:
    return describe(_THE_RIDE, *_CHANGING, "ride_not_found", out_of_order, body=body)


@router.post(
    "/rides",
    **describe(
        {
            201: ("Booked. `Location` names it.", ride_outputs.Ride),
            200: (
                "A repeat: the ride as it now stands, with `Idempotent-Replayed: true`.",
                ride_outputs.Ride,
            ),
        },
        *(*_CHANGING, "ride_id_reused", "too_many_rides"),
        body=ride_inputs.NewRide,
    ),
)
async def book_ride(
    here: Here,
    session_id: PathId,
    request: Request,
    idempotency_key: Annotated[str | None, Header(description="The ride's id, quoted or bare.")] = None,
) -> Response:
    """Book a ride. The service finds it a driver, and tells of each change in a `ride` event."""
    body = await here.body(request, _NEW_RIDE)
    if idempotency_key is not None:
        body["id"] = id_from_key(idempotency_key.encode("latin-1"), body.get("id"))
    ride, is_new = await here.rides.book(session_id, body)
    if not is_new:
        return Reply(ride, 200, REPLAYED)
    path = (
        f"{public_prefix(request)}/sessions/{quote(session_id, safe='')}/rides/{quote(ride['id'], safe='')}"
    )
    return Reply(ride, 201, [(b"location", path.encode())])


@router.get("/rides", **describe({200: ("Rides in the order of booking.", outputs.RidePage)}, *ON_SESSION))
async def list_rides(
    here: Here,
    session_id: PathId,
    window: Paging,
    status: ride_outputs.RideStatus | None = None,
    server_id: Annotated[str | None, Query(max_length=LONGEST_ID, description="Only its rides.")] = None,
) -> Response:
    """All that are open, and the latest of those that have ended, as many as the session's retention."""
    wanted = Status[status.upper()] if status else None
    rides = await find_rides(here.reader(session_id), window.number(), window.fetch, wanted, server_id)
    return window.reply([(int(ride.number), show_ride(ride)) for ride in rides])


@router.get(
    "/rides/{ride_id}", **describe({200: ("The ride.", ride_outputs.Ride)}, *ON_SESSION, "ride_not_found")
)
async def get_ride(here: Here, session_id: PathId, ride_id: PathId) -> Response:
    return Reply(await here.rides.get(session_id, ride_id))


@router.patch(
    "/rides/{ride_id}",
    **describe(
        _THE_RIDE,
        *_CHANGING,
        "ride_not_found",
        "wrong_status",
        "no_server_available",
        body=ride_inputs.RideChange,
    ),
)
async def change_ride(here: Here, session_id: PathId, ride_id: PathId, request: Request) -> Response:
    """Change a ride, or hand it to another server. All of the changes are made, or none."""
    return Reply(await here.rides.amend(session_id, ride_id, await here.body(request, _CHANGE)))


async def _take_step(here: Worker, session_id: str, ride_id: str, request: Request, step: Step) -> Response:
    body = await here.body(request, _DRIVER_STEP)
    return Reply(await here.rides.take_step(session_id, ride_id, step, body["server_id"]))


@router.post("/rides/{ride_id}/accept", **_describe_step("offer_withdrawn"))
async def accept_ride(here: Here, session_id: PathId, ride_id: PathId, request: Request) -> Response:
    """The driver takes the ride that was offered."""
    return await _take_step(here, session_id, ride_id, request, Step.ACCEPT)


@router.post("/rides/{ride_id}/decline", **_describe_step("wrong_status"))
async def decline_ride(here: Here, session_id: PathId, ride_id: PathId, request: Request) -> Response:
    """The driver refuses the ride, even after accepting it. It waits again, and passes that server over."""
    return await _take_step(here, session_id, ride_id, request, Step.DECLINE)


@router.post("/rides/{ride_id}/pickup", **_describe_step("wrong_status"))
async def pick_up_ride(here: Here, session_id: PathId, ride_id: PathId, request: Request) -> Response:
    """The rider is aboard. From now on the service keeps the server's `next_free` itself."""
    return await _take_step(here, session_id, ride_id, request, Step.PICKUP)


@router.post("/rides/{ride_id}/dropoff", **_describe_step("wrong_status", ride_inputs.DropoffStep))
async def drop_off_ride(here: Here, session_id: PathId, ride_id: PathId, request: Request) -> Response:
    """The ride is completed, and its server is free there."""
    body = await here.body(request, _DROPOFF)
    location: Any = body.get("location")
    return Reply(await here.rides.take_step(session_id, ride_id, Step.DROPOFF, body["server_id"], location))


@router.post(
    "/rides/{ride_id}/cancel",
    **describe({200: ("Cancelled, now or before.", outputs.Cancelled)}, *_CHANGING, "wrong_status"),
)
async def cancel_ride(here: Here, session_id: PathId, ride_id: PathId) -> Response:
    """The rider no longer wants the ride. This may come before the booking, which is then born cancelled."""
    return Reply(await here.rides.take_step(session_id, ride_id, Step.CANCEL))


@router.get(
    "/servers/{server_id}/stops",
    **describe({200: ("Its stops, in order.", ride_outputs.Stops)}, *ON_SESSION, "server_not_found"),
)
async def list_stops(here: Here, session_id: PathId, server_id: PathId) -> Response:
    """The pickups and drop-offs of the rides that a driver has accepted."""
    stops = await here.reader(session_id).stops(server_id)
    if stops is None:
        raise unknown_server(server_id)
    return Reply(stops)
