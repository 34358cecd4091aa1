"""What clients send. Typed dictionaries, which pydantic validates several times faster than models."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, Field, with_config
from typing_extensions import TypedDict

from forematch.api.fields import STRICT, Id, Location, Sample, Tags, Time, TimeZone

MOST_IN_BATCH = 1000
MOST_IN_UPDATE = 10_000
MOST_EXCLUDED = 100
MOST_QUOTED = 32
MOST_SEATS = 10_000
LONGEST_LOOKAHEAD = 86_400
TEN_YEARS = 315_360_000

Policy = Literal["guided", "rs", "bbgn", "greedy"]
Reduction = Literal["auto", "exact", "fast"]
Replanning = Literal["background", "blocking"]
Seconds = Annotated[float, Field(gt=0, le=TEN_YEARS)]
MovesEffort = Literal["off", "low", "normal", "high"]
Outcome = Literal["completed", "declined", "cancelled"]
Matching = Annotated[
    Literal["in_order", "joint"] | None,
    Field(description="`joint` serves as many as it can, at the least total cost. Not for `rs` or `bbgn`."),
]
Distance = Annotated[float, Field(ge=0)]
Seats = Annotated[int, Field(ge=1, le=MOST_SEATS)]
SecondsOrZero = Annotated[float, Field(ge=0, le=TEN_YEARS)]
Excluded = Annotated[
    Annotated[list[Id], Field(max_length=MOST_EXCLUDED, fail_fast=True)] | None,
    Field(description="Servers to pass over. Unknown ones are harmless."),
]
ReportedAt = Annotated[
    Time | None,
    Field(
        description="When the location was measured; now by default. An older one than is stored is ignored."
    ),
]


@with_config(STRICT)
class NextFree(TypedDict):
    """Where and when a server's open job should end."""

    location: Location
    at: Time
    request_id: NotRequired[
        Annotated[Id | None, Field(description="The job that is meant. Unless it is open, this is ignored.")]
    ]


@with_config(STRICT)
class _ServerState(TypedDict, total=False):
    """What may be said of a server both when it is added and when it is changed."""

    tags: Annotated[Tags | None, Field(description="Left out, a server keeps the tags it has.")]
    seats: Annotated[Seats | None, Field(description="For riders. 4 at first; left out, they stay.")]
    paused: Annotated[
        bool | None,
        Field(description="Off duty: it keeps its jobs and gets no new one, until this is false."),
    ]
    reported_at: ReportedAt
    next_free: Annotated[
        NextFree | None,
        Field(
            description="Null or a release clears it. It is ignored for a free server, and if it names no "
            "job and its `reported_at` is before the last release."
        ),
    ]


@with_config(STRICT)
class ServerUpdate(_ServerState, total=False):
    """A change that adds or updates the server in the path. What is left out stays as it is."""

    location: Annotated[Location | None, Field(description="It may be left out for a known server.")]


@with_config(STRICT)
class ServerChange(ServerUpdate):
    """A change that adds or updates one of many servers. What is left out stays as it is."""

    id: Id


@with_config(STRICT)
class NewServer(_ServerState):
    """A server in the fleet with which a session starts."""

    id: Id
    location: Location


@with_config(STRICT | ConfigDict(extra="ignore"))
class Position(TypedDict):
    """A tracker's report of where one server is. Unknown fields are ignored."""

    id: Id
    location: Location
    reported_at: NotRequired[ReportedAt]


@with_config(STRICT | ConfigDict(extra="ignore"))
class Positions(TypedDict):
    """A feed of trackers' reports, which moves servers that are already in the fleet."""

    positions: Annotated[
        list[Position | Any],
        Field(max_length=MOST_IN_UPDATE, description="Whatever is not a `Position` is skipped as `invalid`."),
    ]


@with_config(STRICT)
class Bounds(TypedDict):
    """A box of locations, from its lowest corner to its highest.

    Across the antimeridian, `min.lon` exceeds `max.lon`.
    """

    min: Location
    max: Location


@with_config(STRICT)
class RideRules(TypedDict, total=False):
    """How a session sees its rides through. A rule that is null has its default."""

    round_seconds: Annotated[
        Annotated[float, Field(ge=0.01, le=86_400)] | None,
        Field(description="Waiting rides are matched together at multiples of this. 1 by default."),
    ]
    offer_seconds: Annotated[
        SecondsOrZero | None,
        Field(description="How long a driver has to answer; 20 by default. With 0, every offer is accepted."),
    ]
    max_wait_seconds: Annotated[
        SecondsOrZero | None,
        Field(description="The latest pickup, from the booking or from `pickup_at`. 900 by default."),
    ]
    moves: Annotated[
        MovesEffort | None,
        Field(
            description="The effort of the `moves` events, which come at whole minutes. `normal` by default."
        ),
    ]


