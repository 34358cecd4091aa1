"""The routes of rides as methods, described once for both clients."""

from collections.abc import Sequence
from typing import Any, Unpack

from forematch.client._caller import Caller
from forematch.client.drivers import Feed, Flow, call, listing
from forematch.client.flows import given_or_new, naming
from forematch.client.ride_shapes import CancelledId, Ride, RideChange, RideStatus, Stop
from forematch.client.shapes import Id, Location, Time
from forematch.client.wire import path, present


class RideCalls(Caller):
    """Books rides, takes the riders' and drivers' steps in them, and reads them."""

    @call
    def book_ride(
        self,
        session_id: Id,
        pickup: Location,
        dropoff: Location | None = None,
        *,
        id: Id | None = None,
        pickup_at: Time | None = None,
        seats: int | None = None,
        tags: Sequence[str] | None = None,
        exclude: Sequence[Id] | None = None,
        server_id: Id | None = None,
        max_distance: float | None = None,
        max_wait_seconds: float | None = None,
        metadata: dict[str, Any] | None = None,
    ) -> Flow[Ride]:
        """Book a ride, for now or for `pickup_at`. The service finds its driver, and tells in an event."""
        ride_id = given_or_new(id)
        options = present(
            dropoff=dropoff,
            pickup_at=pickup_at,
            seats=seats,
            tags=tags,
            exclude=exclude,
            server_id=server_id,
            max_distance=max_distance,
            max_wait_seconds=max_wait_seconds,
            metadata=metadata,
        )
        body = {"id": ride_id, "pickup": pickup, **options}
        with naming(ride_id):
            ride: Ride = yield from self._wire.json("POST", path("sessions", session_id, "rides"), body)
        return ride

    @call
    def accept_ride(self, session_id: Id, ride_id: Id, server_id: Id) -> Flow[Ride]:
        """The driver takes the offer. It raises `OfferWithdrawn` if that server does not hold the ride."""
        return self._take_step(session_id, ride_id, "accept", {"server_id": server_id})

    @call
    def decline_ride(self, session_id: Id, ride_id: Id, server_id: Id) -> Flow[Ride]:
        """The driver refuses the ride, even after accepting it. It waits for another."""
        return self._take_step(session_id, ride_id, "decline", {"server_id": server_id})

    @call
    def pick_up_ride(self, session_id: Id, ride_id: Id, server_id: Id) -> Flow[Ride]:
        """The rider is aboard."""
        return self._take_step(session_id, ride_id, "pickup", {"server_id": server_id})

    @call
    def drop_off_ride(
        self, session_id: Id, ride_id: Id, server_id: Id, location: Location | None = None
    ) -> Flow[Ride]:
        """Complete the ride, which frees its server at `location` or at the ride's `dropoff`."""
        body = {"server_id": server_id, **present(location=location)}
        return self._take_step(session_id, ride_id, "dropoff", body)

    @call
    def cancel_ride(self, session_id: Id, ride_id: Id) -> Flow[Ride | CancelledId]:
        """The rider no longer wants the ride. If it is not booked yet, its booking will be born cancelled."""
        return self._take_step(session_id, ride_id, "cancel")

    def _take_step(self, session_id: Id, ride_id: Id, step: str, body: object = None) -> Flow[Any]:
        return self._wire.json("POST", path("sessions", session_id, "rides", ride_id, step), body)

    @call
    def change_ride(self, session_id: Id, ride_id: Id, **changes: Unpack[RideChange]) -> Flow[Ride]:
        """Change a ride, or hand it over to `server_id`. What is left out stays, and None clears."""
        return self._wire.json("PATCH", path("sessions", session_id, "rides", ride_id), changes)

    @call
    def ride(self, session_id: Id, ride_id: Id) -> Flow[Ride]:
        return self._wire.json("GET", path("sessions", session_id, "rides", ride_id))

    @listing
    def rides(
        self, session_id: Id, *, status: RideStatus | None = None, server_id: Id | None = None
    ) -> Feed[Ride]:
        """All open rides, and the ended ones within retention, in the order of their booking."""
        filters = present(status=status, server_id=server_id)
        return self._wire.pages(path("sessions", session_id, "rides"), **filters)

    @call
    def stops(self, session_id: Id, server_id: Id) -> Flow[list[Stop]]:
        """The pickups and drop-offs of the rides that a driver has accepted, in order."""
        answer = yield from self._wire.json(
            "GET", path("sessions", session_id, "servers", server_id, "stops")
        )
        return list(answer["stops"])
