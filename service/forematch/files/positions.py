"""From the chosen columns to locations in the API's two forms."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

from forematch.files import cells, names
from forematch.files.errors import Fault, Unusable, listing, quote
from forematch.files.numbers import decimal_mark, degrees, is_number, number, read_column
from forematch.files.options import MAX_DIMENSION, ReadOptions
from forematch.files.sources import Source
from forematch.files.table import Table

Location = dict[str, float] | list[float]

_OUT_OF_RANGE = "latitude or longitude out of range"


def read_locations(table: Table, source: Source, options: ReadOptions, label: str) -> Sequence[Location]:
    """One location a row. Those of rejected rows mean nothing."""
    if source.kind == "combined":
        return _combined(table, source.columns[0], options, label)
    if source.kind == "degrees":
        lat, lon = source.columns
        table.notes.append(f"{label}: latitude {quote(lat)}, longitude {quote(lon)}.")
        lats = read_column(table, lat, partial(degrees, hemispheres="NS"))
        lons = read_column(table, lon, partial(degrees, hemispheres="EW"))
        return _geographic(table, lats, lons, "Swap the two columns with --lat-column and --lon-column.")
    mark = decimal_mark(table, source.columns, options.decimal_mark)
    axes = [read_column(table, name, partial(number, mark=mark), mark == "point") for name in source.columns]
    points = [list(point) for point in zip(*axes, strict=True)]
    table.notes.append(f"{label}: Euclidean coordinates {listing(source.columns, 4)}.")
    if not options.coordinates and _could_be_degrees(points):
        table.notes.append(
            "If these are degrees, name them with --lat-column and --lon-column to get metres."
        )
    return points


def _could_be_degrees(points: Sequence[Sequence[float]]) -> bool:
    """Whether these are pairs within range, and bunched away from the origin as a city is."""
    pairs = [point for point in points[:200] if len(point) == 2 and not math.isnan(sum(point)) and any(point)]
    if not pairs or not all(min(map(abs, pair)) <= 90 and max(map(abs, pair)) <= 180 for pair in pairs):
        return False
    near = all(math.dist(pair, pairs[0]) < 3 for pair in pairs)
    return near and math.hypot(*pairs[0]) > 10 and any(value % 1 for pair in pairs for value in pair)


def _geographic(table: Table, lats: list[float], lons: list[float], unswap: str) -> Sequence[Location]:
    outside = [row for row, lat in enumerate(lats) if abs(lat) > 90 or abs(lons[row]) > 180]
    swapped = [row for row in outside if abs(lats[row]) <= 180 and abs(lons[row]) <= 90]
    readable = len(table) - len(table.rejected)
    # Where many rows are impossible, the possible ones are most likely wrong in the same way.
    if len(swapped) > readable / 4 and (len(swapped) > 1 or readable == 1):
        row = swapped[0]
        raise Fault(
            f"Latitude {lats[row]:g} is beyond 90, so it looks like a longitude. {unswap}", table.where(row)
        )
    if len(outside) > readable / 2:
        row = outside[0]
        raise Fault(
            f"({lats[row]:.10g}, {lons[row]:.10g}) is not a latitude and longitude in degrees. Convert "
            "it to WGS 84, or read it as Euclidean with --coordinate-columns or --location-order x-y.",
            table.where(row),
        )
    for row in outside:
        table.reject(row, _OUT_OF_RANGE)
    return [{"lat": lat, "lon": lon} for lat, lon in zip(lats, lons, strict=True)]


def _combined(table: Table, name: str, options: ReadOptions, label: str) -> Sequence[Location]:
    split: dict[int, cells.Cell] = {}
    for row, value in enumerate(table.columns[name]):
        try:
            split[row] = cells.split(value)
        except Unusable as reason:
            table.reject(row, str(reason))
    forms = Counter(cell.form for cell in split.values())
    form = forms.most_common(1)[0][0] if forms else "text"
    order = names.order(name) or options.location_order or "lat-lon"
    if form == "list" and not names.order(name) and not options.location_order:
        order = _order_of_lists(table, name, split)
    if order == "x-y":
        table.notes.append(f"{label}: Euclidean coordinates in {quote(name)}.")
        points = _vectors(table, split, options.decimal_mark or "point")
        if not options.location_order and _could_be_degrees(points):
            table.notes.append(
                "If these are degrees, pass --location-order lat-lon or lon-lat to get metres."
            )
        return points

    first = "longitude" if (form if "-" in form else order) == "lon-lat" else "latitude"
    table.notes.append(f"{label}: {quote(name)}, {first} first.")
    lats, lons = [math.nan] * len(table), [math.nan] * len(table)
    for row, (parts, declared) in split.items():
        try:
            if len(parts) != 2:
                raise Unusable(cells.UNREADABLE)
            lat, lon = parts[::-1] if (declared if "-" in declared else order) == "lon-lat" else parts
            lats[row], lons[row] = degrees(lat, "NS"), degrees(lon, "EW")
        except Unusable as reason:
            table.reject(row, str(reason))
    if "-" in form or names.order(name):
        unswap = f"Write each position with its {first} first."
    else:
        unswap = f"Pass --location-order {'lon-lat' if order == 'lat-lon' else 'lat-lon'}."
    return _geographic(table, lats, lons, unswap)


def _order_of_lists(table: Table, name: str, split: dict[int, cells.Cell]) -> str:
    """In the API a list is Euclidean. Elsewhere [a, b] is written in both orders, so it has to be asked."""

    def fits(parts: list[Any]) -> bool:
        return len(parts) == 2 and all(is_number(part) and abs(degrees(part, "NS")) <= 180 for part in parts)

    from_api = table.delimiter is None and name.endswith("location")
    try:
        if from_api or not all(fits(cell.parts) for cell in split.values()):
            return "x-y"
    except Unusable:
        return "x-y"
    row = next(iter(split))
    raise Fault(
        f"{quote(name)} holds lists such as {quote(table.columns[name][row])}, which do not say what comes "
        "first. Pass --location-order lat-lon, lon-lat or x-y.",
        table.where(row),
    )


def _vectors(table: Table, split: dict[int, cells.Cell], mark: str) -> list[list[float]]:
    points: list[list[float]] = [[] for _ in range(len(table))]
    sizes = Counter(len(cell.parts) for cell in split.values())
    dimension = sizes.most_common(1)[0][0] if sizes else 0
    for row, (parts, _) in split.items():
        if len(parts) != dimension:
            table.reject(row, f"does not have {dimension} coordinates like the rest")
        elif dimension > MAX_DIMENSION:
            raise Fault(
                f"A location has {dimension} coordinates. Use at most {MAX_DIMENSION}.", table.where(row)
            )
        else:
            try:
                points[row] = [number(part, mark) for part in parts]
            except Unusable as reason:
                table.reject(row, str(reason))
    return points
