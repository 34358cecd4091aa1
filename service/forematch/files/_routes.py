"""Trips that are given as routes: each runs from its route's first point to its last."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

from forematch.files import cells, names, sources
from forematch.files._lines import Line, read_line
from forematch.files._timing import MissingTime, magnitude
from forematch.files.column import BLOCK, Column, PackedColumn
from forematch.files.errors import Fault, Unusable, listing, quote
from forematch.files.numbers import NO_POSITION, is_number
from forematch.files.options import ReadOptions
from forematch.files.table import Table
from forematch.files.timecolumns import choose_time_columns, start_column, timed_columns

_ROUTE_WORDS = names.PLACE | names.vocabulary(
    "route polyline line linestring path track trace trajectory shape points encoded ruta trajet strecke"
)
_USUAL_DECIMALS = 5  # Of an encoded polyline. OSRM and Valhalla also write six.
_SAMPLE_CELLS = 100


def holds_routes(table: Table, name: str, promised: bool = False) -> bool:
    """Words can look like an encoded polyline, so one counts only if its column is `promised` or so named."""
    promised = promised or bool(_ROUTE_WORDS.intersection(names.words(name)))
    sample = _first_lines(table, name)
    lines = [line for line in sample if line and (promised or line.form != "encoded")]
    return 2 * len(lines) >= len(sample) and 4 * sum(line.points > 1 for line in lines) > len(lines)


def route_columns(table: Table) -> list[str]:
    return [name for name in table.columns if holds_routes(table, name)]


def likeliest_route(table: Table, columns: list[str]) -> str:
    if table.geometry and table.geometry in columns:
        return table.geometry
    found = names.most_actual(columns)
    if len(found) > 1:
        raise Fault(f"Several columns could be the route. Give --route-column one of {listing(found)}.")
    return found[0]


def unfold_routes(table: Table, options: ReadOptions) -> ReadOptions:
    """Add columns for what only the trips' routes tell, and return options that name those columns."""
    name = _named_route(table, options)
    ends = [end for end in ("pickup", "dropoff") if _is_open(table, options, end, name)]
    if name is None:
        columns = route_columns(table) if ends else []
        if not columns:
            return options
        others = [source for source in sources.candidates(table) if source.columns[0] not in columns]
        ends = [end for end in ends if not sources.at_end(others, end)]
        if not ends:
            return options
        name = likeliest_route(table, columns)
    routes = Routes(table, name, options)
    routes.reject_single_points()
    options = routes.add_times(options)
    if "pickup" in ends:
        options = replace(options, pickup_location=routes.add_first_points())
    if "dropoff" in ends:
        options = replace(options, dropoff_location=routes.add_last_points())
    return options


def _named_route(table: Table, options: ReadOptions) -> str | None:
    """The column of routes that the user named, as the route or as one of its ends."""
    if options.route:
        return table.require(options.route, "--route-column")
    named = [table.find(name) for name in (options.pickup_location, options.dropoff_location) if name]
    return next((name for name in named if name and holds_routes(table, name, promised=True)), None)


def _is_open(table: Table, options: ReadOptions, end: str, route: str | None) -> bool:
    """Whether the options name no position for this end, other than the route."""
    wanted = sources.requested(options, f"{end}_")
    return wanted is None or (route is not None and [*map(table.find, wanted.columns)] == [route])


def _first_lines(table: Table, name: str) -> list[Line | None]:
    """The column's first cells that hold something, as None where that is no route."""
    lines: list[Line | None] = []
    for value in table.preview(name, _SAMPLE_CELLS):
        try:
            line = read_line(value)
            coordinates = cells.split(line.first).parts
            lines.append(line if len(coordinates) == 2 and all(map(is_number, coordinates)) else None)
        except Unusable as reason:
            if str(reason) != NO_POSITION:
                lines.append(None)
    return lines


@dataclass(frozen=True)
class _Spelling:
    """How a column writes the points that do not speak for themselves."""

    order: str | None  # Of a bare pair.
    decimals: int  # Of an encoded polyline.

    def cell(self, point: Any, form: str) -> Any:
        """The point in a form that declares its order, unless it is Euclidean."""
        if form == "encoded":
            return {"lat": point[0] / 10**self.decimals, "lon": point[1] / 10**self.decimals}
        if form == "declared" or self.order == "x-y":
            return point
        if self.order == "lon-lat":
            return {"type": "Point", "coordinates": point}
        return dict(zip(("lat", "lon"), point, strict=False))


