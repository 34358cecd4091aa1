"""What the service answers, for the OpenAPI document. The tests hold real answers to these."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from forematch.api.fields import Location
from forematch.api.inputs import Bounds, Policy, Reduction, Replanning

RefusalReason = Literal["all_busy", "out_of_range", "no_matching_tags", "all_excluded", "server_unavailable"]


class FieldError(BaseModel):
    pointer: str = Field(
        description="A JSON Pointer into the body, or /query/NAME, /path/NAME or /header/NAME."
    )
    detail: str


class Problem(BaseModel):
    """RFC 9457. `code` is stable; `detail` is for people."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[FieldError] = []
    reason: RefusalReason | None = None
    request_id: str | None = Field(None, description="The id with which to retry.")
    request_ids: list[str] = Field([], description="The ids with which to retry a batch.")


Caveat = Literal[
    "spare_servers",
    "no_samples",
    "repeated_samples",
    "inexact_reduction",
    "custom_tree",
    "outside_box",
    "wide_area",
    "fleet_changed",
    "filters_used",
]


class Certificate(BaseModel):
    bound: float = Field(description="`total_distance` never exceeds this.")
    credited: float = Field(
        description="What was added to `bound` for requests outside the paper's model. 0 does not mean that "
        "the paper's ratio applies: see `caveats`."
    )
    allowance: float = Field(
        description="A fixed slack in `bound`: the diameter of the tree's cube for `guided`, and 0 for `rs`, "
        "`bbgn` and sessions stored by earlier releases."
    )
    caveats: list[Caveat] = Field(
        description="The paper's assumptions that this session does not meet. `bound` holds regardless. With "
        "none, the paper bounds its expected final value, if every server is used and requests are "
        "independent, smooth and distributed as the samples are, which no service can check. "
        "In two dimensions its ratio to the optimum grows with the fleet, and BBGN is a reconstruction."
    )
    reduction_cost: float
    reduction_exact: bool
    walk_factor: int = Field(
        description="How many times the walk's cost counts in `bound`: 1, or 3 for `guided` with no samples."
    )


class Outcomes(BaseModel):
    """How many jobs have ended in each way."""

    completed: int
    declined: int
    cancelled: int


class Session(BaseModel):
    id: str
    state: Literal["preparing", "ready", "failed"]
    progress: float = Field(description="From 0 to 1.")
    error: Problem | None = Field(description="Why it failed.")
    created_at: datetime
    policy: Policy
    expected_requests: int
    seed: int
    height: int | None
    bounds: Bounds | None
    reduction: Reduction
    replanning: Replanning
    ttl_seconds: float | None
    max_location_age_seconds: float | None
    retention: int
    speed: float | None
    max_distance: float | None
    router: str | None
    time_factor: float
    time_zone: str
    manual_clock: datetime | None = Field(description="Where a manual clock started.")
    now: datetime | None = Field(description="Where a manual clock stands.")
    lookahead_seconds: float
    timed_samples: bool
    space: Literal["geographic", "euclidean"] | None = Field(
        description="Null until it is ready and has a location."
    )
    dimension: int | None
    samples: int
    servers: int = Field(description="Online, free or busy.")
    free: int = Field(description="With no job, paused and stale ones included.")
    available: int = Field(description="How many servers a request could get now.")
    assigned: int = Field(description="Requests so far.")
    outcomes: Outcomes
    total_distance: float
    certificate: Certificate | None = Field(description="Null for `greedy`.")
    guard_overrides: int
    replans: int
    last_event_id: int
    warnings: list[str]


class Quote(BaseModel):
    server_id: str
    server_location: Location = Field(description="From which it sets off.")
    distance: float = Field(description="The straight line.")
    eta: float | None = Field(description="Seconds until it arrives. Null in a session with no speed.")
    eta_source: Literal["router", "speed"] | None
    queued: bool = Field(description="Whether it has a job to finish first, which `eta` includes.")


