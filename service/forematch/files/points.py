"""Lists of servers, samples or requests."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from forematch.files import names, sources
from forematch.files._logs import last_fixes
from forematch.files._routes import Routes, holds_routes, likeliest_route, route_columns
from forematch.files._seats import read_seats
from forematch.files.errors import Fault, FileError, listing, quote
from forematch.files.formats import open_table
from forematch.files.labels import read_ids, read_tags
from forematch.files.options import ReadOptions
from forematch.files.pointtimes import read_times
from forematch.files.positions import Location, read_positions
from forematch.files.sources import Source
from forematch.files.table import Skipped, Table
from forematch.files.timecolumns import timed_columns

_DEFAULTS = ReadOptions()
_DELETED = {"isdeleted": "deleted"}  # GTFS-realtime
_UNAVAILABLE = {"isreserved": "reserved", "isdisabled": "disabled"}  # GBFS


@dataclass(frozen=True)
class PointFile:
    """The servers, samples or requests in a file, with what was skipped and what was assumed.

    `locations`, `ids` and `tags` run in parallel, in file order. `ids` is None if the file has none.
    """

    locations: list[Location]
    ids: list[str] | None
    tags: list[list[str]]
    skipped: list[Skipped]
    notes: list[str]
    missing_columns: list[str] = field(default_factory=list)  # Named in the options, but not in this file.
    times: list[float] | None = None  # Unix seconds, if they were asked for and every point has one.
    seats: list[int | None] | None = None  # If they were asked for and the file has a column of them.


def read_points(
    path: str | PathLike[str],
    options: ReadOptions = _DEFAULTS,
    *,
    timed: bool = False,
    fleet: bool = False,
    seated: bool = False,
) -> PointFile:
    """Read a file of points. A trip export gives its pickups. With `timed`, their times are read too.

    With `fleet`, the points are servers, so a GPS log gives only each vehicle's last fix. With `seated`,
    the column `seats` is read too.

    One set of options may serve several files, so a named column that this file lacks is only noted,
    provided that the file leaves no choice without it. See `require_named_columns`.
    """
    with open_table(Path(path), options) as table:
        wanted = _requested(options)
        named = [*(wanted.columns if wanted else ()), options.id, options.tags, options.time]
        missing = [name for name in named if name and table.find(name) is None]
        if not len(table):
            skipped, notes = table.report()
            return PointFile([], None, [], skipped, [*notes, "The file has no rows."], missing)
        if missing:
            table.notes.append(f"This file has no column {listing(missing)}, so it is read by its own names.")

        source = _choose(table, wanted)
        is_route = _is_route(table, source, named=wanted is not None)
        if is_route:
            source = Source("combined", (Routes(table, source.columns[0], options).add_first_points(),))
        positions = read_positions(table, source, options, "Positions")
        table.require_rows(source.columns, "Correct the values, or name other columns.")
        _reject_flagged(table, _DELETED)
        log = None
        if fleet and not is_route and not _is_end_of_trips(table, source):
            log = last_fixes(table, positions, options)
        _reject_flagged(table, _UNAVAILABLE)
        moments = read_times(table, options) if timed else None
        if log:
            rows = [row for row in log.rows if row not in table.rejected]
            ids = read_ids(table, log.id_column, rows, source.columns)
        else:
            rows = table.kept()
            ids = read_ids(table, table.find(options.id) if options.id else None, rows, source.columns)
        tags = read_tags(table, table.find(options.tags) if options.tags else None, rows)
        times = None if moments is None else moments[rows].tolist()
        seats = read_seats(table, rows) if seated else None
        locations = list(map(positions.location, rows))
        return PointFile(locations, ids, tags, *table.report(), missing, times, seats)


def require_named_columns(files: Iterable[PointFile]) -> None:
    """Refuse a named column that none of a command's files has, since that is a slip of the keyboard."""
    missing = [set(file.missing_columns) for file in files]
    if missing and (nowhere := set.intersection(*missing)):
        raise FileError(f"No file has a column {listing(sorted(nowhere))}. Correct the flag that names it.")


def _requested(options: ReadOptions) -> Source | None:
    route = Source("combined", (options.route,)) if options.route else None
    return sources.requested(options) or sources.requested(options, "pickup_") or route


def _choose(table: Table, wanted: Source | None) -> Source:
    present = [column for name in (wanted.columns if wanted else ()) if (column := table.find(name))]
    if wanted and len(present) == len(wanted.columns):
        return Source(wanted.kind, tuple(present))
    found = [Source("combined", (table.geometry,))] if table.geometry else sources.candidates(table)
    if all(holds_routes(table, source.columns[0]) for source in found) and (routes := route_columns(table)):
        found = [Source("combined", (likeliest_route(table, routes),))]
    if wanted and (len(found) != 1 or not set(present) <= set(found[0].columns)):
        name = next(name for name in wanted.columns if table.find(name) is None)
        raise Fault(f"There is no column {quote(name)}. Choose from {table.names()}.")
    if not found:
        raise sources.absent(table, "position")
    likely = [source for source in found if source.unqualified or source.role == "pickup"]
    if not likely and sources.at_end(found, "dropoff"):
        likely = sources.at_end(found, "pickup")
    if len(found) > 1 and len(likely) != 1:
        raise sources.ambiguous(found, "position")
    source = (likely or found)[0]
    sources.refuse_twins(table, source)
    if others := [name for other in found if other != source for name in other.columns]:
        table.notes.append(f"Not used as positions: {listing(others, 6)}.")
    return source


def _is_route(table: Table, source: Source, named: bool) -> bool:
    """A map's lines without times are more likely streets than trips, unless the user has named them."""
    name = source.columns[0]
    if source.kind != "combined" or not holds_routes(table, name, promised=named):
        return False
    is_of_a_map = name == table.geometry or not names.PLACE.isdisjoint(names.words(name))
    return named or not is_of_a_map or bool(timed_columns(table))


def _is_end_of_trips(table: Table, source: Source) -> bool:
    """A trip export repeats its vehicles too, but it is no GPS log."""
    return not source.unqualified and bool(sources.at_end(sources.candidates(table), "dropoff"))


def _reject_flagged(table: Table, reasons: dict[str, str]) -> None:
    """`reasons` has the squashed names of columns in which a yes leaves the row out."""
    for name, values in table.columns.items():
        if reason := reasons.get(names.squash(name)):
            for row, value in enumerate(values):
                if value and str(value).strip().lower() in ("true", "t", "1", "1.0", "yes", "y"):
                    table.rejected[row] = reason
