"""Trips, and the arrays that hold a file's trips until they are used."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from forematch.files.numbers import Floats
from forematch.files.positions import Location, Positions


class _Entry:
    """A row of a timetable, whose fields are filled in when first used.

    With its two locations a trip takes 580 bytes, and a replay uses a few thousand of a file's millions.
    """

    __slots__ = ("_row", "_timetable")

    if not TYPE_CHECKING:  # Otherwise every misspelled field would pass the type check.

        def __getattr__(self, name: str) -> object:
            if name not in _FIELDS:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            value = _FIELDS[name](self._timetable, self._row)
            object.__setattr__(self, name, value)
            return value


@dataclass(frozen=True, slots=True)
class Trip(_Entry):
    """Where and when one rider was picked up and dropped off.

    Times are in seconds: since 1970 where the file has dates, taking times without an offset as UTC.
    """

    pickup_time: float
    dropoff_time: float
    pickup: Location
    dropoff: Location


@dataclass(frozen=True)
class Timetable:
    """Holds a file's trips as arrays, so that a trip takes little memory until it is used."""

    starts: Floats
    finishes: Floats
    pickups: Positions
    dropoffs: Positions

    def trips(self, rows: NDArray[np.intp]) -> list[Trip]:
        trips = []
        for row in rows.data:
            trip = object.__new__(Trip)
            object.__setattr__(trip, "_timetable", self)
            object.__setattr__(trip, "_row", row)
            trips.append(trip)
        return trips


_FIELDS: dict[str, Callable[[Timetable, int], object]] = {
    "pickup_time": lambda timetable, row: timetable.starts.item(row),
    "dropoff_time": lambda timetable, row: timetable.finishes.item(row),
    "pickup": lambda timetable, row: timetable.pickups.location(row),
    "dropoff": lambda timetable, row: timetable.dropoffs.location(row),
}
