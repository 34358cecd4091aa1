"""What the service answers about rides, for the OpenAPI document. The tests hold real answers to these."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from forematch.api.fields import Location
from forematch.api.inputs import MovesEffort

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


class RulesInForce(BaseModel):
    """How a session sees its rides through."""

    round_seconds: float
    offer_seconds: float
    max_wait_seconds: float
    moves: MovesEffort


class RideCounts(BaseModel):
    """How many of a session's rides have each status. Those that are past retention still count."""

    scheduled: int
    waiting: int
    offered: int
    accepted: int
    aboard: int
    completed: int
    cancelled: int
    unserved: int


class Ride(BaseModel):
    """A rider's journey as it stands."""

    id: str
    status: RideStatus
    version: int = Field(description="It rises by one with each `ride` event.")
    pickup: Location
    dropoff: Location | None
    pickup_at: datetime | None
    seats: int
    tags: list[str]
    exclude: list[str]
    max_distance: float | None
    max_wait_seconds: float
    metadata: dict[str, Any] | None
    server_id: str | None = Field(description="The server that holds the ride, or held it when it ended.")
    request_id: str | None = Field(description="That server's assignment.")
    passed_over: list[str] = Field(description="The servers that declined or did not answer.")
    reason: RideReason | None = Field(
        description="Why it waits, or was unserved. No event tells of a change."
    )
    offer_expires_at: datetime | None
    expected_pickup_at: datetime | None = Field(description="While it has a server, until the pickup.")
    expected_dropoff_at: datetime | None = Field(description="While it has a server and a `dropoff`.")
    booked_at: datetime
    offered_at: datetime | None
    accepted_at: datetime | None
    picked_up_at: datetime | None
    ended_at: datetime | None


class CancelledId(BaseModel):
    """An id that has been cancelled before it was booked. A booking under it is born cancelled."""

    id: str
    status: Literal["cancelled"]


class Stop(BaseModel):
    """A place where a driver has to pick a rider up or drop one off."""

    ride_id: str
    action: Literal["pickup", "dropoff"]
    location: Location | None = Field(description="Null for the drop-off of a ride that names none.")
    expected_at: datetime | None


class Stops(BaseModel):
    """The work that a driver has accepted, in order."""

    server_id: str
    stops: list[Stop]
