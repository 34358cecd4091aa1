"""The examples in the OpenAPI document. Sent in the document's order, the bodies make a working session."""

from typing import Any

from forematch.api import event_shapes, inputs, outputs, ride_inputs, ride_outputs

_SERVER_AT = {"lat": 40.75, "lon": -73.99}
_REQUEST_AT = {"lat": 40.752, "lon": -73.986}
_SAMPLE_AT = {"lat": 40.76, "lon": -73.98}
_OTHER_AT = {"lat": 40.77, "lon": -73.97}
_START = "2026-01-05T08:00:00+00:00"
_LATER = "2026-01-05T08:01:00+00:00"

BODIES: dict[type, dict[str, Any]] = {
    inputs.NewSession: {
        "id": "midtown",
        "servers": [
            {"id": "d1", "location": _SERVER_AT, "tags": ["xl"]},
            {"id": "d2", "location": _OTHER_AT},
            {"id": "d4", "location": {"lat": 40.775, "lon": -73.965}, "seats": 6},
        ],
        "samples": [{"location": _SAMPLE_AT, "time": "2026-01-04T08:10:00Z"}],
        "time_zone": "America/New_York",
        "manual_clock": _START,
    },
    inputs.NewQuote: {"session_id": "midtown", "location": _REQUEST_AT, "limit": 3},
    inputs.NewRequest: {"session_id": "midtown", "id": "r1", "location": _REQUEST_AT, "exclude": ["d2"]},
    inputs.Batch: {
        "session_id": "midtown",
        "requests": [{"id": "r2", "location": _SAMPLE_AT, "max_eta": 600}],
        "matching": "joint",
    },
    inputs.ServerUpdate: {"location": _SAMPLE_AT, "tags": ["xl"]},
    inputs.FleetUpdate: {"servers": [{"id": "d3", "location": _OTHER_AT}, {"id": "d2", "paused": True}]},
    inputs.Positions: {"positions": [{"id": "d1", "location": _SAMPLE_AT, "reported_at": _LATER}]},
    inputs.Release: {"request_id": "r1", "location": _OTHER_AT, "outcome": "completed"},
    inputs.ClockSetting: {"now": _LATER},
    inputs.SessionChange: {"rides": {"offer_seconds": 15}, "max_distance": 5000},
    ride_inputs.NewRide: {
        "id": "trip-81",
        "pickup": _REQUEST_AT,
        "dropoff": _SAMPLE_AT,
        "metadata": {"rider": "u42"},
    },
    ride_inputs.RideChange: {"server_id": "d4"},
    ride_inputs.DriverStep: {"server_id": "d4"},
    ride_inputs.DropoffStep: {"server_id": "d4", "location": _SAMPLE_AT},
}

_SESSION = {
    "id": "midtown",
    "state": "ready",
    "progress": 1.0,
    "error": None,
    "created_at": "2026-01-05T08:00:00+00:00",
    "policy": "guided",
    "expected_requests": 1,
    "seed": 7,
    "height": 0,
    "bounds": {"min": _SERVER_AT, "max": _OTHER_AT},
    "reduction": "auto",
    "replanning": "background",
    "ttl_seconds": None,
    "max_location_age_seconds": None,
    "retention": 100_000,
    "speed": 6.0,
    "max_distance": None,
    "router": None,
    "time_factor": 1.0,
    "time_zone": "America/New_York",
    "manual_clock": _START,
    "now": _START,
    "lookahead_seconds": 0.0,
    "timed_samples": True,
    "rides": None,
    "space": "geographic",
    "dimension": 2,
    "samples": 1,
    "servers": 2,
    "free": 1,
    "available": 1,
    "outcomes": {"completed": 0, "declined": 0, "cancelled": 0},
    "ride_counts": dict.fromkeys(ride_outputs.RideCounts.model_fields, 0),
    "assigned": 1,
    "total_distance": 403.7,
    "certificate": {
        "bound": 5563.1,
        "credited": 0.0,
        "allowance": 3145.1,
        "caveats": ["spare_servers"],
        "reduction_cost": 1394.9,
        "reduction_exact": True,
        "walk_factor": 1,
    },
    "guard_overrides": 0,
    "replans": 0,
    "last_event_id": 1,
    "warnings": [],
}
_QUOTE = {
    "server_id": "d1",
    "server_location": _SERVER_AT,
    "distance": 403.7,
    "eta": 67.3,
    "eta_source": "speed",
    "queued": False,
}
_ASSIGNMENT = {
    "session_id": "midtown",
    "request_id": "r1",
    "sequence": 1,
    **_QUOTE,
    "location": _REQUEST_AT,
}
_SERVER = {
    "id": "d1",
    "location": _SERVER_AT,
    "tags": ["xl"],
    "seats": 4,
    "status": "free",
    "request_id": None,
    "paused": False,
    "stale": False,
    "reported_at": _START,
    "next_free": None,
    "next_request_id": None,
}
_PRICED = _SERVER | {"price": 12.5}
_RIDE = {
    "id": "trip-81",
    "status": "offered",
    "version": 2,
    "pickup": _REQUEST_AT,
    "dropoff": _SAMPLE_AT,
    "pickup_at": None,
    "seats": 1,
    "tags": [],
    "exclude": [],
    "max_distance": None,
    "max_wait_seconds": 900.0,
    "metadata": {"rider": "u42"},
    "server_id": "d1",
    "request_id": "5c1f0e8a9b3d47e2a6c40b71",
    "passed_over": [],
    "reason": None,
    "offer_expires_at": "2026-01-05T08:01:20+00:00",
    "expected_pickup_at": "2026-01-05T08:02:07+00:00",
    "expected_dropoff_at": "2026-01-05T08:04:58+00:00",
    "booked_at": "2026-01-05T08:00:59+00:00",
    "offered_at": _LATER,
    "accepted_at": None,
    "picked_up_at": None,
    "ended_at": None,
}
_STOP = {"ride_id": "trip-81", "action": "pickup", "location": _REQUEST_AT, "expected_at": _LATER}


