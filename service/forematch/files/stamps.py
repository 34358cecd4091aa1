"""A column of written times, as arrays: each row's day, time of day and zone."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forematch.files._stamp import Stamp, stamp
from forematch.files._timing import spreadsheet_date
from forematch.files.errors import Unusable
from forematch.files.numbers import Floats
from forematch.files.table import Table
from forematch.files.zones import Zone

_REMEMBERED = 200_000  # Spellings of times of day: a day's seconds, in two zones.


@dataclass(frozen=True)
class Stamps:
    """Holds a column of written times until the whole file has shown how to read its dates.

    `day` and `zone` index the column's distinct `days` and `zones`. A cell with no time has the day -1.
    """

    name: str
    days: list[str]
    zones: list[Zone]
    day: NDArray[np.intc]
    clock: Floats  # NaN for a date alone.
    zone: NDArray[np.intc]

    def first_rows(self) -> dict[str, int]:
        """Each day, and the first row that has it."""
        found, rows = np.unique(self.day, return_index=True)
        return {
            self.days[day]: row for day, row in zip(found.tolist(), rows.tolist(), strict=True) if day >= 0
        }


def days_of(written: dict[int, Stamp], rows: int) -> Stamps:
    """The dates alone of stamps that were read one by one."""
    days: dict[str, int] = {}
    day = np.full(rows, -1, np.intc)
    day[list(written)] = [days.setdefault(each.day, len(days)) for each in written.values()]
    return Stamps("", list(days), [None], day, np.full(rows, math.nan), np.zeros(rows, np.intc))


def read_stamps(table: Table, name: str, day_column: str | None) -> Stamps:
    """`day_column` has the dates for cells that hold only a time of day."""
    days: dict[str, int] = {}
    zones: dict[Zone, int] = {None: 0}
    day_of, clock_of, zone_of = array("i"), array("d"), array("i")
    # A file has few dates and few times of day, so most cells join two halves that have been read before.
    known_days: dict[str, int] = {}
    known_clocks: dict[str, tuple[float, int]] = {}
    read_stamp = lru_cache(maxsize=_REMEMBERED if day_column else 1024)(stamp)
    dates: Iterable[Any] = table.columns[day_column] if day_column else repeat(None)
    read_day = lru_cache(maxsize=1024)(lambda text: spreadsheet_date(text) or read_stamp(text).day)
    for value, date in zip(table.columns[name], dates, strict=False):
        text = value if type(value) is str else "" if value is None else str(value)
        front, _, back = text.partition("T" if text[10:11] == "T" else " ")
        day, timing = known_days.get(front), known_clocks.get(back)
        if day is None or timing is None:
            try:
                written = read_stamp(text)
                own_day = written.day
                if day_column and not own_day:
                    written = written._replace(day=read_day("" if date is None else str(date)))
            except Unusable as reason:
                table.reject(len(day_of), str(reason))
                day, timing = -1, (math.nan, 0)
            else:
                day = days.setdefault(written.day, len(days))
                clock = math.nan if written.clock is None else written.clock
                timing = clock, zones.setdefault(written.zone, len(zones))
                if front and back and own_day == front:
                    known_days[front] = day
                    if len(known_clocks) < _REMEMBERED:
                        known_clocks[back] = timing
        day_of.append(day)
        clock_of.append(timing[0])
        zone_of.append(timing[1])
    return Stamps(
        name, list(days), list(zones), np.asarray(day_of), np.asarray(clock_of), np.asarray(zone_of)
    )
