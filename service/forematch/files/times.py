"""Dates and times of day as people write them."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple, Self

from dateutil import parser

from forematch.files.errors import Unusable
from forematch.files.numbers import tidy
from forematch.files.table import Table, is_blank
from forematch.files.zones import Zone, split_zone

DAY = 86_400
LATEST = 3e10  # A session takes times from 1970 to about here, near the year 3000.
UNREADABLE = "a time cannot be read"

_EPOCH = date(1970, 1, 1).toordinal()
_CLOCK = re.compile(
    r"(?<![\d.:])(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?<=\s\d\d)\.(\d\d)(?:\.(\d\d))?$)"
    r"\s*(?:([ap])\.?\s?m\b\.?)?",
    re.I,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:|\d{8}T\d{4}")
_COMPACT = re.compile(r"((?:19|20)\d{6})\s?(\d{4}(?:\d\d)?)")
NUMERIC_DATE = re.compile(r"(\d{1,4})\s*([-/.年년])\s*(\d\d?)\s*[-/.月월]\s*(\d{1,4})[.日일]?")


class _Months(parser.parserinfo):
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


class _StampFields(NamedTuple):
    day: str
    clock: float | None
    zone: Zone = None


class Stamp(_StampFields):
    """A time as written. The day stays text until the whole file has shown which order it is in."""

    __slots__ = ()

    def __new__(
        cls, day: str, clock: float | None, zone: Zone = None, *, offset: float | None = None
    ) -> Self:
        """`offset` is a zone in seconds ahead of UTC. As in a written time, it outranks a zone's name."""
        return super().__new__(cls, day, clock, zone if offset is None else offset)

    @property
    def offset(self) -> float | None:
        """Seconds ahead of UTC, where the time itself tells."""
        return None if isinstance(self.zone, str) else self.zone


def stamp(value: Any) -> Stamp:
    text = tidy(str(value))
    if match := _COMPACT.fullmatch(text):
        text = f"{match[1]}T{match[2]}"
    if _ISO.match(text):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            pass
        else:
            clock = moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
            shift = moment.utcoffset()
            day = text[:10] if text[4] == "-" else moment.date().isoformat()
            return Stamp(day, clock, None if shift is None else shift.total_seconds())
    if is_blank(value):
        raise Unusable("no time")
    if not (match := _CLOCK.search(text)):
        return Stamp(text, None)
    hours, minutes, seconds, dot_minutes, dot_seconds, half = match.groups()
    hour, minute = int(hours), int(minutes or dot_minutes)
    second = float((seconds or dot_seconds or "0").replace(",", "."))
    if hour > (12 if half else 24) or minute > 59 or second >= 61:
        raise Unusable(UNREADABLE)
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    zone, rest = split_zone(text[match.end() :])
    day = f"{text[: match.start()].rstrip('T ,_')} {rest.strip()}".strip()
    return Stamp(day, hour * 3600 + minute * 60 + second, zone)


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


def date_order(table: Table, columns: Sequence[dict[int, Stamp]], option: str | None, american: bool) -> str:
    """`dates.date_order`, for columns that hold a stamp for each row."""
    from forematch.files import dates, stamps  # Both build on this module.

    return dates.date_order(table, [stamps.days_of(each, len(table)) for each in columns], option, american)


def spelling(day: str) -> str:
    """What the days that one program writes have in common."""
    if match := NUMERIC_DATE.fullmatch(day):
        return f"{len(match[1]) > 2} {match[2]} {len(match[4]) > 2}"
    return "digits" if day.isdecimal() else "words"


def written_duration(length: timedelta) -> str:
    """As 26:10:00, where `str` gives "1 day, 2:10:00". A negative one stays so, and is not read."""
    days, rest = divmod(length, timedelta(days=1))
    hours, _, tail = str(rest).partition(":")
    return str(length) if days < 0 else f"{days * 24 + int(hours)}:{tail}"
