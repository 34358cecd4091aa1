"""Turns a request to create a session into a draft: checked as a whole, with every default settled."""

import hashlib
import json
import math
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from forematch.matching.frame import bounding_box, centred, find_outliers
from forematch.matching.spaces import Floats, Space
from forematch.matching.tree import Walk, default_height, walk_of
from forematch.problems import invalid, past_limit
from forematch.settings import Settings
from forematch.store import records
from forematch.store.reader import LATER_OPTIONS
from forematch.store.records import Location
from forematch.store.state import UNKNOWN_FORM

AUTO_EXACT_LIMIT = 5000
MOST_TREE_NODES = 5_000_000
NAMED_OUTLIERS = 10
SIGNS_OF_A_LIVE_FLEET = ("timed_samples", "lookahead_seconds", "manual_clock")
DEFAULTS = {"policy": "guided", "reduction": "auto", "replanning": "background"}


@dataclass(frozen=True)
class Draft:
    id: str
    fingerprint: str
    description: dict[str, Any]  # The options in force, as the API shows them.
    form: int
    walk: Walk | None
    box: Floats | None
    ids: list[str]
    locations: Floats
    tags: list[bytes]
    paused: list[bool]
    reported: Floats  # Infinite where no time was given. Times are Unix seconds.
    samples: Floats
    sample_times: Floats
    manual_clock: float | None
    id_was_given: bool

    @property
    def space(self) -> Space:
        space = records.space_of(self.form)
        return space if self.box is None else centred(space, self.box)

    @property
    def exact(self) -> bool:
        choice, count = self.description["reduction"], self.description["expected_requests"]
        return bool(choice == "exact" or (choice == "auto" and count <= AUTO_EXACT_LIMIT))


def check_form(locations: Iterable[Location], form: int, pointer: str) -> None:
    """`pointer` has {} where the location's index goes."""
    for index, location in enumerate(locations):
        if (own := records.form_of(location)) != form:
            found, wanted = records.describe_form(own), records.describe_form(form)
            raise invalid(pointer.format(index), f"This is {found}, but the first location is {wanted}")


def check_tags(tags: Sequence[str] | None, pointer: str, settings: Settings) -> None:
    if tags and len(tags) > settings.max_tags:
        raise past_limit(pointer, f"There are {len(tags):,} tags", "max_tags", settings.max_tags)


def locations_in(servers: Sequence[Mapping[str, Any]], pointer: str) -> Iterator[tuple[Location, str]]:
    """Every location in some servers, with its pointer. `pointer` has {} where a server's index goes."""
    for index, server in enumerate(servers):
        if server.get("location"):
            yield server["location"], pointer.format(index) + "/location"
        if server.get("next_free"):
            yield server["next_free"]["location"], pointer.format(index) + "/next_free/location"


def check_one_form(servers: Sequence[Mapping[str, Any]], pointer: str) -> None:
    parts = (*servers, *(server["next_free"] for server in servers if server.get("next_free")))
    forms = {records.form_of(part["location"]) for part in parts if part.get("location")}
    if len(forms) > 1:
        form = records.form_of(next(locations_in(servers, pointer))[0])
        for location, own in locations_in(servers, pointer):
            check_form([location], form, own)


def check_servers(servers: Sequence[Mapping[str, Any]], settings: Settings) -> None:
    first: dict[str, int] = {}
    for index, server in enumerate(servers):
        if (earlier := first.setdefault(server["id"], index)) != index:
            detail = f"The server id {server['id']!r} is a duplicate of /servers/{earlier}/id"
            raise invalid(f"/servers/{index}/id", detail)
        if "tags" in server:
            check_tags(server["tags"], f"/servers/{index}/tags", settings)
    check_one_form(servers, "/servers/{}")


def _split_samples(samples: Sequence[Any]) -> tuple[Sequence[Location], Floats]:
    """Their locations, and their times if they have them."""
    timed = [isinstance(sample, dict) and "time" in sample for sample in samples]
    if not any(timed):
        return samples, np.zeros(0)
    if not all(timed):
        raise invalid(f"/samples/{timed.index(not timed[0])}", "Give every sample a time, or none")
    return [sample["location"] for sample in samples], np.array([sample["time"] for sample in samples])


def _check_options(options: Mapping[str, Any], form: int, settings: Settings) -> None:
    if (router := options["router"]) is not None:
        if router not in settings.routers:
            known = ", ".join(settings.routers) or "none"
            raise invalid(
                "/router", f"There is no router of this name. The service has {known} (FOREMATCH_ROUTERS)"
            )
        if form > 0:
            raise invalid("/router", 'A router needs locations that are {"lat", "lon"}')
    if options["lookahead_seconds"] and form > 0 and not options["speed"]:
        raise invalid("/lookahead_seconds", "Looking ahead needs a speed, to weigh a wait against a distance")


def _array(locations: Iterable[Location], form: int) -> Floats:
    rows = [records.coordinates(location) for location in locations]
    return np.array(rows, dtype=np.float64).reshape(-1, records.space_of(form).dimension) + 0.0


def _given_box(bounds: Mapping[str, Location], form: int) -> Floats:
    for corner in ("min", "max"):
        check_form([bounds[corner]], form, f"/bounds/{corner}")
    box = _array([bounds["min"], bounds["max"]], form)
    if (box[0] > box[1])[: form or 1].any():  # Longitudes may wrap around.
        raise invalid("/bounds", "min must not exceed max")
    return box