class Quotes(BaseModel):
    items: list[Quote]


class Assignment(Quote):
    session_id: str
    request_id: str
    sequence: int
    location: Location = Field(description="The request's.")


class ListedAssignment(Assignment):
    assigned_at: datetime | None = Field(
        None, description="Only with `timed`. By the session's clock; null if an earlier release made it."
    )


class Refusal(BaseModel):
    """A request that got nobody. The fields from `reason` on come only with `details`. They are those of its
    latest try, and are all null if an earlier release refused it.
    """

    request_id: str
    location: Location = Field(description="That of its latest try.")
    refused_at: datetime = Field(description="When it first got nobody.")
    served: bool = Field(description="Whether a later try got a server.")
    reason: RefusalReason | None = None
    tags: list[str] | None = None
    max_distance: float | None = None
    max_eta: float | None = None
    server_id: str | None = None
    exclude: list[str] | None = Field(None, description="Null if the ids took more than some 4 KB.")


class BatchResults(BaseModel):
    results: list[Assignment | Problem]


class JobEnd(BaseModel):
    location: Location
    at: datetime


class Server(BaseModel):
    id: str
    location: Location
    tags: list[str]
    status: Literal["free", "busy", "offline"] = Field(description="Only releases and events show `offline`.")
    request_id: str | None = Field(description="Its open job.")
    paused: bool
    stale: bool = Field(description="Whether `reported_at` is past the session's `max_location_age_seconds`.")
    reported_at: datetime | None = Field(description="Null only for a server that has been forgotten.")
    next_free: JobEnd | None = Field(description="Where and when its open job should end.")
    next_request_id: str | None = Field(description="The job that opens when that one is released.")


class PricedServer(Server):
    price: float | None = Field(description="What `guided` adds to a free server's distance; otherwise null.")


class FleetCounts(BaseModel):
    added: int
    updated: int


class Skipped(BaseModel):
    index: int
    reason: Literal["unknown_server", "invalid", "outdated", "no_fix"]


class Tracked(BaseModel):
    updated: int
    skipped: list[Skipped]


class Move(BaseModel):
    server_id: str
    to: Location = Field(description="A place where a rider has been.")
    distance: float = Field(description="In a straight line.")


class Moves(BaseModel):
    items: list[Move]


class ExpectedRequests(BaseModel):
    location: Location
    requests: float = Field(description="How many should come from around there.")


class Forecast(BaseModel, serialize_by_alias=True):
    start: datetime = Field(alias="from")
    to: datetime
    items: list[ExpectedRequests]


class Clock(BaseModel):
    now: datetime


class Cell(BaseModel):
    depth: int
    stand_ins: int = Field(description="How many it held at first.")
    min: Location
    max: Location


class Distances(BaseModel):
    """Of the assignments within retention."""

    mean: float
    p50: float
    p90: float
    p95: float
    p99: float
    max: float


Reason = Literal[
    "no_requests", "fleet_changed", "filters_used", "past_retention", "too_many_requests", "zero_optimum"
]


class Report(BaseModel):
    session_id: str
    assigned: int
    total_distance: float
    optimum: float | None = Field(description="The least total for these requests, in hindsight.")
    ratio: float | None
    greedy_distance: float | None = Field(description="What the nearest free server would have cost.")
    distances: Distances | None
    reasons: dict[str, Reason] = Field(description="For each field that is null, why.")


class Page(BaseModel):
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")


class SessionPage(Page):
    items: list[Session]


class AssignmentPage(Page):
    items: list[ListedAssignment]


class RefusalPage(Page):
    items: list[Refusal]


class ServerPage(Page):
    items: list[PricedServer]


class SamplePage(Page):
    items: list[Location]


class CellPage(Page):
    items: list[Cell]


class Demo(BaseModel):
    """The id of each policy's session."""

    guided: str
    greedy: str


class Health(BaseModel):
    status: Literal["ok"]