def _page(item: object) -> dict[str, Any]:
    return {"items": [item], "next_cursor": None}


ANSWERS: dict[type, dict[str, Any]] = {
    outputs.Session: _SESSION,
    outputs.Assignment: _ASSIGNMENT,
    outputs.BatchResults: {"results": [_ASSIGNMENT]},
    outputs.Server: _SERVER,
    outputs.PricedServer: _PRICED,
    outputs.FleetCounts: {"added": 1, "updated": 0},
    outputs.Quotes: {"items": [_QUOTE]},
    outputs.Tracked: {"updated": 498, "skipped": [{"index": 3, "reason": "unknown_server"}]},
    outputs.Moves: {"items": [{"server_id": "cab-7", "to": _OTHER_AT, "distance": 812.4}]},
    outputs.Forecast: {
        "from": _LATER,
        "to": "2026-01-05T08:26:00+00:00",
        "items": [{"location": _OTHER_AT, "requests": 2.4}],
    },
    outputs.Clock: {"now": _LATER},
    outputs.RefusalPage: _page(
        {"request_id": "r9", "location": _OTHER_AT, "refused_at": _LATER, "served": False}
    ),
    outputs.Report: {
        "session_id": "midtown",
        "assigned": 1,
        "total_distance": 403.7,
        "optimum": 403.7,
        "ratio": 1.0,
        "greedy_distance": 403.7,
        "distances": dict.fromkeys(("mean", "p50", "p90", "p95", "p99", "max"), 403.7),
        "reasons": {},
    },
    ride_outputs.Ride: _RIDE,
    outputs.RidePage: _page(_RIDE),
    outputs.Cancelled: {"id": "trip-82", "status": "cancelled"},
    ride_outputs.Stops: {"server_id": "d1", "stops": [_STOP]},
    event_shapes.EventPage: {"items": [{"id": 7, "type": "ride", "data": _RIDE}], "after": 7, "more": False},
    outputs.SessionPage: _page(_SESSION),
    outputs.AssignmentPage: _page(_ASSIGNMENT),
    outputs.ServerPage: _page(_PRICED),
    outputs.SamplePage: _page(_SAMPLE_AT),
    outputs.CellPage: _page({"depth": 0, "stand_ins": 1, "min": _SERVER_AT, "max": _OTHER_AT}),
    outputs.Demo: {"guided": "demo-3fa2-guided", "greedy": "demo-3fa2-greedy"},
    outputs.Health: {"status": "ok"},
}

MEMBERS: dict[str, dict[str, Any]] = {
    "no_server_available": {"reason": "all_busy", "request_id": "r1"},
    "invalid_input": {"errors": [{"pointer": "/location/lat", "detail": "Input should be a finite number"}]},
    "offer_withdrawn": {"ride": _RIDE},
    "wrong_status": {"ride": _RIDE},
    "store_unavailable": {"request_id": "r1"},
}
