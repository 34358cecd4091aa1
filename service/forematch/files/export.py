"""Writing assignments or rides, one at a time, as CSV or GeoJSON."""

import csv
import json
import math
import re
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, TextIO

Assignment = Mapping[str, Any]
_Ride = Mapping[str, Any]

_FIELDS = ("session_id", "request_id", "sequence", "server_id", "distance")
_TIMING = ("eta", "eta_source", "queued", "assigned_at")  # Written where the assignments have them.
_RIDE_FIELDS = (
    *("id", "status", "reason", "server_id", "request_id", "version"),
    *("booked_at", "pickup_at", "offered_at", "accepted_at", "picked_up_at", "ended_at"),
    *("offer_expires_at", "expected_pickup_at", "expected_dropoff_at"),
    *("seats", "max_distance", "max_wait_seconds"),
)
_RIDE_ENDS = ("pickup", "dropoff")
_RIDE_LISTS = ("tags", "exclude", "passed_over")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(?:\.[0-9]+)?")
# Where a formula could start. A spreadsheet set to another separator also starts cells after ; and tab.
_FORMULA = re.compile(r"""^(?=[\t\r\n])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@＝＋－＠])""")


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run."""
    if isinstance(value, bool):
        return json.dumps(value)
    if not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value):
        return value
    return _FORMULA.sub("'", value)


def _as_json_text(value: Any) -> str | None:
    """A list or an object as JSON that no spreadsheet would run, and that still reads back exactly.

    It starts with a bracket, and JSON escapes tabs and line breaks. So only a semicolon could start a cell.
    """
    if value is None:
        return None
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).replace(";", r"\u003b")


def _axes(example: Any) -> list[str]:
    """The columns for a location of this form. With None for an example, they are latitude and longitude."""
    if example is None or isinstance(example, Mapping):
        return ["lat", "lon"]
    return [f"x{index}" for index in range(1, len(example) + 1)]


def _coordinates(location: Any) -> list[Any]:
    return [location["lat"], location["lon"]] if isinstance(location, Mapping) else list(location)


def _write_table(header: Iterable[str], rows: Iterable[Iterable[Any]], stream: TextIO) -> int:
    stream.write(",".join(header) + "\n")
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    count = 0
    for row in rows:
        writer.writerow(map(_as_text, row))
        count += 1
    return count


def write_csv(assignments: Iterable[Assignment], stream: TextIO) -> int:
    """Write a header and one row an assignment, and return how many. Open files with `newline=""`."""
    remaining = iter(assignments)
    first = next(remaining, None)
    axes = _axes(first and first["server_location"])
    timing = [field for field in _TIMING if field in (first or ())]

    def row(assignment: Assignment) -> list[Any]:
        return [
            *(assignment[field] for field in _FIELDS),
            *_coordinates(assignment["location"]),
            *_coordinates(assignment["server_location"]),
            *map(assignment.get, timing),
        ]

    header = [*_FIELDS, *axes, *(f"server_{axis}" for axis in axes), *timing]
    return _write_table(header, map(row, chain([first] if first else [], remaining)), stream)


def write_rides_csv(rides: Iterable[_Ride], stream: TextIO) -> int:
    """Write a header and one row a ride, and return how many. Open files with `newline=""`."""
    remaining = iter(rides)
    first = next(remaining, None)
    axes = _axes(first and first["pickup"])
    nowhere = [None] * len(axes)

    def row(ride: _Ride) -> list[Any]:
        return [
            *(ride[field] for field in _RIDE_FIELDS),
            *_coordinates(ride["pickup"]),
            *_coordinates(ride["dropoff"] or nowhere),
            *(_as_json_text(ride[field]) for field in _RIDE_LISTS),
            _as_json_text(ride["metadata"]),
        ]

    places = [f"{end}_{axis}" for end in _RIDE_ENDS for axis in axes]
    header = [*_RIDE_FIELDS, *places, *_RIDE_LISTS, "metadata"]
    return _write_table(header, map(row, chain([first] if first else [], remaining)), stream)


def _write_features(features: Iterable[dict[str, Any]], stream: TextIO) -> int:
    stream.write('{"type": "FeatureCollection", "features": [')
    count = 0
    for feature in features:
        stream.write((",\n" if count else "\n") + json.dumps(feature, allow_nan=False))
        count += 1
    stream.write("\n]}\n")
    return count


def write_geojson(assignments: Iterable[Assignment], stream: TextIO) -> int:
    """Write a FeatureCollection with a line from each server to its request, and return how many."""
    return _write_features(map(_assignment_feature, assignments), stream)


def write_rides_geojson(rides: Iterable[_Ride], stream: TextIO) -> int:
    """Write a FeatureCollection with a line from each pickup to its drop-off, and return how many.

    A ride without a drop-off is a point.
    """
    return _write_features(map(_ride_feature, rides), stream)


def _assignment_feature(assignment: Assignment) -> dict[str, Any]:
    fields = (*_FIELDS, "location", "server_location", *filter(assignment.__contains__, _TIMING))
    return {
        "type": "Feature",
        "id": assignment["request_id"],
        "geometry": _line(assignment["server_location"], assignment["location"]),
        "properties": {field: assignment[field] for field in fields},
    }


def _ride_feature(ride: _Ride) -> dict[str, Any]:
    properties = {field: ride[field] for field in (*_RIDE_FIELDS, *_RIDE_ENDS, *_RIDE_LISTS)}
    return {
        "type": "Feature",
        "id": ride["id"],
        "geometry": _line(ride["pickup"], ride["dropoff"]) if ride["dropoff"] else _point(ride["pickup"]),
        "properties": properties | {"metadata": _as_json_text(ride["metadata"])},
    }


def _position(location: Any) -> list[float] | None:
    """A location as GeoJSON has it, in two or three numbers. None if it needs more."""
    if isinstance(location, Mapping):
        return [location["lon"], location["lat"]]
    padding = [0] * (2 - len(location))
    return [*location, *padding] if len(location) <= 3 else None


def _point(location: Any) -> dict[str, Any] | None:
    position = _position(location)
    return {"type": "Point", "coordinates": position} if position else None


def _line(start: Any, end: Any) -> dict[str, Any] | None:
    a = _position(start)
    b = _position(end)
    if a is None or b is None:
        return None
    if not isinstance(start, Mapping) or abs(a[0] - b[0]) <= 180:
        return {"type": "LineString", "coordinates": [a, b]}
    # RFC 7946 cuts a line at the antimeridian, or maps would draw it the long way round.
    edge = math.copysign(180, a[0])
    width = b[0] + 2 * edge - a[0]
    lat = a[1] + (b[1] - a[1]) * ((edge - a[0]) / width if width else 0)
    return {"type": "MultiLineString", "coordinates": [[a, [edge, lat]], [[-edge, lat], b]]}
