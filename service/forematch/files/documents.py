"""JSON, JSON Lines, GeoJSON and GBFS: find the list of records and flatten it into columns."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Any

from forematch.files import names
from forematch.files.errors import Fault, listing, quote
from forematch.files.table import Table

_LISTS = ("features", "servers", "items", "requests", "samples", "vehicles", "bikes", "stations", "trips")
_GAP = re.compile(r"[\s\x1e\ufeff]*")  # GeoJSON text sequences put a record separator before each value.
_MAX_COLUMNS = 500  # Objects keyed by data would otherwise give each row columns of its own.


def read_document(text: str, one_a_line: bool) -> Table:
    notes: list[str] = []
    try:
        values, lines = _values(text)
        if len(values) > 1 or (one_a_line and _is_record(values[0])):
            table = _table(values, lines, "line")
        else:
            records = _records(values[0], notes)
            table = _table(records, range(1, len(records) + 1), "item")
    except json.JSONDecodeError as error:
        raise Fault(
            f"The JSON is not valid at column {error.colno}, near {quote(text[error.pos : error.pos + 20])} "
            f"({error.msg}). Look for a stray or missing comma, quote or bracket, a comment or a cut end.",
            f"line {error.lineno}",
        ) from None
    except (RecursionError, ValueError):
        raise Fault(
            "The JSON is nested too deeply or holds a huge number. Export a list of points."
        ) from None
    table.notes += notes
    return table


def _values(text: str) -> tuple[list[Any], list[int]]:
    """Every top-level value, and the line on which it starts."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    decode = json.JSONDecoder(strict=False).raw_decode
    values: list[Any] = []
    lines: list[int] = []
    line, start, end = 1, 0, 0
    while (gap := _GAP.match(text, end)) and (gap.end() < len(text) or not values):
        line += text.count("\n", start, gap.end())
        start = gap.end()
        value, end = decode(text, start)
        values.append(value)
        lines.append(line)
    return values, lines


def _is_geometry(value: dict[str, Any]) -> bool:
    return "type" in value and ("coordinates" in value or "geometries" in value)


def _is_feature(value: dict[str, Any]) -> bool:
    return value.get("type") == "Feature" or ("geometry" in value and "properties" in value)


def _is_list_of_records(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict | list) for item in value)


def _is_record(value: object) -> bool:
    if not isinstance(value, dict):
        return not _is_list_of_records(value)
    if _is_feature(value) or _is_geometry(value):
        return True
    if any(isinstance(value.get(key), list | dict) for key in (*_LISTS, "data")):
        return False
    return any(
        (names.axis(key) and not isinstance(item, list | dict))
        or ((key in names.PLACE or names.order(key)) and not _is_list_of_records(item))
        for key, item in value.items()
    )


def _records(value: Any, notes: list[str]) -> list[Any]:
    if isinstance(value, list):
        return value
    if not isinstance(value, dict) or not value:
        raise Fault("The JSON holds no list. Write a list of objects with a lat and a lon.")
    if _is_record(value):
        return [value]
    if "feeds" in value:
        raise Fault("This GBFS file only lists feeds. Pass its vehicle_status or free_bike_status feed.")
    lists = [key for key, item in value.items() if _is_list_of_records(item)]
    known = [key for key in _LISTS if isinstance(value.get(key), list)]
    if known or len(lists) == 1:
        key = (known or lists)[0]
        if others := [other for other in lists if other != key]:
            notes.append(f"Read the list {quote(key)}, not {listing(others)}.")
        return list(value[key])
    if lists:
        raise Fault(f"The JSON holds several lists: {listing(lists)}. Save the one you want on its own.")
    if isinstance(value.get("data"), dict | list):
        return _records(value["data"], notes)
    nested = [item for item in value.values() if isinstance(item, dict)]
    if len(nested) == len(value) and all(map(_is_record, nested)):
        return [{"id": key, **item} for key, item in value.items()]
    if all(isinstance(item, list) for item in value.values()):
        if len({len(item) for item in value.values()}) == 1 and any(map(names.axis, value)):
            return [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
        if not any(value.values()):
            return []
    if len(nested) == 1:
        return _records(nested[0], notes)
    raise Fault(f"The JSON has no list of points under {listing(list(value))}. Save the list on its own.")


def _flatten(record: dict[str, Any], prefix: str, into: dict[str, Any]) -> dict[str, Any]:
    for key, value in record.items():
        if type(value) is dict and not _is_geometry(value):
            _flatten(value, f"{prefix}{key}.", into)
        else:
            into[prefix + key] = value
    return into


def _row(record: Any) -> dict[str, Any]:
    if not isinstance(record, dict):
        return {} if record is None else {"location": record}
    if _is_feature(record):
        properties = record.get("properties")
        row = _flatten(properties, "", {}) if isinstance(properties, dict) else {}
        if record.get("id") is not None:
            if "id" in row:
                row["properties.id"] = row["id"]
            row["id"] = record["id"]
        row["geometry"] = record.get("geometry")
        return row
    row = _flatten(record, "", {})
    if _is_geometry(record) and str(record["type"]).endswith(("Point", "String", "Polygon", "Collection")):
        row["geometry"] = record
        row.pop("coordinates", None)
    return row


def _table(records: list[Any], numbers: Sequence[int], unit: str) -> Table:
    rows = [_row(record) for record in records]
    counts = Counter(chain.from_iterable(rows))
    common = {key for key, _ in counts.most_common(_MAX_COLUMNS)}
    table = Table({key: [row.get(key) for row in rows] for key in counts if key in common}, numbers, unit)
    if "geometry" in table.columns and any(isinstance(value, dict) for value in table.preview("geometry")):
        table.geometry = "geometry"
    if "location" in counts and ("location.lat" in counts or "lat" in counts):
        for index, row in enumerate(rows):
            if isinstance(row.get("location"), list) and "location.lat" not in row and "lat" not in row:
                raise Fault(
                    "This location is a list, but others have a lat and a lon. Use one form throughout.",
                    table.where(index),
                )
    return table
