"""Reading users' point and trip files, and writing assignments."""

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
