"""The backend of a ride app, which only relays. Forematch keeps the rides, the queue and the timers.

Run it on a session that exists: python examples/backend.py SESSION. docs/rides.md goes through it.

It believes the rider or driver that a path names, so it listens only on this machine. In your own, take
that name from the caller's login.
"""

import argparse
import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from typing import Any, Literal

import uvicorn
from fastapi import APIRouter, FastAPI, Request
from fastapi.responses import JSONResponse
from pydantic import AwareDatetime, BaseModel

from forematch.client import (
    AsyncClient,
    Event,
    ForematchError,
    Location,
    NotFound,
    Position,
    ServiceError,
    Unauthorized,
)

Step = Literal["accept", "decline", "pickup", "dropoff"]

PHONE_PATIENCE_SECONDS = 5.0
RECONNECT_SECONDS = 1.0

logger = logging.getLogger("backend")


class Screens:
    """What drivers' phones should show. It is only a copy, kept up to date by the session's events."""

    def __init__(self, client: AsyncClient, city: str) -> None:
        self._client = client
        self._city = city
        self._offers: dict[str, Any] = {}  # By ride.
        self._stops: dict[str, Any] = {}  # By driver.
        self._moves: dict[str, Location] = {}  # By driver.

    def of(self, driver: str) -> dict[str, Any]:
        offer = next((ride for ride in self._offers.values() if ride["server_id"] == driver), None)
        return {"offer": offer, "stops": self._stops.get(driver, []), "move": self._moves.get(driver)}

    async def follow(self) -> None:
        """The client resumes the events after a short break, and this loop after a long one."""
        after = None
        while True:
            try:
                if after is None:
                    after = await self._read_afresh()
                events = self._client.events(self._city, after, types=["ride", "stops", "moves"])
                async with aclosing(events):
                    async for event in events:
                        if event.kind == "gap":
                            after = None
                            break
                        self._apply(event)
                        after = event.id
            except ForematchError as error:
                logger.warning("Cannot follow the events: %s", error)
                await asyncio.sleep(RECONNECT_SECONDS)

    async def _read_afresh(self) -> int:
        """Returns the id to follow from. It is read first, so that no change during the rest is missed."""
        after = (await self._client.session(self._city))["last_event_id"]
        offers = {ride["id"]: ride async for ride in self._client.rides(self._city, status="offered")}
        stops = {}
        for status in ("accepted", "aboard"):
            async for ride in self._client.rides(self._city, status=status):
                if driver := ride["server_id"]:
                    with suppress(NotFound):  # A driver can be removed with a rider aboard.
                        stops[driver] = await self._client.stops(self._city, driver)
        self._offers = offers
        self._stops = stops
        self._moves = {}  # Only events tell of these, and one that was missed may have ended any of them.
        return after

    def _apply(self, event: Event) -> None:
        data = event.data
        if event.kind == "ride":
            self._offers.pop(data["id"], None)
            if data["status"] == "offered":
                self._offers[data["id"]] = data
            if data["status"] in ("offered", "accepted"):
                self._moves.pop(data["server_id"], None)  # An offer ends a move without a `moves` event.
        elif event.kind == "stops":
            self._stops[data["server_id"]] = data["stops"]
        elif event.kind == "moves":
            self._moves |= {move["server_id"]: move["to"] for move in data["items"]}
            for driver in data["ended"]:
                self._moves.pop(driver, None)


class Duty(BaseModel):
    """A driver comes on duty, or with `paused` takes a break."""

    location: Location | None = None
    seats: int | None = None
    paused: bool = False


class Fix(BaseModel):
    """Where a driver's phone was, and when."""

    location: Location
    reported_at: AwareDatetime | None = None


def drivers_routes(client: AsyncClient, city: str, screens: Screens) -> APIRouter:
    routes = APIRouter(prefix="/drivers/{driver}")
    steps = {
        "accept": client.accept_ride,
        "decline": client.decline_ride,
        "pickup": client.pick_up_ride,
        "dropoff": client.drop_off_ride,
    }

    @routes.put("", status_code=204)
    async def set_duty(driver: str, duty: Duty) -> None:
        await client.put_server(city, driver, duty.location, seats=duty.seats, paused=duty.paused)

    @routes.post("/position", status_code=204)
    async def report_position(driver: str, fix: Fix) -> None:
        position = Position(id=driver, location=fix.location, reported_at=fix.reported_at)
        await client.report_positions(city, [position])

    @routes.get("")
    async def show_screen(driver: str) -> dict[str, Any]:
        return screens.of(driver)

    @routes.post("/rides/{ride_id}/{step}")
    async def take_step(driver: str, ride_id: str, step: Step) -> dict[str, str]:
        ride = await steps[step](city, ride_id, driver)
        return {"status": ride["status"]}

    return routes


class Booking(BaseModel):
    """A rider asks to be driven, now or at `pickup_at`."""

    pickup: Location
    dropoff: Location
    pickup_at: AwareDatetime | None = None
    seats: int = 1


def riders_routes(client: AsyncClient, city: str) -> APIRouter:
    """A phone numbers its rider's rides. A ride's id comes from that, so the phone may repeat any call."""
    routes = APIRouter(prefix="/riders/{rider}/rides/{number}")

    def for_rider(ride: Any) -> dict[str, Any]:
        """A rider learns of a driver only once that driver has accepted."""
        return {
            "status": ride["status"],
            "driver": ride["server_id"] if ride["accepted_at"] else None,
            "expected_pickup_at": ride["expected_pickup_at"],
            "reason": ride["reason"],
        }

    @routes.put("")
    async def book(rider: str, number: int, booking: Booking) -> dict[str, Any]:
        return for_rider(await client.book_ride(city, id=f"{rider}:{number}", **booking.model_dump()))

    @routes.get("")
    async def show_ride(rider: str, number: int) -> dict[str, Any]:
        """Asks Forematch each time, since expected times and reasons change without an event."""
        return for_rider(await client.ride(city, f"{rider}:{number}"))

    @routes.delete("", status_code=204)
    async def cancel(rider: str, number: int) -> None:
        await client.cancel_ride(city, f"{rider}:{number}")

    return routes


async def relay_error(request: Request, error: Exception) -> JSONResponse:
    """Passes a refusal on, such as `offer_withdrawn`. A wrong API key is no business of a phone's."""
    if isinstance(error, ServiceError) and not isinstance(error, Unauthorized):
        return JSONResponse({"code": error.code, "detail": error.detail}, error.status)
    logger.error("Cannot use Forematch: %s", error)
    return JSONResponse({"code": "unavailable", "detail": "Send the same call again."}, 503)


def make_app(client: AsyncClient, city: str) -> FastAPI:
    screens = Screens(client, city)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with client, asyncio.TaskGroup() as tasks:
            following = tasks.create_task(screens.follow())
            yield
            following.cancel()

    app = FastAPI(lifespan=lifespan, exception_handlers={ForematchError: relay_error})
    app.include_router(drivers_routes(client, city, screens))
    app.include_router(riders_routes(client, city))
    return app


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Relays between phones and a Forematch session.")
    parser.add_argument("session")
    parser.add_argument("--url", default="http://127.0.0.1:8000", help="Forematch's address")
    parser.add_argument("--port", type=int, default=8080, help="where phones call")
    options = parser.parse_args()
    api_key = os.environ.get("FOREMATCH_API_KEY")
    forematch = AsyncClient(options.url, api_key=api_key).within(PHONE_PATIENCE_SECONDS)
    uvicorn.run(make_app(forematch, options.session), host="127.0.0.1", port=options.port)
