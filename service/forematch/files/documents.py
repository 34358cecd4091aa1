"""JSON, JSON Lines, GeoJSON, GBFS, MDS and GTFS-realtime: find the records and flatten them into columns."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from forematch.files import names
from forematch.files.column import Column
from forematch.files.errors import Fault, listing, quote
from forematch.files.jsonstream import read_values
from forematch.files.records import read_records
from forematch.files.table import Table

_LISTS = ("features", "servers", "items", "requests", "samples", "vehicles", "bikes", "stations", "trips")


def read_document(text: str | Iterator[str], one_a_line: bool) -> Table:
    notes: list[str] = []
    try:
        values = read_values(iter([text]) if isinstance(text, str) else text)
        head = list(islice(values, 2))
        if len(head) > 1 or (one_a_line and _is_record(head[0][1])):
            table = _table(_unpaged(chain(head, values)), "line")
        else:
            table = _table(_unpaged(enumerate(_records(head[0][1], notes), 1)), "item")
    except (RecursionError, ValueError):
        raise Fault(
            "The JSON is nested too deeply or holds a huge number. Export a list of points."
        ) from None
    table.notes += notes
    return table


def _is_geometry(value: dict[str, Any]) -> bool:
    return "type" in value and ("coordinates" in value or "geometries" in value)


def _is_feature(value: dict[str, Any]) -> bool:
    return value.get("type") == "Feature" or ("geometry" in value and "properties" in value)


def _is_list_of_records(value: object) -> bool:
    return isinstance(value, list | Column) and any(isinstance(item, dict | list) for item in value)


def _is_record(value: object) -> bool:
    if not isinstance(value, dict):
        return not _is_list_of_records(value)
    if _is_feature(value) or _is_geometry(value):
        return True
    if any(isinstance(value.get(key), list | Column | dict) for key in (*_LISTS, "data")):
        return False
    return any(
        (names.axis(key) and not isinstance(item, list | Column | dict))
        or ((key in names.PLACE or names.order(key)) and not _is_list_of_records(item))
        for key, item in value.items()
    )


def _records(value: Any, notes: list[str]) -> Iterable[Any]:
    if isinstance(value, list | Column):
        return value
    if not isinstance(value, dict) or not value:
        raise Fault("The JSON holds no list. Write a list of objects with a lat and a lon.")
    if _is_record(value):
        return [value]
    if "feeds" in value:
        raise Fault("This GBFS file only lists feeds. Pass its vehicle_status or free_bike_status feed.")
    lists = [key for key, item in value.items() if _is_list_of_records(item)]
    known = [key for key in _LISTS if isinstance(value.get(key), list | Column)]
    if known or len(lists) == 1:
        key = (known or lists)[0]
        if others := [other for other in lists if other != key]:
            notes.append(f"Read the list {quote(key)}, not {listing(others)}.")
        return _records(value[key], notes)
    if lists:
        raise Fault(f"The JSON holds several lists: {listing(lists)}. Save the one you want on its own.")
    if isinstance(value.get("data"), dict | list | Column):
        return _records(value["data"], notes)
    nested = [item for item in value.values() if isinstance(item, dict)]
    if len(nested) == len(value) and all(map(_is_record, nested)):
        return [{"id": key, **item} for key, item in value.items()]
    if all(isinstance(item, list | Column) for item in value.values()):
        if len({len(item) for item in value.values()}) == 1 and any(map(names.axis, value)):
            return (dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True))
        if not any(value.values()):
            return []
    if len(nested) == 1:
        return _records(nested[0], notes)
    raise Fault(f"The JSON has no list of points under {listing(list(value))}. Save the list on its own.")


def _unpaged(records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    """MDS answers in pages, which are often saved in one file. A page's trips share its number."""
    for number, record in records:
        is_page = isinstance(record, dict) and "version" in record
        content = record.get("data", record) if is_page else None
        if isinstance(content, dict) and isinstance(content.get("trips"), list | Column):
            yield from ((number, trip) for trip in content["trips"])
        else:
            yield number, record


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


def _table(records: Iterable[tuple[int, Any]], unit: str) -> Table:
    listed: list[int] = []  # The first record whose only position is a list.

    def rows() -> Iterator[tuple[int, dict[str, Any]]]:
        for number, record in records:
            row = _row(record)
            if not listed and type(row.get("location")) is list and not {"location.lat", "lat"} & row.keys():
                listed.append(number)
            yield number, row

    table = read_records(rows(), unit)
    if "geometry" in table.columns and any(isinstance(value, dict) for value in table.preview("geometry")):
        table.geometry = "geometry"
    if listed and {"location.lat", "lat"} & table.columns.keys():
        raise Fault(
            "This location is a list, but others have a lat and a lon. Use one form throughout.",
            f"{unit} {listed[0]}",
        )
    return table
