"""Trip exports, for replaying a fleet's day."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from statistics import median

import numpy as np

from forematch.files import sources
from forematch.files._routes import unfold_routes
from forematch.files.errors import Fault, quote
from forematch.files.formats import open_table
from forematch.files.options import ReadOptions, flag
from forematch.files.positions import read_positions
from forematch.files.schedule import read_schedule
from forematch.files.sources import Source
from forematch.files.table import Skipped, Table
from forematch.files.timetable import Timetable, Trip

__all__ = ["Trip", "TripFile", "read_trips"]

_DEFAULTS = ReadOptions()
_KM_PER_DEGREE = 111.2
_PLAUSIBLE_SPEED = (0.2, 150.0)  # km/h, in a straight line


@dataclass(frozen=True)
class TripFile:
    """The trips in a file, with what was skipped and what was assumed.

    `trips` is sorted by pickup time, with ties in file order.
    """

    trips: list[Trip]
    skipped: list[Skipped]
    notes: list[str]


def read_trips(path: str | PathLike[str], options: ReadOptions = _DEFAULTS) -> TripFile:
    """Read a trip export. Every column that the options name for trips must be in it."""
    with open_table(Path(path), options) as table:
        if not len(table):
            skipped, notes = table.report()
            return TripFile([], skipped, [*notes, "The file has no rows."])
        timetable = _read(table, options)
        rows = np.flatnonzero(table.usable())
    # By now the table has let go of its columns, which leaves room for the trips.
    return TripFile(timetable.trips(rows[np.argsort(timetable.starts[rows], kind="stable")]), *table.report())


def _read(table: Table, options: ReadOptions) -> Timetable:
    options = unfold_routes(table, options)
    origin, destination = (_choose(table, options, end) for end in ("pickup", "dropoff"))
    pickups = read_positions(table, origin, options, "Pickups")
    dropoffs = read_positions(table, destination, options, "Drop-offs")
    for end in (pickups, dropoffs):
        if end.geographic:  # What a meter records without a GPS fix.
            table.reject_all(np.count_nonzero(end.coordinates, axis=1) == 0, "no position, only (0, 0)")
    table.require_rows(origin.columns + destination.columns, "Correct the values, or name other columns.")
    if pickups.geographic != dropoffs.geographic or pickups.coordinates.shape != dropoffs.coordinates.shape:
        raise Fault("Pickups and drop-offs have different kinds of coordinates. Name matching columns.")

    starts, finishes, unitless = read_schedule(table, options)
    timetable = Timetable(starts, finishes, pickups, dropoffs)
    if unitless:
        rows = np.flatnonzero(table.usable())
        _require_plausible_speed(timetable.trips(rows[:: max(1, len(rows) // 1000)]), unitless)
    return timetable


def _choose(table: Table, options: ReadOptions, end: str) -> Source:
    prefix = f"{end}_"
    if wanted := sources.requested(options, prefix):
        named = {"degrees": ("lat", "lon"), "combined": ("location",)}.get(wanted.kind)
        fields = named or ("coordinates",) * len(wanted.columns)
        columns = (table.require(c, flag(prefix + f)) for c, f in zip(wanted.columns, fields, strict=True))
        return Source(wanted.kind, tuple(columns))
    found = sources.at_end(sources.candidates(table), end)
    what = "pickup position" if end == "pickup" else "drop-off position"
    if not found:
        raise sources.absent(table, what, prefix)
    if len(found) > 1:
        raise sources.ambiguous(found, what, prefix)
    sources.refuse_twins(table, found[0], prefix)
    return found[0]


def _require_plausible_speed(trips: list[Trip], column: str) -> None:
    """Durations with no unit are taken as seconds, unless the vehicles would then fly or crawl."""
    speeds = []
    for trip in trips:
        a, b, hours = trip.pickup, trip.dropoff, (trip.dropoff_time - trip.pickup_time) / 3600
        if isinstance(a, dict) and isinstance(b, dict) and a != b and hours:
            east = math.remainder(a["lon"] - b["lon"], 360) * math.cos(math.radians(a["lat"]))
            speeds.append(math.hypot(a["lat"] - b["lat"], east) * _KM_PER_DEGREE / hours)
    if speeds and not _PLAUSIBLE_SPEED[0] < median(speeds) < _PLAUSIBLE_SPEED[1]:
        raise Fault(
            f"If {quote(column)} is in seconds, trips average {median(speeds):,.2f} km/h. "
            "Pass --duration-unit ms, s, min or h."
        )
