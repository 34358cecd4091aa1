"""From the chosen columns to locations in the API's two forms."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from forematch.files import cells, names
from forematch.files.errors import Fault, Unusable, listing, quote
from forematch.files.numbers import Floats, decimal_mark, degrees, is_number, number, read_column
from forematch.files.options import MAX_DIMENSION, ReadOptions
from forematch.files.sources import Source
from forematch.files.table import Table

Location = dict[str, float] | list[float]

_OUT_OF_RANGE = "latitude or longitude out of range"
_FORM_SAMPLE = 2000  # Cells that show how a column writes its positions.


@dataclass(frozen=True)
class Positions:
    """Holds the coordinates that were read from a table, and gives them as locations.

    There is a row for each row of the table. Those of rejected rows mean nothing.
    """

    coordinates: Floats
    geographic: bool

    def location(self, row: int) -> Location:
        point: list[float] = self.coordinates[row].tolist()
        return {"lat": point[0], "lon": point[1]} if self.geographic else point


def read_positions(table: Table, source: Source, options: ReadOptions, label: str) -> Positions:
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
    points = np.column_stack(axes)
    table.notes.append(f"{label}: Euclidean coordinates {listing(source.columns, 4)}.")
    if not options.coordinates and _could_be_degrees(points):
        table.notes.append(
            "If these are degrees, name them with --lat-column and --lon-column to get metres."
        )
    return Positions(points, geographic=False)


def read_locations(table: Table, source: Source, options: ReadOptions, label: str) -> list[Location]:
    """`read_positions` as one location a row."""
    return list(map(read_positions(table, source, options, label).location, range(len(table))))


def _could_be_degrees(points: Floats) -> bool:
    """Whether these are pairs within range, and bunched away from the origin as a city is."""
    pairs = [p for p in points[:200].tolist() if len(p) == 2 and not math.isnan(sum(p)) and any(p)]
    if not pairs or not all(min(map(abs, pair)) <= 90 and max(map(abs, pair)) <= 180 for pair in pairs):
        return False
    near = all(math.dist(pair, pairs[0]) < 3 for pair in pairs)
    return near and math.hypot(*pairs[0]) > 10 and any(value % 1 for pair in pairs for value in pair)


def _geographic(table: Table, lats: Floats, lons: Floats, unswap: str) -> Positions:
    outside = (abs(lats) > 90) | (abs(lons) > 180)
    swapped = np.flatnonzero(outside & (abs(lats) <= 180) & (abs(lons) <= 90))
    readable = len(table) - len(table.rejected)
    # Where many rows are impossible, the possible ones are most likely wrong in the same way.
    if len(swapped) > readable / 4 and (len(swapped) > 1 or readable == 1):
        row = int(swapped[0])
        raise Fault(
            f"Latitude {lats[row]:g} is beyond 90, so it looks like a longitude. {unswap}", table.where(row)
        )
    if outside.sum() > readable / 2:
        row = int(outside.argmax())
        raise Fault(
            f"({lats[row]:.10g}, {lons[row]:.10g}) is not a latitude and longitude in degrees. Convert "
            "it to WGS 84, or read it as Euclidean with --coordinate-columns or --location-order x-y.",
            table.where(row),
        )
    table.reject_all(outside, _OUT_OF_RANGE)
    return Positions(np.column_stack([lats, lons]), geographic=True)


def _split(table: Table, name: str) -> Iterator[tuple[int, cells.Cell]]:
    """The cells that hold coordinates, with their rows. The other rows are rejected."""
    for row, value in enumerate(table.columns[name]):
        try:
            yield row, cells.split(value)
        except Unusable as reason:
            table.reject(row, str(reason))


def _combined(table: Table, name: str, options: ReadOptions, label: str) -> Positions:
    forms = Counter(cell.form for _, cell in islice(_split(table, name), _FORM_SAMPLE))
    form = forms.most_common(1)[0][0] if forms else "text"
    order = names.order(name) or options.location_order or "lat-lon"
    if form == "list" and not names.order(name) and not options.location_order:
        order = _order_of_lists(table, name)
    if order == "x-y":
        table.notes.append(f"{label}: Euclidean coordinates in {quote(name)}.")
        points = _vectors(table, name, options.decimal_mark or "point")
        if not options.location_order and _could_be_degrees(points):
            table.notes.append(
                "If these are degrees, pass --location-order lat-lon or lon-lat to get metres."
            )
        return Positions(points, geographic=False)

    first = "longitude" if (form if "-" in form else order) == "lon-lat" else "latitude"
    table.notes.append(f"{label}: {quote(name)}, {first} first.")
    lats, lons = np.full((2, len(table)), np.nan)
    for row, (parts, declared) in _split(table, name):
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


def _order_of_lists(table: Table, name: str) -> str:
    """In the API a list is Euclidean. Elsewhere [a, b] is written in both orders, so it has to be asked."""

    def fits(parts: list[Any]) -> bool:
        return len(parts) == 2 and all(is_number(part) and abs(degrees(part, "NS")) <= 180 for part in parts)

    from_api = table.delimiter is None and name.endswith("location")
    try:
        if from_api or not all(fits(cell.parts) for _, cell in _split(table, name)):
            return "x-y"
    except Unusable:
        return "x-y"
    row, _ = next(_split(table, name))
    raise Fault(
        f"{quote(name)} holds lists such as {quote(table.columns[name][row])}, which do not say what comes "
        "first. Pass --location-order lat-lon, lon-lat or x-y.",
        table.where(row),
    )


def _vectors(table: Table, name: str, mark: str) -> Floats:
    sizes = Counter(len(cell.parts) for _, cell in _split(table, name))
    dimension = sizes.most_common(1)[0][0] if sizes else 0
    points = np.full((len(table), min(dimension, MAX_DIMENSION)), np.nan)
    for row, (parts, _) in _split(table, name):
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
