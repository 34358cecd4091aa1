"""What clients send. Typed dictionaries, which pydantic validates several times faster than models."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field, with_config
from typing_extensions import TypedDict

from forematch.api.fields import STRICT, Id, Location, Tags

MOST_IN_BATCH = 1000
MOST_IN_UPDATE = 10_000
TEN_YEARS = 315_360_000

Policy = Literal["guided", "rs", "bbgn", "greedy"]
Reduction = Literal["auto", "exact", "fast"]
Replanning = Literal["background", "blocking"]
Seconds = Annotated[float, Field(gt=0, le=TEN_YEARS)]


@with_config(STRICT)
class ServerUpdate(TypedDict):
    location: Location
    tags: NotRequired[Annotated[Tags | None, Field(description="Left out, a server keeps the tags it has.")]]


@with_config(STRICT)
class NewServer(ServerUpdate):
    id: Id


@with_config(STRICT)
class Bounds(TypedDict):
    """A box. Across the antimeridian, `min.lon` exceeds `max.lon`."""

    min: Location
    max: Location


@with_config(STRICT)
class NewSession(TypedDict, total=False):
    servers: Annotated[list[NewServer], Field(fail_fast=True, description="The fleet. It may be empty.")]
    samples: Annotated[
        list[Location], Field(fail_fast=True, description="Past requests, in the order in which they came.")
    ]
    id: Annotated[Id | None, Field(description="Generated if left out. Give one to make retries safe.")]
    policy: Annotated[Policy | None, Field(description="`guided` if left out.")]
    expected_requests: Annotated[
        Annotated[int, Field(ge=0)] | None,
        Field(
            description="By default the number of samples, or of servers. Capped at the number of servers."
        ),
    ]
    seed: Annotated[Annotated[int, Field(ge=0, lt=2**64)] | None, Field(description="Random if left out.")]
    height: Annotated[
        Annotated[int, Field(ge=0, le=30)] | None, Field(description="The tree's; the paper's by default.")
    ]
    bounds: Annotated[
        Bounds | None, Field(description="The tree's box; by default the data's, less outliers.")
    ]
    reduction: Annotated[Reduction | None, Field(description="`auto` is exact up to 5,000 stand-ins.")]
    replanning: Annotated[
        Replanning | None,
        Field(description="With `blocking`, requests wait for due plans, so a seed fixes every result."),
    ]
    ttl_seconds: Annotated[
        Seconds | None, Field(description="Delete the session after this long without a write.")
    ]
    max_location_age_seconds: Annotated[
        Seconds | None,
        Field(description="Pass over servers that have not reported a location for this long."),
    ]
    retention: Annotated[
        Annotated[int, Field(ge=1)] | None,
        Field(
            description="How many assignments, and how many events, are kept. Also the deduplication window."
        ),
    ]


@with_config(STRICT)
class BatchRequest(TypedDict):
    id: NotRequired[
        Annotated[Id | None, Field(description="Generated if left out. Give one to make retries safe.")]
    ]
    location: Location
    max_distance: NotRequired[Annotated[float, Field(ge=0)] | None]
    tags: NotRequired[Annotated[Tags | None, Field(description="The server must have them all.")]]


@with_config(STRICT)
class NewRequest(BatchRequest):
    session_id: Id


@with_config(STRICT)
class Batch(TypedDict):
    session_id: Id
    requests: Annotated[list[BatchRequest], Field(max_length=MOST_IN_BATCH)]


@with_config(STRICT)
class FleetUpdate(TypedDict):
    servers: Annotated[list[NewServer], Field(max_length=MOST_IN_UPDATE, fail_fast=True)]


@with_config(STRICT)
class Release(TypedDict):
    request_id: Id
    location: NotRequired[
        Annotated[Location | None, Field(description="By default its last known location.")]
    ]