def _order(table: Table, name: str, lines: list[Line]) -> str | None:
    """Lists are in GeoJSON's order and written pairs in the usual one, unless their values rule that out."""
    bare = [line for line in lines if line.form in ("list", "text")]
    if not bare:
        return None
    usual, other = ("lon-lat", "lat-lon") if bare[0].form == "list" else ("lat-lon", "lon-lat")
    latitude_at = usual.split("-").index("lat")
    if median(magnitude(line.first[latitude_at]) for line in bare) > 90:
        return other
    table.notes.append(f"The pairs in {quote(name)} are read as {usual}. --location-order overrides this.")
    return usual


def _decimals(table: Table, name: str, lines: list[Line]) -> int:
    """Six if the column's name says so, or if five would put the routes off the globe."""
    starts = [line.first for line in lines if line.form == "encoded"]
    if not starts:
        return _USUAL_DECIMALS
    degree = 10**_USUAL_DECIMALS
    off_globe = sum(abs(lat) > 90 * degree or abs(lon) > 180 * degree for lat, lon in starts)
    decimals = 6 if 2 * off_globe > len(starts) or "6" in names.words(name) else _USUAL_DECIMALS
    table.notes.append(f"{quote(name)} holds encoded polylines, read with {decimals} decimals.")
    return decimals


class Routes:
    """Reads a column of routes, and adds their ends and times to the table as columns.

    A row whose route cannot be read is rejected.
    """

    def __init__(self, table: Table, name: str, options: ReadOptions) -> None:
        self._table = table
        self._name = name
        self._first_points = PackedColumn()
        self._last_points = PackedColumn()
        self._first_times = PackedColumn()
        self._last_times = PackedColumn()
        self._point_counts: list[int] = []

        sample = list(filter(None, _first_lines(table, name)))
        order = names.order(name) or options.location_order or _order(table, name, sample)
        spelling = _Spelling(order, _decimals(table, name, sample))
        values = iter(table.columns[name])
        for start in range(0, len(table), BLOCK):
            rows = range(start, min(start + BLOCK, len(table)))
            lines = [self._read(row, next(values)) for row in rows]
            self._first_points.add([spelling.cell(line.first, line.form) for line in lines])
            self._last_points.add([spelling.cell(line.last, line.form) for line in lines])
            self._first_times.add([line.first_time for line in lines])
            self._last_times.add([line.last_time for line in lines])
            self._point_counts += [line.points for line in lines]

    def _read(self, row: int, value: Any) -> Line:
        try:
            return read_line(value)
        except Unusable as reason:
            self._table.reject(row, str(reason))
            return Line(None, None, 0, "declared")

    def _add(self, what: str, column: Column) -> str:
        name = f"{self._name} ({what})"
        self._table.columns[name] = column
        return name

    def add_first_points(self) -> str:
        """Returns the new column's name."""
        return self._add("first point", self._first_points)

    def add_last_points(self) -> str:
        """Returns the new column's name."""
        return self._add("last point", self._last_points)

    def reject_single_points(self) -> None:
        for row, count in enumerate(self._point_counts):
            if count == 1:
                self._table.reject(row, "the route has only one point")

    def add_times(self, options: ReadOptions) -> ReadOptions:
        """Add the times that the table lacks, from the routes' points or else from the seconds between them.

        Returns options that name the new columns.
        """
        table = self._table
        seconds = options.seconds_between_points
        has_own_times = _has_trip_times(table, options)
        has_point_times = any(time is not None for time in self._first_times)
        if seconds and (has_own_times or has_point_times):
            table.notes.append("--seconds-between-points is not used, since the file says when trips end.")
        if has_own_times:
            return options
        if has_point_times:
            options = replace(options, pickup_time=self._add("first time", self._first_times))
            if options.duration or options.dropoff_time:
                return options
            return replace(options, dropoff_time=self._add("last time", self._last_times))
        start = options.pickup_time or start_column(table, timed_columns(table))
        if seconds is None:
            raise Fault(
                f"Nothing says how long the routes in {quote(self._name)} take. If their points are evenly "
                "spaced in time, pass --seconds-between-points. Or give --dropoff-time-column or "
                f"--duration-column one of {table.names()}."
            )
        lengths = _packed([(count - 1) * seconds for count in self._point_counts])
        duration = self._add(f"{seconds:g} s between points", lengths)
        return replace(options, pickup_time=start, duration=duration, duration_unit="s")


def _has_trip_times(table: Table, options: ReadOptions) -> bool:
    try:
        choose_time_columns(table, options)
    except MissingTime:
        return False
    return True


def _packed(values: Sequence[Any]) -> Column:
    column = PackedColumn()
    for start in range(0, len(values), BLOCK):
        column.add(values[start : start + BLOCK])
    return column
