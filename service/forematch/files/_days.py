"""Dates as people write them, in digits or in words."""

import math
import re
from datetime import UTC, date, datetime
from functools import lru_cache

from dateutil import parser

DAY = 86_400  # Seconds.
NUMERIC_DATE = re.compile(r"(\d{1,4})\s*([-/.年년])\s*(\d\d?)\s*[-/.月월]\s*(\d{1,4})[.日일]?")

_EPOCH = date(1970, 1, 1).toordinal()


class _Months(parser.parserinfo):
    """Teaches dateutil the months' names in English, German, French and Spanish."""

    MONTHS = [  # noqa: RUF012
        tuple(spellings.split())  # type: ignore[misc]
        for spellings in (
            "jan january januar janvier janv enero ene",
            "feb february februar février févr febrero",
            "mar march märz mär mrz mars marzo",
            "apr april avril avr abril abr",
            "may mai mayo",
            "jun june juni juin junio",
            "jul july juli juillet juil julio",
            "aug august août agosto ago",
            "sep sept september septembre septiembre",
            "oct october oktober okt octobre octubre",
            "nov november novembre noviembre",
            "dec december dezember dez décembre déc diciembre dic",
        )
    ]
    JUMP = [*parser.parserinfo.JUMP, "de", "à", "um", "uhr"]  # noqa: RUF012


_WORDY_DATES = parser.parser(_Months())


@lru_cache(maxsize=4096)
def midnight(day: str, order: str) -> float:
    """The start of a written day in seconds since 1970, or NaN if it is no day in this order."""
    try:
        if match := NUMERIC_DATE.fullmatch(day):
            order = "ymd" if len(match[1]) > 2 else order
            parts = dict(zip(order, map(int, match.group(1, 3, 4)), strict=True))
            whole = len(match[1 if order == "ymd" else 4]) > 2
            year = parts["y"] + (0 if whole else 2000 if parts["y"] < 70 else 1900)
            if len(match[4]) > 2 and order == "ymd":
                return math.nan
            found = date(year, parts["m"], parts["d"])
        elif re.fullmatch(r"(19|20)\d{6}", day):
            found = date.fromisoformat(day)
        elif re.search(r"[^\W\d]{3}", day) and not re.search(r"\b[A-Z]{2,5}$|:", day):
            # Two defaults expose a date that leaves out its day, month or year.
            first, second = (_WORDY_DATES.parse(day, datetime(n, n, n, tzinfo=UTC)) for n in (1, 3))
            if first != second:
                return math.nan
            found = first.date()
        else:
            return math.nan
    except (ValueError, OverflowError):
        return math.nan
    return float((found.toordinal() - _EPOCH) * DAY)


def spelling(day: str) -> str:
    """What the days that one program writes have in common."""
    if match := NUMERIC_DATE.fullmatch(day):
        return f"{len(match[1]) > 2} {match[2]} {len(match[4]) > 2}"
    return "digits" if day.isdecimal() else "words"
