"""A whole position in one cell: a written pair, a list, a WKT or WKB point, or a GeoJSON geometry."""

import json
import re
from typing import Any, NamedTuple

from forematch.files import _wkb, names
from forematch.files.errors import Unusable
from forematch.files.numbers import NO_POSITION, tidy
from forematch.files.table import is_blank

NOT_A_POINT = "the geometry is not a point"
UNREADABLE = "the position is not a pair of coordinates"

_WKT_POINT = re.compile(r"(?:SRID=\d+;)?\s*(?:MULTI)?POINT\s*(?:ZM|Z|M)?\s*\(+([^(),]*)\)+", re.I)
_WKT_OTHER = re.compile(r"(?:SRID=\d+;)?\s*(?:MULTI|LINESTRING|POLYGON|GEOMETRYCOLLECTION)", re.I)
_SEPARATORS = [re.compile(pattern) for pattern in (r"[;|/]", r",\s", r"(?<=[NSEW]),?\s*(?=\d)", r"\s+", ",")]
_TWO_DECIMALS = re.compile(r"(-?\d+\.\d+), ?(-?\d+\.\d+)")


class Cell(NamedTuple):
    """The coordinates of a position that was written in one cell, before they are read as numbers.

    `form` is "text", "list", or the order that the cell itself declares.
    """

    parts: list[Any]
    form: str


def split(value: Any) -> Cell:
    if isinstance(value, str):
        return _split_text(value)
    if isinstance(value, dict):
        return _split_object(value)
    if isinstance(value, list) and value:
        return Cell(value, "list")
    raise Unusable(NO_POSITION if value is None or value == [] else UNREADABLE)


def _split_object(value: dict[str, Any]) -> Cell:
    if "type" not in value:
        axes = {found[0]: item for key, item in value.items() if (found := names.axis(key))}
        if "lat" in axes and "lon" in axes:
            return Cell([axes["lat"], axes["lon"]], "lat-lon")
        raise Unusable(UNREADABLE)
    kind, parts = value["type"], value.get("coordinates")
    if kind == "MultiPoint" and isinstance(parts, list) and len(parts) == 1:
        kind, parts = "Point", parts[0]
    if kind not in ("Point", "point"):
        raise Unusable(NOT_A_POINT)
    if not isinstance(parts, list) or len(parts) < 2:
        raise Unusable(UNREADABLE if parts else NO_POSITION)
    return Cell(parts[:2], "lon-lat")


def _split_text(value: str) -> Cell:
    if match := _TWO_DECIMALS.fullmatch(value):
        return Cell([match[1], match[2]], "text")
    text = tidy(value)
    if match := _WKT_POINT.fullmatch(text):
        return _split_object({"type": "Point", "coordinates": match[1].split()})
    if point := _wkb.hex_point(text):
        return _split_object(point)
    if is_blank(text.strip(" ,;()[]")) or text.upper() == "POINT EMPTY":
        raise Unusable(NO_POSITION)
    if _WKT_OTHER.match(text):
        raise Unusable(NOT_A_POINT)
    if text[0] in "[{":
        try:
            return split(json.loads(text.replace("'", '"')))
        except (json.JSONDecodeError, RecursionError):
            raise Unusable(UNREADABLE) from None
    if text.startswith("geo:"):
        return Cell([*text[4:].split(";")[0].split(","), None][:2], "lat-lon")
    if text.endswith(")"):  # Open-data portals put an address before the pair.
        text = text[text.rfind("(") + 1 : -1].strip()
    for separator in _SEPARATORS:
        parts = [part.strip(" ,") for part in separator.split(text)]
        if len(parts) == 2 and all(parts):
            letters = [set(re.findall(r"^[NSEW]|[NSEW]$", part.upper())) for part in parts]
            if letters[0] & {"E", "W"}:
                return Cell(parts, "lon-lat")
            return Cell(parts, "lat-lon" if letters[0] else "text")
    raise Unusable(UNREADABLE)
