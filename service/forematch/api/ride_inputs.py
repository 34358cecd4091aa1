"""What clients send about rides."""

import json
from typing import Annotated, Any, NotRequired, Required

from pydantic import AfterValidator, Field, with_config
from pydantic_core import PydanticCustomError
from typing_extensions import TypedDict

from forematch.api.fields import STRICT, Id, Location, Tags, Time
from forematch.api.inputs import Distance, Excluded, Seats, SecondsOrZero

MOST_METADATA_BYTES = 2048


def _storable(metadata: dict[str, Any]) -> dict[str, Any]:
    try:
        text = json.dumps(metadata, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    except ValueError:
        raise PydanticCustomError("metadata", "The numbers in metadata must be finite") from None
    size = len(text.encode())
    if size > MOST_METADATA_BYTES:
        detail = f"As compact JSON, metadata takes {size:,} bytes; the limit is {MOST_METADATA_BYTES:,}"
        raise PydanticCustomError("metadata", detail)
    return metadata


Metadata = Annotated[
    Annotated[dict[str, Any], AfterValidator(_storable)] | None,
    Field(description="Any JSON object of up to 2 KiB, which comes back with the ride."),
]
Dropoff = Annotated[Location | None, Field(description="Without it, the server cannot be given a next job.")]
PickupAt = Annotated[Time | None, Field(description="For a booking, up to 90 days ahead. Now by default.")]


@with_config(STRICT)
class NewRide(TypedDict, total=False):
    """A rider's journey, which the service is to see through. Its filters say which servers may take it."""

    id: Annotated[Id | None, Field(description="Generated if left out. Give one to make retries safe.")]
    pickup: Required[Location]
    dropoff: Dropoff
    pickup_at: PickupAt
    seats: Annotated[Seats | None, Field(description="1 by default.")]
    tags: Annotated[Tags | None, Field(description="The server must have them all.")]
    exclude: Excluded
    server_id: Annotated[Id | None, Field(description="This server or none.")]
    max_distance: Distance | None
    max_wait_seconds: Annotated[SecondsOrZero | None, Field(description="In place of the session's.")]
    metadata: Metadata


@with_config(STRICT)
class RideChange(TypedDict, total=False):
    """Changes a ride. What is left out stays, and null clears `dropoff`, `pickup_at` or `metadata`."""

    pickup: Annotated[Location, Field(description="Until the ride is offered, like `pickup_at`.")]
    pickup_at: PickupAt
    dropoff: Dropoff
    metadata: Metadata
    server_id: Annotated[Id, Field(description="Before the pickup, hands the ride to this server.")]


@with_config(STRICT)
class DriverStep(TypedDict):
    """Says which server takes a step in a ride."""

    server_id: Id


@with_config(STRICT)
class DropoffStep(DriverStep):
    """Says which server has dropped its rider off, and where."""

    location: NotRequired[Annotated[Location | None, Field(description="The ride's `dropoff` by default.")]]
