"""A whole route in one cell: a list of points, a WKT or GeoJSON line, or an encoded polyline."""

import json
import re
from typing import Any, NamedTuple

from forematch.files import names
from forematch.files._timing import magnitude
from forematch.files.errors import Unusable
from forematch.files.numbers import NO_POSITION, is_number, tidy
from forematch.files.table import is_blank

NOT_A_ROUTE = "the route cannot be read"

_WKT_LINE = re.compile(
    r"(?:SRID=\d+;)?\s*(?:MULTI)?LINESTRING\s*(?:ZM|Z|M)?\s*(?:EMPTY|\((.*)\))", re.I | re.S
)
# A height may follow, after a comma and before the next pair.
_DECIMAL_PAIR = re.compile(r"(?<!\d)(-?\d+\.\d+)(?:, ?| )(-?\d+\.\d+)(?:,-?[\d.]+(?=[ ;|]|$))?")
_ISO_IN_UTC = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
_BETWEEN_PAIRS = " \r\n,;|"
_BRACKETS_AS_IN_JSON = str.maketrans("()'", '[]"')
_LINES = ("LineString", "MultiLineString", "MultiPoint")

# An encoded polyline writes each number in groups of five bits, one group a character from "?" on.
_ENCODED_NUMBER = re.compile(r"[_-~]{0,6}[?-^]")
_ENCODED_LINE = re.compile(rf"(?:(?:{_ENCODED_NUMBER.pattern}){{2}})+")
_NEAR_ZERO = 10_000  # A tenth of a degree. Plain words decode to such places, and no street is there.


class Line(NamedTuple):
    """A route's first and last point, each as a cell that holds one position."""

    first: Any
    last: Any
    points: int
    form: str  # "declared" if the points say what comes first in them, else "list", "text" or "encoded".
    first_time: Any = None
    last_time: Any = None


def read_line(value: Any) -> Line:
    if isinstance(value, str):
        return _from_text(value)
    if isinstance(value, dict):
        return _from_object(value)
    if isinstance(value, list):
        return _from_points(value)
    raise Unusable(NO_POSITION if value is None else NOT_A_ROUTE)


def _from_text(value: str) -> Line:
    text = tidy(value)
    if is_blank(text.strip("[](){} ")):
        raise Unusable(NO_POSITION)
    if _ENCODED_LINE.fullmatch(text):
        return _decode(text)
    if match := _WKT_LINE.fullmatch(text):
        points = [point.strip("() \r\n").split() for point in match[1].split(",")] if match[1] else []
        return _from_object({"type": "LineString", "coordinates": points})
    if text[0] in "[{(":
        parsed = _parse_json(text)
        return _from_object(parsed) if isinstance(parsed, dict) else _from_points(parsed)
    pairs = _DECIMAL_PAIR.findall(text)
    if not pairs or _DECIMAL_PAIR.sub("", text).strip(_BETWEEN_PAIRS):
        raise Unusable(NOT_A_ROUTE)
    return Line(list(pairs[0]), list(pairs[-1]), len(pairs), "text")


def _parse_json(text: str) -> Any:
    """Also lists and tuples as Python prints them."""
    for spelling in (text, text.translate(_BRACKETS_AS_IN_JSON)):
        try:
            return json.loads(spelling)
        except (ValueError, RecursionError):
            continue
    raise Unusable(NOT_A_ROUTE)


def _from_object(value: dict[str, Any]) -> Line:
    if value.get("type") == "Feature" and isinstance(value.get("geometry"), dict):
        value = value["geometry"]
    if isinstance(value.get("features"), list):
        return _from_points(value["features"])
    points = value.get("coordinates")
    if value.get("type") not in _LINES or not isinstance(points, list):
        raise Unusable(NOT_A_ROUTE)
    if value["type"] == "MultiLineString":
        points = [point for part in points if isinstance(part, list) for point in part]
    if not points:
        raise Unusable(NO_POSITION)
    first, last = ({"type": "Point", "coordinates": point} for point in (points[0], points[-1]))
    return Line(first, last, len(points), "declared")


def _from_points(points: list[Any]) -> Line:
    if not points:
        raise Unusable(NO_POSITION)
    if all(isinstance(point, list) for point in points):
        return Line(points[0][:2], points[-1][:2], len(points), "list")
    if not all(isinstance(point, dict) for point in points):
        raise Unusable(NOT_A_ROUTE)
    if len(points) == 1 and _is_line_feature(points[0]):
        return _from_object(points[0])
    if any(is_blank(_time(point)) for point in points):
        return Line(_position(points[0]), _position(points[-1]), len(points), "declared")
    first, last = _earliest_and_latest(points)
    return Line(_position(first), _position(last), len(points), "declared", _time(first), _time(last))


def _earliest_and_latest(points: list[dict[str, Any]]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Points may be listed out of order. Times that are numbers, or ISO's in UTC, are easy to sort by."""
    times = list(map(_time, points))
    if all(map(is_number, times)):
        points = sorted(points, key=lambda point: magnitude(_time(point)))
    elif all(_ISO_IN_UTC.fullmatch(str(time)) for time in times):
        points = sorted(points, key=lambda point: _time(point).removesuffix("Z"))
    return points[0], points[-1]


def _is_line_feature(point: dict[str, Any]) -> bool:
    return isinstance(point.get("geometry"), dict) and point["geometry"].get("type") in _LINES


def _position(point: dict[str, Any]) -> Any:
    """A feature's geometry, a nested location, or the point's own latitude and longitude."""
    nested = [value for key, value in point.items() if key in names.PLACE and isinstance(value, dict)]
    return nested[0] if nested else {key: value for key, value in point.items() if names.axis(key)}


def _time(point: dict[str, Any]) -> Any:
    fields = point["properties"] if isinstance(point.get("properties"), dict) else point
    return next((value for key, value in fields.items() if _is_time(key)), None)


def _is_time(key: str) -> bool:
    return key == "t" or not names.TIME.isdisjoint(names.words(key))


def _decode(text: str) -> Line:
    """Google's encoding, as pairs of whole numbers: latitude and longitude, times a power of ten."""
    numbers = list(map(_decode_number, _ENCODED_NUMBER.findall(text)))
    first = numbers[:2]
    if max(map(abs, first)) < _NEAR_ZERO:
        raise Unusable(NOT_A_ROUTE)
    last = [sum(numbers[0::2]), sum(numbers[1::2])]  # Each point is a step from the one before.
    return Line(first, last, len(numbers) // 2, "encoded")


def _decode_number(characters: str) -> int:
    value = 0
    for character in reversed(characters):
        value = (value << 5) | ((ord(character) - ord("?")) & 0b11111)
    is_negative = value & 1
    return ~(value >> 1) if is_negative else value >> 1
