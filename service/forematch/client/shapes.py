"""What is sent and what comes back: the API's JSON as typed dictionaries. openapi.yaml explains them.

Rides and stops are in `ride_shapes.py`.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

Id = str | int
Location = dict[str, float] | list[float]
Policy = Literal["guided", "rs", "bbgn", "greedy"]
Reduction = Literal["auto", "exact", "fast"]
Replanning = Literal["background", "blocking"]
Time = datetime | float | str  # With a time zone, or Unix seconds, or RFC 3339. Answers give RFC 3339.
Matching = Literal["in_order", "joint"]
Outcome = Literal["completed", "declined", "cancelled"]
Effort = Literal["low", "normal", "high"]
MovesEffort = Literal["off", "low", "normal", "high"]
EtaSource = Literal["router", "speed"]
RefusalReason = Literal["all_busy", "out_of_range", "no_matching_tags", "all_excluded", "server_unavailable"]


class Bounds(TypedDict):
    """A box of locations, from its lowest corner to its highest."""

    min: Location
    max: Location


class RideRules(TypedDict, total=False):
    """How a session is to see its rides through. A rule that is None has its default."""

    round_seconds: float | None
    offer_seconds: float | None
    max_wait_seconds: float | None
    moves: MovesEffort | None


class SessionChange(TypedDict, total=False):
    """The keywords of `change_session`: the settings that can be changed while a session is in use."""

    rides: RideRules | None
    ttl_seconds: float | None
    max_location_age_seconds: float | None
    speed: float | None
    max_distance: float | None
    time_factor: float | None
    lookahead_seconds: float | None


class SessionOptions(SessionChange, total=False):
    """The settings that `create_session` takes as keywords, beside the fleet and the samples."""

    id: Id | None
    policy: Policy | None
    expected_requests: int | None
    seed: int | None
    height: int | None
    bounds: Bounds | None
    reduction: Reduction | None
    replanning: Replanning | None
    retention: int | None
    router: str | None
    time_zone: str | None
    manual_clock: Time | None


class TimedSample(TypedDict):
    """A past request with its time, from which the forecast learns how demand changes through the day."""

    location: Location
    time: Time


class NextFree(TypedDict):
    """Where and when a job should end. With a `request_id`, it is taken only while that job is open."""

    location: Location
    at: Time
    request_id: NotRequired[Id | None]


class _ServerState(TypedDict, total=False):
    """What may be said of a server both when it is added and when it is changed."""

    tags: Sequence[str] | None
    seats: int | None
    paused: bool | None
    reported_at: Time | None
    next_free: NextFree | None


class NewServer(_ServerState):
    """A server in the fleet with which a session starts."""

    id: Id
    location: Location


class ServerUpdate(_ServerState):
    """A change that adds or updates one server.

    What is left out stays as it is. A `next_free` of None clears it.
    """

    id: Id
    location: NotRequired[Location | None]


class Position(TypedDict):
    """A tracker's report of where one server is."""

    id: Id
    location: Location
    reported_at: NotRequired[Time | None]


class NewRequest(TypedDict):
    """One request in a batch: where a server is needed, and which servers may be sent."""

    id: NotRequired[Id | None]
    location: Location
    max_distance: NotRequired[float | None]
    tags: NotRequired[Sequence[str] | None]
    exclude: NotRequired[Sequence[Id] | None]
    server_id: NotRequired[Id | None]
    max_eta: NotRequired[float | None]


class Outcomes(TypedDict):
    """How many of a session's jobs have ended in each way."""

    completed: int
    declined: int
    cancelled: int


class RulesInForce(TypedDict):
    """How a session sees its rides through, with the defaults filled in."""

    round_seconds: float
    offer_seconds: float
    max_wait_seconds: float
    moves: MovesEffort


class RideCounts(TypedDict):
    """How many of a session's rides have each status."""

    scheduled: int
    waiting: int
    offered: int
    accepted: int
    aboard: int
    completed: int
    cancelled: int
    unserved: int


class Certificate(TypedDict):
    """An upper bound on a session's total distance, and how far the paper's guarantee applies to it."""

    bound: float
    credited: float
    allowance: float
    caveats: list[str]
    reduction_cost: float
    reduction_exact: bool
    walk_factor: int


