"""Reading users' point and trip files, and writing assignments and rides.

Start from `read_points` or `read_trips`. A file goes through the five steps below in order. Modules with a
leading underscore are private.

1. From a path to bytes and text

    archives      opens pipes, gzip and zip
    limits        says how large a file may be
    _signatures   refuses by name the formats that are not read
    text          finds the encoding, and decodes

2. From there to a table of named columns

    formats       tells the format by the contents, and picks one of the next five readers
    delimited     CSV and its relatives
    workbooks     Excel and OpenDocument
    documents     JSON, GeoJSON, GBFS, MDS and GTFS-realtime
    markup        KML and GPX
    parquet       Parquet and GeoParquet
    grid          finds the header among the rows of a CSV file or a sheet
    jsonstream    reads JSON a value at a time
    records       turns records with fields of their own into columns
    _wkb          decodes binary geometries
    table         what every reader gives: columns, notes and rejected rows
    column        holds one column compactly

3. Positions

    names         says what a column's name means
    _ends         pairs abbreviations for a trip's ends, such as o and d
    sources       finds the columns that hold a position
    numbers       reads a number or an angle
    cells         reads a whole position from one cell
    _lines        reads a whole route from one cell
    _routes       turns a column of routes into columns of their ends
    positions     reads the chosen columns as locations

4. Times, where each module uses only those above it

    zones         reads a time zone
    _days         reads a date
    _stamp        splits a written time into its day, time of day and zone
    _timing       reads numbers that may be times
    _durations    recognises and reads columns of durations
    placeholders  rejects dates that stand for "no date"
    spans         notes the stretch of time that was read
    stamps        reads a column of written times
    dates         decides whether the day or the month comes first
    times         gives `_days` and `_stamp` their public names
    timecolumns   finds the columns that say when a trip starts and ends
    moments       reads the chosen columns as seconds
    _rounding     finds the durations that correct rounded times

5. Results

    points        `read_points`, which uses the next five
    _ids          ranks the columns that could hold ids
    labels        reads ids and tags
    _seats        reads each server's seats
    pointtimes    reads each point's time
    _logs         keeps each vehicle's last fix in a GPS log
    trips         `read_trips`, which uses the next two
    schedule      works out when each trip starts and ends
    timetable     holds trips as arrays until they are used

Every step takes the user's `options` and raises the faults in `errors`. `export` writes assignments
and rides.
"""

from forematch.files.errors import FileError
from forematch.files.export import write_csv, write_geojson, write_rides_csv, write_rides_geojson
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
    "write_rides_csv",
    "write_rides_geojson",
]
