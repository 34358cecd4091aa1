"""Turns the body of a creation into a spec: checked as a whole, with every default settled."""

import hashlib
import json
import math
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forematch.dispatch.checks import check_form, check_servers
from forematch.dispatch.sessions.options import check_speed, with_rides
from forematch.dispatch.sessions.outliers import outlier_warnings
from forematch.matching.frame import bounding_box, centred, find_outliers
from forematch.matching.spaces import Floats, Space
from forematch.matching.tree import Walk, default_height, walk_of
from forematch.problems import invalid, past_limit
from forematch.settings import Settings
from forematch.store import records
from forematch.store.reader import LATER_OPTIONS, Json
from forematch.store.records import Location
from forematch.store.state import UNKNOWN_FORM

MOST_EXACT_BY_DEFAULT = 5000  # Stand-ins.
MOST_TREE_NODES = 5_000_000
SIGNS_OF_A_LIVE_FLEET = ("timed_samples", "lookahead_seconds", "manual_clock", "rides")
DEFAULTS = {"policy": "guided", "reduction": "auto", "replanning": "background"}


class Servers(NamedTuple):
    """A new session's fleet, with one item for each server."""

    ids: list[str]
    locations: Floats
    tags: list[bytes]
    paused: list[bool]
    reported_at: Floats  # Unix seconds, or infinity where no time was given.


class Samples(NamedTuple):
    """A new session's past requests."""

    locations: Floats
    times: Floats  # Unix seconds. It is empty if they have none.


@dataclass(frozen=True)
class Spec:
    """All that a session is built from."""

    id: str
    id_was_given: bool
    fingerprint: str  # It tells a repeat of the creation from another body under the same id.
    description: Json  # The options in force, as the API shows them.
    form: int
    walk: Walk | None
    box: Floats | None  # The tree's lowest and highest corners. None if there is no location at all.
    servers: Servers
    samples: Samples
    manual_clock: float | None  # Where it starts, in Unix seconds.

    @property
    def space(self) -> Space:
        space = records.space_of(self.form)
        return space if self.box is None else centred(space, self.box)

    @property
    def is_reduction_exact(self) -> bool:
        if self.description["reduction"] == "auto":
            return bool(self.description["expected_requests"] <= MOST_EXACT_BY_DEFAULT)
        return bool(self.description["reduction"] == "exact")


def _array(locations: Iterable[Location], form: int) -> Floats:
    rows = [records.coordinates(location) for location in locations]
    # Adding zero turns -0.0 into 0.0, so that equal locations have equal bytes.
    return np.array(rows, dtype=np.float64).reshape(-1, records.space_of(form).dimension) + 0.0


def _has_time(sample: Any) -> bool:
    return isinstance(sample, dict) and "time" in sample


def _first_form(servers: Sequence[Any], samples: Sequence[Any], bounds: Mapping[str, Location] | None) -> int:
    if servers:
        return records.form_of(servers[0]["location"])
    if samples:
        return records.form_of(samples[0]["location"] if _has_time(samples[0]) else samples[0])
    return records.form_of(bounds["min"]) if bounds else UNKNOWN_FORM


def _check_times(samples: Sequence[Any]) -> None:
    have_times = list(map(_has_time, samples))
    if any(have_times) and not all(have_times):
        first_unlike = have_times.index(not have_times[0])
        raise invalid(f"/samples/{first_unlike}", "Give every sample a time, or none")


def _read_samples(samples: Sequence[Any], form: int) -> Samples:
    if not samples or not _has_time(samples[0]):
        check_form(samples, form, "/samples/{}")
        return Samples(_array(samples, form), np.zeros(0))
    locations = [sample["location"] for sample in samples]
    check_form(locations, form, "/samples/{}/location")
    return Samples(_array(locations, form), np.array([sample["time"] for sample in samples]))


def _seats_and_tags(server: Mapping[str, Any]) -> bytes:
    seats = records.pack_seats(server.get("seats"), records.USUAL_SEATS)
    return seats + records.pack_tags(server.get("tags"))


def _read_servers(servers: Sequence[Mapping[str, Any]], form: int) -> Servers:
    times = (server.get("reported_at") for server in servers)
    return Servers(
        ids=[server["id"] for server in servers],
        locations=_array((server["location"] for server in servers), form),
        tags=[_seats_and_tags(server) for server in servers],
        paused=[bool(server.get("paused")) for server in servers],
        reported_at=np.array([math.inf if time is None else time for time in times]),
    )


def _read_bounds(bounds: Mapping[str, Location], form: int) -> Floats:
    for corner in ("min", "max"):
        check_form([bounds[corner]], form, f"/bounds/{corner}")
    box = _array([bounds["min"], bounds["max"]], form)
    ordered_axes = 1 if form == records.EARTH_FORM else form  # Longitudes may wrap around.
    if (box[0] > box[1])[:ordered_axes].any():
        raise invalid("/bounds", "min must not exceed max")
    return box


