"""Dates and times of day as people write them.

This gathers `_days` and `_stamp` under their public names. It builds on `stamps` and `dates`, so those, and
the modules that they use, import from the two private modules instead.
"""

from collections.abc import Sequence
from datetime import timedelta

from forematch.files import dates, stamps
from forematch.files._days import DAY, NUMERIC_DATE, midnight, spelling
from forematch.files._stamp import UNREADABLE, Stamp, stamp
from forematch.files.table import Table

__all__ = [
    "DAY",
    "LATEST",
    "NUMERIC_DATE",
    "UNREADABLE",
    "Stamp",
    "date_order",
    "midnight",
    "spelling",
    "stamp",
    "written_duration",
]

LATEST = 3e10  # A session takes times from 1970 to about here, near the year 3000.


def date_order(table: Table, columns: Sequence[dict[int, Stamp]], option: str | None, american: bool) -> str:
    """`dates.date_order`, for columns that hold a stamp for each row."""
    return dates.date_order(table, [stamps.days_of(each, len(table)) for each in columns], option, american)


def written_duration(length: timedelta) -> str:
    """As 26:10:00, where `str` gives "1 day, 2:10:00". A negative one stays so, and is not read."""
    days, rest = divmod(length, timedelta(days=1))
    hours, _, tail = str(rest).partition(":")
    return str(length) if days < 0 else f"{days * 24 + int(hours)}:{tail}"
