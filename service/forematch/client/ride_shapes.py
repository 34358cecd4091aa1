"""A ride, a change to one and a driver's stops, as typed dictionaries. openapi.yaml explains their fields."""

from typing import Any, Literal, TypedDict

from forematch.client.shapes import Id, Location, Time

RideStatus = Literal[
    "scheduled", "waiting", "offered", "accepted", "aboard", "completed", "cancelled", "unserved"
]
RideReason = Literal[
    "all_busy",
    "out_of_range",
    "no_matching_tags",
    "too_few_seats",
    "all_excluded",
    "server_unavailable",
    "out_of_time",
]


class Ride(TypedDict):
    """A rider's journey as it stands. Of two copies, the one with the higher `version` is the later."""

    id: str
    status: RideStatus
    version: int
    pickup: Location
    dropoff: Location | None
    pickup_at: str | None
    seats: int
    tags: list[str]
    exclude: list[str]
    max_distance: float | None
    max_wait_seconds: float
    metadata: dict[str, Any] | None
    server_id: str | None
    request_id: str | None
    passed_over: list[str]
    reason: RideReason | None
    offer_expires_at: str | None
    expected_pickup_at: str | None
    expected_dropoff_at: str | None
    booked_at: str
    offered_at: str | None
    accepted_at: str | None
    picked_up_at: str | None
    ended_at: str | None


class RideChange(TypedDict, total=False):
    """The keywords of `change_ride`. What is left out stays as it is, and None clears a field."""

    pickup: Location
    pickup_at: Time | None
    dropoff: Location | None
    metadata: dict[str, Any] | None
    server_id: Id


class CancelledId(TypedDict):
    """What cancelling gives for an id that has not been booked yet."""

    id: str
    status: Literal["cancelled"]


class Stop(TypedDict):
    """A place where a driver has to pick a rider up or drop one off."""

    ride_id: str
    action: Literal["pickup", "dropoff"]
    location: Location | None
    expected_at: str | None


class Stops(TypedDict):
    """The data of a `stops` event: all the work that one driver has accepted, in order."""

    server_id: str
    stops: list[Stop]