class Session(TypedDict):
    """A fleet and its requests as the service describes them: the settings, the state and the totals."""

    id: str
    state: Literal["preparing", "ready", "failed"]
    progress: float
    error: dict[str, Any] | None
    created_at: str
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
    manual_clock: str | None
    lookahead_seconds: float
    rides: RulesInForce | None
    now: str | None
    timed_samples: bool
    space: Literal["geographic", "euclidean"] | None
    dimension: int | None
    samples: int
    servers: int
    free: int
    available: int
    assigned: int
    outcomes: Outcomes
    ride_counts: RideCounts
    total_distance: float
    certificate: Certificate | None
    guard_overrides: int
    replans: int
    last_event_id: int
    warnings: list[str]


class Assignment(TypedDict):
    """The server that was sent to a request, with its distance and ETA."""

    session_id: str
    request_id: str
    sequence: int
    server_id: str
    server_location: Location
    distance: float
    location: Location
    eta: float | None
    eta_source: EtaSource | None
    queued: bool


class ListedAssignment(Assignment):
    """An assignment in a session's history, with its time if the listing was `timed`."""

    assigned_at: NotRequired[str | None]


class Refusal(TypedDict):
    """A request that got nobody. The fields from `reason` on come only with `details`."""

    request_id: str
    location: Location
    refused_at: str
    served: bool
    reason: NotRequired[RefusalReason | None]
    tags: NotRequired[list[str] | None]
    max_distance: NotRequired[float | None]
    max_eta: NotRequired[float | None]
    server_id: NotRequired[str | None]
    exclude: NotRequired[list[str] | None]


class Quote(TypedDict):
    """A server that a request could get now. It is not reserved."""

    server_id: str
    server_location: Location
    distance: float
    eta: float | None
    eta_source: EtaSource | None
    queued: bool


class Server(TypedDict):
    """A member of the fleet as it stands: its place, its jobs and whether it can be sent."""

    id: str
    location: Location
    tags: list[str]
    seats: int
    status: Literal["free", "busy", "offline"]
    request_id: str | None
    next_request_id: str | None
    next_free: NextFree | None
    paused: bool
    stale: bool
    reported_at: str | None


class PricedServer(Server):
    """A server with the price that `guided` adds to its distance while it is free."""

    price: float | None


class FleetCounts(TypedDict):
    """How many servers an update added to the fleet, and how many it changed."""

    added: int
    updated: int


class SkippedPosition(TypedDict):
    """A report that a feed could not use: its place in the feed, and why."""

    index: int
    reason: Literal["unknown_server", "invalid", "outdated", "no_fix"]


class PositionCounts(TypedDict):
    """What became of a feed of positions: how many were used, and which were not."""

    updated: int
    skipped: list[SkippedPosition]


class Move(TypedDict):
    """Advice for an idle server to drive to where it is more likely to be needed."""

    server_id: str
    to: Location
    distance: float


class ChangedMoves(TypedDict):
    """The data of a `moves` event: the moves that are new or have a new `to`, and who should stop."""

    items: list[Move]
    ended: list[str]


class Demand(TypedDict):
    """How many requests the forecast expects around one place."""

    location: Location
    requests: float


Forecast = TypedDict("Forecast", {"from": str, "to": str, "items": list[Demand]})


class Cell(TypedDict):
    """A box in the tree that the paper's policies walk, for drawing it on a map."""

    depth: int
    stand_ins: int
    min: Location
    max: Location


class Distances(TypedDict):
    """The mean, percentiles and maximum of a session's pickup distances."""

    mean: float
    p50: float
    p90: float
    p95: float
    p99: float
    max: float


class Report(TypedDict):
    """How a session's total distance compares with the optimum in hindsight, and with `greedy`."""

    session_id: str
    assigned: int
    total_distance: float
    optimum: float | None
    ratio: float | None
    greedy_distance: float | None
    distances: Distances | None
    reasons: dict[str, str]


class Demo(TypedDict):
    """The ids of the demo's two sessions, which serve the same requests under different policies."""

    guided: str
    greedy: str


class Event(NamedTuple):
    """One change to a session, as its event stream tells it.

    `data` is an `Assignment` for the kind `assignment`, a `Server` for `server_*`, a `Ride` for `ride`,
    `Stops` for `stops`, `ChangedMoves` for `moves`, and the cause for `gap`.
    """

    id: int
    kind: str
    data: dict[str, Any]


class EventPage(NamedTuple):
    """Some events in order. Ask for those `after` this page next, and at once if there are `more`."""

    items: list[Event]
    after: int
    more: bool
