"""What the service answers, for the OpenAPI document. The tests hold real answers to these."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field, RootModel

from forematch.api.fields import Location
from forematch.api.inputs import Bounds, Policy, Reduction, Replanning
from forematch.api.ride_outputs import CancelledId, Ride, RideCounts, RulesInForce

RefusalReason = Literal["all_busy", "out_of_range", "no_matching_tags", "all_excluded", "server_unavailable"]


class FieldError(BaseModel):
    """Points at one bad part of the input, and says what is wrong with it."""

    pointer: str = Field(
        description="A JSON Pointer into the body, or /query/NAME, /path/NAME or /header/NAME."
    )
    detail: str


class Problem(BaseModel):
    """Why a call failed, in the form of RFC 9457. `code` is stable; `detail` is for people."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[FieldError] = []
    reason: RefusalReason | None = None
    request_id: str | None = Field(None, description="The id with which to retry.")
    request_ids: list[str] = Field([], description="The ids with which to retry a batch.")
    ride_id: str | None = Field(None, description="The id with which to retry a booking.")
    ride: Ride | None = Field(None, description="The ride that a call did not fit, as it stands.")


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
    """An upper bound on a session's total distance, and how far the paper's guarantee applies to it."""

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
    """A fleet and its requests as they stand: the settings, the state and the totals so far."""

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
    rides: RulesInForce | None = Field(description="If null, it takes rides by the defaults, with no moves.")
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
    ride_counts: RideCounts
    total_distance: float
    certificate: Certificate | None = Field(description="Null for `greedy`.")
    guard_overrides: int
    replans: int
    last_event_id: int
    warnings: list[str]


class Quote(BaseModel):
    """A server that a request could get now. It is not reserved."""

    server_id: str
    server_location: Location = Field(description="From which it sets off.")
    distance: float = Field(description="The straight line.")
    eta: float | None = Field(description="Seconds until it arrives. Null in a session with no speed.")
    eta_source: Literal["router", "speed"] | None
    queued: bool = Field(description="Whether it has a job to finish first, which `eta` includes.")


class Quotes(BaseModel):
    """The servers that a request could get now, best first."""

    items: list[Quote]


class Assignment(Quote):
    """The server that was sent to a request, with its distance and ETA."""

    session_id: str
    request_id: str
    sequence: int
    location: Location = Field(description="The request's.")


class ListedAssignment(Assignment):
    """An assignment in a session's history, with its time if that was asked for."""

    assigned_at: datetime | None = Field(
        None, description="Only with `timed`. By the session's clock; null if an earlier release made it."
    )


class Refusal(BaseModel):
    """A request that got nobody.

    The fields from `reason` on come only with `details`. They are those of its latest try, and are all null
    if an earlier release refused it.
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
    """An assignment or a problem for each request of a batch, in the order sent."""

    results: list[Assignment | Problem]


class JobEnd(BaseModel):
    """Where and when a busy server is expected to be free."""

    location: Location
    at: datetime


class Server(BaseModel):
    """A member of the fleet as it stands: its place, its jobs and whether it can be sent."""

    id: str
    location: Location
    tags: list[str]
    seats: int
    status: Literal["free", "busy", "offline"] = Field(description="Only releases and events show `offline`.")
    request_id: str | None = Field(description="Its open job.")
    paused: bool
    stale: bool = Field(description="Whether `reported_at` is past the session's `max_location_age_seconds`.")
    reported_at: datetime | None = Field(description="Null only for a server that has been forgotten.")
    next_free: JobEnd | None = Field(description="Where and when its open job should end.")
    next_request_id: str | None = Field(description="The job that opens when that one is released.")


class PricedServer(Server):
    """A server with the price that `guided` adds to its distance while it is free."""

    price: float | None = Field(description="What `guided` adds to a free server's distance; otherwise null.")


class FleetCounts(BaseModel):
    """How many servers an update added to the fleet, and how many it changed."""

    added: int
    updated: int


class Skipped(BaseModel):
    """A report that a feed could not use: its index in the feed, counting from 0, and why."""

    index: int
    reason: Literal["unknown_server", "invalid", "outdated", "no_fix"]


class Tracked(BaseModel):
    """What became of a feed of positions: how many were used, and which were not."""

    updated: int
    skipped: list[Skipped]


class Move(BaseModel):
    """Advice for an idle server to drive to where it is more likely to be needed."""

    server_id: str
    to: Location = Field(description="A place where a rider has been.")
    distance: float = Field(description="In a straight line.")


class Moves(BaseModel):
    """Where idle servers should drive now."""

    items: list[Move]


class ExpectedRequests(BaseModel):
    """How much demand the forecast expects around one place."""

    location: Location
    requests: float = Field(description="How many should come from around there.")


class Forecast(BaseModel, serialize_by_alias=True):
    """Where requests are expected between two times."""

    start: datetime = Field(alias="from")
    to: datetime
    items: list[ExpectedRequests]


class Clock(BaseModel):
    """The time at which a session's manual clock stands."""

    now: datetime


class Cell(BaseModel):
    """A box in the tree that the paper's policies walk, for drawing it on a map."""

    depth: int
    stand_ins: int = Field(description="How many it held at first.")
    min: Location
    max: Location


class Distances(BaseModel):
    """The mean, percentiles and maximum of the pickup distances, over the assignments within retention."""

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
    """How a session's total distance compares with the optimum in hindsight, and with `greedy`."""

    session_id: str
    assigned: int
    total_distance: float
    optimum: float | None = Field(description="The least total for these requests, in hindsight.")
    ratio: float | None
    greedy_distance: float | None = Field(description="What the nearest free server would have cost.")
    distances: Distances | None
    reasons: dict[str, Reason] = Field(description="For each field that is null, why.")


class Page(BaseModel):
    """One part of a long list, with the cursor that leads to the next."""

    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")


class SessionPage(Page):
    """One page of the sessions that the service holds."""

    items: list[Session]


class AssignmentPage(Page):
    """One page of the assignments that a session has made and still keeps."""

    items: list[ListedAssignment]


class RefusalPage(Page):
    """One page of the requests that got nobody, newest first."""

    items: list[Refusal]


class RidePage(Page):
    """One page of a session's rides, in the order of their booking."""

    items: list[Ride]


class Cancelled(RootModel[Ride | CancelledId]):
    """The ride that was cancelled, or only its id if it has not been booked."""


class ServerPage(Page):
    """One page of a session's fleet."""

    items: list[PricedServer]


class SamplePage(Page):
    """One page of the past requests with which a session was created."""

    items: list[Location]


class CellPage(Page):
    """One page of the boxes in a session's tree."""

    items: list[Cell]


class Demo(BaseModel):
    """The ids of the demo's two sessions, which serve the same requests under different policies."""

    guided: str
    greedy: str


class Health(BaseModel):
    """The answer to a health check that passed."""

    status: Literal["ok"]
