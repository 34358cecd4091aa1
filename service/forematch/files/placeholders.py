"""Dates that stand for "no date", as 1970-01-01 does in the row of a cancelled trip."""

import numpy as np
from numpy.typing import NDArray

from forematch.files._days import DAY
from forematch.files.numbers import Floats
from forematch.files.table import Table

PLACEHOLDER = "a time is only a placeholder, such as 1970-01-01"

_YEAR = 366 * DAY
_DATES = (
    "0001-01-01 1000-01-01 1601-01-01 1753-01-01 1899-12-30 1900-01-01 1904-01-01 1970-01-01 "  # Zeros.
    "1980-01-01 1980-01-06 2000-01-01 2001-01-01 "  # Where a device's clock starts.
    "1999-12-30 2069-12-31 "  # 1899-12-30 and 1969-12-31, written with two digits for the year.
    "1677-09-21 2038-01-19 2099-12-31 2106-02-07 2262-04-11 2286-11-20 2999-12-31 9999-12-31"  # Extremes.
)
_NOONS = np.array(_DATES.split(), dtype="datetime64[s]").astype(np.float64) + DAY / 2
_REACH = 1.5 * DAY  # A zone can move a placeholder into the day before or after.


def could_be_placeholder(seconds: float) -> bool:
    return bool((abs(_NOONS - seconds) <= _REACH).any())


def reject_placeholders(table: Table, columns: list[Floats]) -> None:
    """Reject the rows with a placeholder, and put NaN in its place. Times are in seconds since 1970."""
    times = np.concatenate(columns)
    times = times[~np.isnan(times)]
    if not len(times):
        return
    noons = _NOONS[(times.min() - _REACH <= _NOONS) & (times.max() + _REACH >= _NOONS)]
    near = {noon: mask for noon in noons.tolist() if (mask := _near(times, noon)).any()}
    if not near:
        return
    ordinary = np.unique(times[~np.any(list(near.values()), axis=0)])
    for noon, mask in near.items():
        if _stands_for_nothing(times[mask], noon, ordinary):
            for column in columns:
                table.reject_all(found := _near(column, noon), PLACEHOLDER)
                column[found] = np.nan


def _near(times: Floats, noon: float) -> NDArray[np.bool_]:
    return np.abs(times - noon) <= _REACH


def _stands_for_nothing(suspects: Floats, noon: float, ordinary: Floats) -> bool:
    """Such a date is real if the file's other dates lead up to it, or if it is the file's own day."""
    distinct = len(np.unique(suspects))
    if not len(ordinary):
        return distinct == 1 < len(suspects) and suspects[0] % DAY in (0, DAY - 1)
    return bool(abs(ordinary - noon).min() > _YEAR) and distinct <= max(len(ordinary), 2)