@with_config(STRICT)
class SessionChange(TypedDict, total=False):
    """The options that can be changed while a session is in use. What is left out stays; null clears."""

    rides: Annotated[
        RideRules | None,
        Field(description="Merged into the rules in force. The first also set `lookahead_seconds` to 300."),
    ]
    ttl_seconds: Annotated[
        Seconds | None, Field(description="Delete the session after this long without a write.")
    ]
    max_location_age_seconds: Annotated[
        Seconds | None,
        Field(description="Pass over servers that have not reported a location for this long."),
    ]
    speed: Annotated[
        Annotated[float, Field(ge=1e-100, le=1e100)] | None,
        Field(
            description="Straight-line units a second, for ETAs. 6 for lat/lon; otherwise none by default."
        ),
    ]
    max_distance: Annotated[Distance | None, Field(description="For requests that give none.")]
    time_factor: Annotated[
        Annotated[float, Field(ge=0.01, le=100)] | None,
        Field(description="Multiplies the router's seconds; 1 by default."),
    ]
    lookahead_seconds: Annotated[
        Annotated[float, Field(ge=0, le=LONGEST_LOOKAHEAD)] | None,
        Field(description="A busy server that should be free within this long may be given one next job."),
    ]


@with_config(STRICT)
class NewSession(SessionChange, total=False):
    """The fleet, the past requests and the settings from which a session is created."""

    servers: Annotated[list[NewServer], Field(fail_fast=True, description="The fleet. It may be empty.")]
    samples: Annotated[
        list[Sample],
        Field(
            fail_fast=True,
            description="Past requests, in the order in which they came. All have times, or none.",
        ),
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
    retention: Annotated[
        Annotated[int, Field(ge=1)] | None,
        Field(
            description="How many assignments, and how many events, are kept. Also the deduplication window."
        ),
    ]
    router: Annotated[
        Annotated[str, Field(max_length=128)] | None,
        Field(description="One of the service's routers, by name. Requests then go by road time."),
    ]
    time_zone: Annotated[
        TimeZone | None, Field(description="An IANA name, for times of day and weekdays; UTC by default.")
    ]
    manual_clock: Annotated[
        Time | None, Field(description="The session's clock starts here, and moves only when it is set.")
    ]


@with_config(STRICT)
class BatchRequest(TypedDict):
    """One request in a batch: where a server is needed, and which servers may be sent."""

    id: NotRequired[
        Annotated[Id | None, Field(description="Generated if left out. Give one to make retries safe.")]
    ]
    location: Location
    max_distance: NotRequired[Distance | None]
    max_eta: NotRequired[Annotated[SecondsOrZero | None, Field(description="Seconds.")]]
    tags: NotRequired[Annotated[Tags | None, Field(description="The server must have them all.")]]
    exclude: NotRequired[Excluded]
    server_id: NotRequired[Annotated[Id | None, Field(description="This server or none.")]]


@with_config(STRICT)
class NewRequest(BatchRequest):
    """Asks a session to send a server to a location now. Its filters say which servers may be sent."""

    session_id: Id


@with_config(STRICT)
class NewQuote(NewRequest, total=False):
    """Asks which servers a request could get, without reserving any."""

    limit: Annotated[Annotated[int, Field(ge=1, le=MOST_QUOTED)] | None, Field(description="5 by default.")]
    order: Annotated[
        Literal["policy", "nearest"] | None,
        Field(description="`policy`, the default, counts prices. `nearest` puts the soonest first."),
    ]


@with_config(STRICT)
class Batch(TypedDict):
    """Several requests to one session, which are decided in order or matched jointly."""

    session_id: Id
    requests: Annotated[list[BatchRequest], Field(max_length=MOST_IN_BATCH)]
    matching: NotRequired[Matching]


@with_config(STRICT)
class FleetUpdate(TypedDict):
    """Adds or updates many servers in one call."""

    servers: Annotated[list[ServerChange], Field(max_length=MOST_IN_UPDATE, fail_fast=True)]


@with_config(STRICT)
class Release(TypedDict):
    """Ends one of a server's jobs, and says where and how it ended."""

    request_id: Id
    location: NotRequired[
        Annotated[Location | None, Field(description="By default its last known location.")]
    ]
    outcome: NotRequired[Annotated[Outcome | None, Field(description="`completed` by default.")]]


@with_config(STRICT)
class ClockSetting(TypedDict):
    """The time to which a session's manual clock should move."""

    now: Time
