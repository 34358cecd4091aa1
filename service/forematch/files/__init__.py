"""Reading users' point and trip files, and writing assignments.

A file goes through these modules in order. Those with a leading underscore are private.

- Bytes: `archives`, `text`, `_signatures` and `limits`.
- A `table` of `column`s: `formats` picks `delimited` or `workbooks` (with `grid`), `documents` or `markup`
  (with `jsonstream` and `records`), or `parquet` (with `_wkb`).
- Positions: `sources` finds the columns by `names` and `_ends`, and `positions` reads them with `cells` and
  `numbers`. `_routes` and `_lines` take the ends of routes.
- Times: `timecolumns` finds the columns, and `moments` reads them with `stamps`, `times`, `dates`, `zones`,
  `placeholders`, `spans` and `_timing`.
- Results: `points` adds `labels`, `_ids`, `pointtimes` and `_logs`. `trips` adds `schedule`, `_durations`,
  `_rounding` and `timetable`.

`options` and `errors` serve them all, and `export` writes assignments.
"""

from forematch.files.errors import FileError
from forematch.files.export import write_csv, write_geojson
from forematch.files.options import ReadOptions
from forematch.files.points import PointFile, read_points, require_named_columns
from forematch.files.positions import Location
from forematch.files.table import Skipped
from forematch.files.trips import Trip, TripFile, read_trips

__all__ = [
    "FileError",
    "Location",
    "PointFile",
    "ReadOptions",
    "Skipped",
    "Trip",
    "TripFile",
    "read_points",
    "read_trips",
    "require_named_columns",
    "write_csv",
    "write_geojson",
]