def _describe(
    given: Json, form: int, box: Floats | None, servers: Servers, samples: Samples, settings: Settings
) -> Json:
    """The options in force. `given` has those that the body gave, and DEFAULTS."""
    dimension = records.space_of(form).dimension
    walk = walk_of(given["policy"], dimension)
    expected = given.get("expected_requests", len(samples.locations) or len(servers.ids))
    stand_ins = min(expected, len(servers.ids))
    bounds = None
    if box is not None:
        lowest, highest = box.tolist()
        bounds = {"min": records.as_location(form, lowest), "max": records.as_location(form, highest)}
    start = given.get("manual_clock")
    return {
        "policy": given["policy"],
        "expected_requests": stand_ins,
        "seed": given.get("seed", secrets.randbelow(2**31)),
        "height": given.get("height", default_height(walk, stand_ins, dimension)) if walk else None,
        "bounds": bounds,
        "reduction": given["reduction"],
        "replanning": given["replanning"],
        "ttl_seconds": given.get("ttl_seconds"),
        "max_location_age_seconds": given.get("max_location_age_seconds"),
        "retention": given.get("retention", settings.retention),
        **{name: given.get(name, usual) for name, usual in LATER_OPTIONS.items()},
        "manual_clock": None if start is None else records.show_time(1000 * start),
        "rides": None,
        "timed_samples": len(samples.times) > 0,
        "samples": len(samples.locations),
        "servers": len(servers.ids),
    }


def _fingerprint(given: Json, form: int, servers: Servers, samples: Samples) -> str:
    """Stored sessions have these, so a body's fingerprint must stay the same from release to release."""
    locations = np.concatenate([servers.locations, samples.locations])
    digest = hashlib.sha256(json.dumps([given, form, servers.ids], sort_keys=True).encode())
    digest.update(b"\0".join(servers.tags) + locations.astype("<f8").tobytes())
    if len(samples.times) or any(servers.paused) or (servers.reported_at < math.inf).any():
        digest.update(
            np.concatenate([samples.times, servers.reported_at, servers.paused]).astype("<f8").tobytes()
        )
    return digest.hexdigest()


def _check_options(options: Json, form: int, settings: Settings) -> None:
    is_flat = form not in (records.EARTH_FORM, UNKNOWN_FORM)
    if options["router"] is not None:
        if options["router"] not in settings.routers:
            known = ", ".join(settings.routers) or "none"
            detail = f"There is no router of this name. The service has {known} (FOREMATCH_ROUTERS)"
            raise invalid("/router", detail)
        if is_flat:
            raise invalid("/router", 'A router needs locations that are {"lat", "lon"}')
    check_speed(options, form)


def _check_limits(spec: Spec, settings: Settings) -> None:
    options = spec.description
    servers = options["servers"]
    capacity, setting = settings.capacity(spec.form)
    if servers > capacity:
        where = "" if setting == "max_servers" else f" in {spec.form} dimensions"
        raise past_limit("/servers", f"There are {servers:,} servers{where}", setting, capacity)

    samples = options["samples"]
    if samples > settings.max_samples:
        raise past_limit("/samples", f"There are {samples:,} samples", "max_samples", settings.max_samples)

    retention = options["retention"]
    if retention > settings.max_retention:
        raise past_limit("/retention", f"Retention is {retention:,}", "max_retention", settings.max_retention)

    stand_ins = options["expected_requests"]
    if spec.walk and samples and options["reduction"] == "exact" and stand_ins > settings.max_exact:
        what = f"An exact reduction of {stand_ins:,} stand-ins was asked for (auto and fast take any number)"
        raise past_limit("/reduction", what, "max_exact", settings.max_exact)
    if options["height"] and stand_ins * options["height"] > MOST_TREE_NODES:
        detail = f"height × expected_requests may be at most {MOST_TREE_NODES:,}"
        raise invalid("/height", detail, "limit_exceeded")


def make_spec(body: Mapping[str, Any], settings: Settings) -> Spec:
    """`body` has passed the API's schema, which checks each field alone."""
    given: Json = DEFAULTS | {name: value for name, value in body.items() if value is not None}
    given_servers = given.pop("servers", [])
    given_samples = given.pop("samples", [])
    _check_times(given_samples)
    check_servers(given_servers, settings)
    form = _first_form(given_servers, given_samples, given.get("bounds"))
    samples = _read_samples(given_samples, form)
    servers = _read_servers(given_servers, form)

    space = records.space_of(form)
    locations = np.concatenate([servers.locations, samples.locations])
    are_far = find_outliers(space, locations)
    box = None
    if "bounds" in given:
        box = _read_bounds(given["bounds"], form)
    elif len(locations):
        box = bounding_box(space, locations[~are_far])

    description = with_rides(_describe(given, form, box, servers, samples, settings), given)
    description["warnings"] = outlier_warnings(servers.ids, locations, are_far)
    if given.get("expected_requests", 0) > len(servers.ids):
        capped = f"expected_requests was capped at the number of servers, {len(servers.ids):,}."
        description["warnings"].append(capped)
    # Whether servers can be expected to come back before any has. The API does not show this.
    has_signs_of_life = any(description[name] for name in SIGNS_OF_A_LIVE_FLEET)
    description["running"] = has_signs_of_life and "expected_requests" not in given
    _check_options(description, form, settings)

    spec = Spec(
        id=given.get("id") or secrets.token_hex(8),
        id_was_given="id" in given,
        fingerprint=_fingerprint(given, form, servers, samples),
        description=description,
        form=form,
        walk=walk_of(given["policy"], space.dimension),
        box=box,
        servers=servers,
        samples=samples,
        manual_clock=given.get("manual_clock"),
    )
    _check_limits(spec, settings)
    return spec
