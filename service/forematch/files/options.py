"""What a user can say about a file that the file does not say itself."""

import codecs
import math
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from forematch.files.errors import FileError, quote

MAX_DIMENSION = 32

CHOICES = {
    "location_order": ("lat-lon", "lon-lat", "x-y"),
    "decimal_mark": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "duration_unit": ("ms", "s", "min", "h"),
}


def flag(field: str) -> str:
    """The command-line flag for a field of `ReadOptions`."""
    if field in CHOICES or field in ("encoding", "sheet", "time_zone", "seconds_between_points"):
        return "--" + field.replace("_", "-")
    return "--" + (field + "-column").replace("coordinates-column", "coordinate-columns").replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Tells the readers what a file does not say itself, such as which columns to use.

    Columns are given by name, or by number from 1. Contradictory options raise `FileError`.
    """

    lat: str | None = None
    lon: str | None = None
    location: str | None = None
    coordinates: Sequence[str] | None = None
    id: str | None = None
    tags: str | None = None
    time: str | None = None

    pickup_time: str | None = None
    pickup_lat: str | None = None
    pickup_lon: str | None = None
    pickup_location: str | None = None
    pickup_coordinates: Sequence[str] | None = None
    dropoff_time: str | None = None
    dropoff_lat: str | None = None
    dropoff_lon: str | None = None
    dropoff_location: str | None = None
    dropoff_coordinates: Sequence[str] | None = None
    duration: str | None = None
    route: str | None = None
    seconds_between_points: float | None = None  # Of a route, in a file that has no other end times.

    encoding: str | None = None
    location_order: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    duration_unit: str | None = None
    sheet: str | None = None
    time_zone: str | None = None  # Of times that have no UTC offset.

    def __post_init__(self) -> None:
        for field, choices in CHOICES.items():
            if (value := getattr(self, field)) not in (None, *choices):
                raise FileError(f"{flag(field)} is {quote(value)}. Use one of {', '.join(choices)}.")
        for prefix in ("", "pickup_", "dropoff_"):
            self._check_position(prefix)
        if self.dropoff_time and self.duration:
            raise FileError("Pass --dropoff-time-column or --duration-column, not both.")
        if self.seconds_between_points is not None and not 0 < self.seconds_between_points < math.inf:
            raise FileError("--seconds-between-points must be a number above 0.")
        if self.encoding:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)  # Refuses codecs that are not for text, such as base64.
            except (LookupError, ValueError):
                raise FileError(
                    f"--encoding {quote(self.encoding)} is unknown. Use a name such as cp1252 or shift_jis."
                ) from None
        if self.time_zone is not None:
            try:
                ZoneInfo(self.time_zone)
            except (LookupError, ValueError, OSError):
                raise FileError(
                    f"--time-zone {quote(self.time_zone)} is unknown. Use a name such as America/New_York."
                ) from None

    def _check_position(self, prefix: str) -> None:
        fields = [prefix + name for name in ("lat", "lon", "location", "coordinates")]
        lat, lon, location, coordinates = (getattr(self, field) for field in fields)
        flags = [flag(field) for field in fields]
        if bool(lat) != bool(lon) or (lat and lat == lon):
            raise FileError(f"Pass {flags[0]} and {flags[1]} together, each with its own column.")
        if bool(lat) + bool(location) + bool(coordinates) > 1:
            raise FileError(f"Pass only one of {flags[0]} with {flags[1]}, {flags[2]} and {flags[3]}.")
        if coordinates and (isinstance(coordinates, str) or len(coordinates) > MAX_DIMENSION):
            raise FileError(f"{flags[3]} takes a list of 1 to {MAX_DIMENSION} columns.")

    def columns(self) -> list[str]:
        """Every column that is named."""
        named: list[str] = []
        for field, value in vars(self).items():
            if value and "-column" in flag(field):
                named += [value] if isinstance(value, str) else value
        return named
