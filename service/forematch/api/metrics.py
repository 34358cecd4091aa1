"""Prometheus metrics. With several workers, each writes to a shared folder and any of them sums it up."""

import os
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector, mark_process_dead

from forematch.dispatch.assign.answers import Answer
from forematch.dispatch.observer import Observer
from forematch.problems import Problem
from forematch.store.applier import Applied
from forematch.store.rides.codes import Figure, OfferOutcome, Status

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})

_registry = CollectorRegistry()
_latency = Histogram(
    "forematch_http_request_duration_seconds",
    "Time until an answer begins.",
    ["method", "route", "status"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
    registry=_registry,
)
_outcomes = Counter(
    "forematch_requests",
    "Requests by outcome: assigned, replayed, the reason that nobody was sent, or a problem's code.",
    ["outcome"],
    registry=_registry,
)
_pickups = Histogram(
    "forematch_pickup_distance",
    "Distance from each new assignment's server to its request: metres, or a Euclidean session's own units.",
    ["space"],
    buckets=(0.01, 0.1, 1, 10, 100, 250, 500, 1000, 2000, 5000, 10_000, 50_000),
    registry=_registry,
)
_overrides = Counter(
    "forematch_guard_overrides", "Times that the guard chose the paper's server instead.", registry=_registry
)
_searches = Counter(
    "forematch_searches",
    "Searches of a view that Redis judged: one for a request, and one more each time it was ranked again.",
    registry=_registry,
)
_view_loads = Counter("forematch_view_loads", "Times that a worker loaded a view.", registry=_registry)
_view_bytes = Gauge(
    "forematch_view_bytes", "Memory in views.", multiprocess_mode="livesum", registry=_registry
)
_plan_age = Histogram(
    "forematch_plan_age_seconds",
    "Age of the plan in force, at each script call on a guided session.",
    buckets=(0.1, 0.5, 1, 5, 15, 60, 300, 1800, 7200),
    registry=_registry,
)
_tables = Histogram(
    "forematch_router_call_seconds",
    "Calls to a router, by outcome: ok, timeout, unreachable or bad_answer.",
    ["router", "outcome"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5),
    registry=_registry,
)
_fallbacks = Counter(
    "forematch_router_fallbacks",
    "Assignments and quotes that had a router and went by speed, by reason.",
    ["router", "reason"],
    registry=_registry,
)
_rides = Counter("forematch_rides", "Rides that have entered each status.", ["status"], registry=_registry)
_offers = Counter(
    "forematch_offers",
    "Offers by outcome: accepted, declined, expired or withdrawn.",
    ["outcome"],
    registry=_registry,
)
_waits = Histogram(
    "forematch_ride_wait_seconds",
    "Time from a booking, or from its pickup_at, until the pickup.",
    buckets=(30, 60, 120, 180, 300, 450, 600, 900, 1800, 3600),
    registry=_registry,
)
_lateness = Histogram(
    "forematch_timer_lateness_seconds",
    "How long after its time each timer fired, in sessions that keep real time.",
    buckets=(0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
    registry=_registry,
)

# Finding a labelled series costs more than recording in it.
_latency_of = cache(_latency.labels)
_outcomes_of = cache(_outcomes.labels)
_pickups_of = cache(_pickups.labels)
_tables_of = cache(_tables.labels)
_rides_of = cache(_rides.labels)
_offers_of = cache(_offers.labels)


def observe_http(method: str, route: str, status: int, seconds: float) -> None:
    _latency_of(method if method in _METHODS else "other", route, status).observe(seconds)


def observe_answer(answer: Answer) -> None:
    if isinstance(answer, Problem):
        _outcomes_of(answer.members.get("reason", answer.code)).inc()
    elif answer.is_repeat:
        _outcomes_of("replayed").inc()
    else:
        _outcomes_of("assigned").inc()
        space = "geographic" if isinstance(answer.assignment["location"], dict) else "euclidean"
        _pickups_of(space).observe(answer.assignment["distance"])


def _observe_ride_figure(figure: Figure, value: float) -> None:
    match figure:
        case Figure.STATUS:
            _rides_of(Status(int(value)).name.lower()).inc()
        case Figure.OFFER:
            _offers_of(OfferOutcome(int(value)).name.lower()).inc()
        case Figure.WAIT_MS:
            _waits.observe(value / 1000)
        case Figure.LATENESS_MS:
            _lateness.observe(value / 1000)


class Metrics(Observer):
    """Records what dispatch tells of its work."""

    def on_call(self, applied: Applied, searches: int) -> None:
        if applied.overrides:
            _overrides.inc(applied.overrides)
        if searches:
            _searches.inc(searches)
        if applied.outcomes and applied.plan_age_ms >= 0:
            _plan_age.observe(applied.plan_age_ms / 1000)
        if applied.ride_news:
            for figure, value in applied.ride_news.figures():
                _observe_ride_figure(figure, value)

    def on_views(self, loads: int, nbytes: int) -> None:
        _view_loads.inc(loads)
        _view_bytes.set(nbytes)

    def on_table(self, router: str, outcome: str, seconds: float) -> None:
        _tables_of(router, outcome).observe(seconds)

    def on_fallback(self, router: str, reason: str) -> None:
        _fallbacks.labels(router, reason).inc()


def forget_worker(pid: int | None) -> None:
    """Its counts stay, and its gauges go."""
    mark_process_dead(pid)  # type: ignore[no-untyped-call]


def exposition() -> bytes:
    if FOLDER_VARIABLE not in os.environ:
        return generate_latest(_registry)
    combined = CollectorRegistry()
    MultiProcessCollector(combined)  # type: ignore[no-untyped-call]
    return generate_latest(combined)