def _outlier_warnings(far: Sequence[bool], ids: list[str], everything: Floats) -> list[str]:
    warnings = []
    rows = np.flatnonzero(far)
    for noun, group in (("server", rows[rows < len(ids)]), ("sample", rows[rows >= len(ids)])):
        named = [
            f"{ids[row] if noun == 'server' else f'/samples/{row - len(ids)}'} at "
            f"({', '.join(f'{value:g}' for value in everything[row])})"
            for row in group[:NAMED_OUTLIERS]
        ]
        if named:
            more = f", and {len(group) - len(named):,} more" if len(group) > len(named) else ""
            subject = f"1 {noun} is an outlier" if len(group) == 1 else f"{len(group):,} {noun}s are outliers"
            warnings.append(f"{subject}, far from the rest: {', '.join(named)}{more}.")
    return warnings


def _check_limits(draft: Draft, settings: Settings) -> None:
    options, servers, samples = draft.description, len(draft.ids), len(draft.samples)
    count, height, retention = options["expected_requests"], options["height"], options["retention"]
    capacity, setting = settings.capacity(draft.form)
    if servers > capacity:
        where = f" in {draft.form} dimensions" * (setting != "max_servers")
        raise past_limit("/servers", f"There are {servers:,} servers{where}", setting, capacity)
    if samples > settings.max_samples:
        raise past_limit("/samples", f"There are {samples:,} samples", "max_samples", settings.max_samples)
    if retention > settings.max_retention:
        raise past_limit("/retention", f"Retention is {retention:,}", "max_retention", settings.max_retention)
    if draft.walk and samples and options["reduction"] == "exact" and count > settings.max_exact:
        what = f"An exact reduction of {count:,} stand-ins was asked for (auto and fast take any number)"
        raise past_limit("/reduction", what, "max_exact", settings.max_exact)
    if height and count * height > MOST_TREE_NODES:
        detail = f"height × expected_requests may be at most {MOST_TREE_NODES:,}"
        raise invalid("/height", detail, "limit_exceeded")


def make_draft(body: Mapping[str, Any], settings: Settings) -> Draft:
    """`body` has passed the API's schema, which checks each field alone."""
    given = DEFAULTS | {name: value for name, value in body.items() if value is not None}
    fleet: Any = given.pop("servers", [])
    past, times = _split_samples(given.pop("samples", []))
    bounds = body.get("bounds")
    check_servers(fleet, settings)
    first = fleet[0]["location"] if fleet else past[0] if past else bounds["min"] if bounds else None
    form = UNKNOWN_FORM if first is None else records.form_of(first)
    check_form(past, form, "/samples/{}/location" if len(times) else "/samples/{}")

    space = records.space_of(form)
    ids = [server["id"] for server in fleet]
    tags = [records.pack_tags(server.get("tags")) for server in fleet]
    locations, samples = _array((server["location"] for server in fleet), form), _array(past, form)
    everything = np.concatenate([locations, samples])
    far = find_outliers(space, everything)
    box = _given_box(bounds, form) if bounds else bounding_box(space, everything[~far]) if len(far) else None

    policy = given["policy"]
    walk = walk_of(policy, space.dimension)
    wanted = body.get("expected_requests")
    count = min(len(samples) or len(ids) if wanted is None else wanted, len(ids))
    warnings = _outlier_warnings(far.tolist(), ids, everything)
    if wanted is not None and wanted > count:
        warnings.append(f"expected_requests was capped at the number of servers, {count:,}.")

    start = body.get("manual_clock")
    corners = [] if box is None else [records.as_location(form, row) for row in box.tolist()]
    description = {
        "policy": policy,
        "expected_requests": count,
        "seed": given.get("seed", secrets.randbelow(2**31)),
        "height": walk and given.get("height", default_height(walk, count, space.dimension)),
        "bounds": dict(zip(("min", "max"), corners, strict=False)) or None,
        "reduction": given["reduction"],
        "replanning": given["replanning"],
        "ttl_seconds": given.get("ttl_seconds"),
        "max_location_age_seconds": given.get("max_location_age_seconds"),
        "retention": given.get("retention", settings.retention),
        **{name: given.get(name, usual) for name, usual in LATER_OPTIONS.items()},
        "manual_clock": None if start is None else records.show_time(1000 * start),
        "timed_samples": bool(len(times)),
        "samples": len(samples),
        "servers": len(ids),
        "warnings": warnings,
    }
    # Whether servers can be expected to come back before any has. The API does not show this.
    description["running"] = wanted is None and any(description[name] for name in SIGNS_OF_A_LIVE_FLEET)
    _check_options(description, form, settings)
    paused = [bool(server.get("paused")) for server in fleet]
    reported = np.array([math.inf if (at := server.get("reported_at")) is None else at for server in fleet])
    digest = hashlib.sha256(json.dumps([given, form, ids], sort_keys=True).encode())
    digest.update(b"\0".join(tags) + everything.astype("<f8").tobytes())
    if len(times) or any(paused) or (reported < math.inf).any():  # Other bodies keep their fingerprints.
        digest.update(np.concatenate([times, reported, paused]).astype("<f8").tobytes())
    session_id, contents = given.get("id") or secrets.token_hex(8), (ids, locations, tags, paused, reported)
    draft = Draft(
        session_id,
        digest.hexdigest(),
        description,
        form,
        walk,
        box,
        *contents,
        samples,
        times,
        start,
        "id" in given,
    )
    _check_limits(draft, settings)
    return draft
