"""What the readers of times share: numbers that may be times, and the fault of finding no time."""

from datetime import date, timedelta
from typing import Any

from forematch.files.errors import Fault, Unusable
from forematch.files.numbers import number
from forematch.files.table import Table

SPREADSHEET_1970 = 25_569  # Spreadsheets count days from the end of 1899.
SPREADSHEET_DAYS = (30_000, 70_000)  # From 1982 to 2091.


class MissingTime(Fault):
    """No column says when trips start, or when they end. A file's routes may still tell."""


def magnitude(value: Any) -> float:
    """A cell's absolute value with either decimal mark, or 0 if it is no number."""
    for mark in ("point", "comma"):
        try:
            return abs(number(value, mark))
        except Unusable:
            continue
    return 0.0


def column_size(table: Table, name: str) -> float:
    """The largest of a column's first numbers."""
    return max(map(magnitude, table.preview(name)), default=0.0)


def spreadsheet_date(value: Any) -> str | None:
    """The ISO date that a spreadsheet means by a whole number of days, such as 45427."""
    days = magnitude(value)
    if not (days.is_integer() and SPREADSHEET_DAYS[0] < days < SPREADSHEET_DAYS[1]):
        return None
    return (date(1970, 1, 1) + timedelta(days=days - SPREADSHEET_1970)).isoformat()
