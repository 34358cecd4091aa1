"""Dates and times of day as people write them."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any, NamedTuple

from dateutil import parser

from forematch.files.errors import Fault, Unusable, quote
from forematch.files.numbers import tidy
from forematch.files.table import Table, is_blank

DAY = 86_400
UNREADABLE = "a time cannot be read"

_EPOCH = date(1970, 1, 1).toordinal()
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
_CLOCK = re.compile(
    r"(?<![\d.:])(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?<=\s\d\d)\.(\d\d)(?:\.(\d\d))?$)"
    r"\s*(?:([ap])\.?\s?m\b\.?)?\s*(Z|UTC|GMT|CES?T|[EP][SD]T)?\s*(?:([-+])(\d\d?):?(\d\d)?)?",
    re.I,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:|\d{8}T\d{4}")
_COMPACT = re.compile(r"((?:19|20)\d{6})\s?(\d{4}(?:\d\d)?)")
_NUMERIC_DATE = re.compile(r"(\d{1,4})\s*([-/.年년])\s*(\d\d?)\s*[-/.月월]\s*(\d{1,4})[.日일]?")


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


class Stamp(NamedTuple):
    """A time as written. The day stays text until the whole file has shown which order it is in."""

    day: str
    clock: float | None
    offset: float | None = None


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
    hours, minutes, seconds, dot_minutes, dot_seconds, half, zone, sign, east, east_minutes = match.groups()
    hour, minute = int(hours), int(minutes or dot_minutes)
    second = float((seconds or dot_seconds or "0").replace(",", "."))
    if hour > (12 if half else 24) or minute > 59 or second >= 61:
        raise Unusable(UNREADABLE)
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    offset = _ZONES[zone.upper()] * 3600 if zone else None
    if sign:
        offset = int(sign + "1") * (int(east) * 3600 + int(east_minutes or 0) * 60)
    day = f"{text[: match.start()].rstrip('T ,_')} {text[match.end() :]}".strip()
    return Stamp(day, hour * 3600 + minute * 60 + second, offset)


@lru_cache(maxsize=4096)
def midnight(day: str, order: str) -> float:
    """The start of a written day in seconds since 1970, or NaN if it is no day in this order."""
    try:
        if match := _NUMERIC_DATE.fullmatch(day):
            order = "ymd" if len(match[1]) > 2 else order
            parts = dict(zip(order, map(int, match.group(1, 3, 4)), strict=True))
            year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 70 else 1900)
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
    """Whether 03/04/2016 is in March or April. `columns` holds the pickups, then any drop-offs."""
    days: dict[str, int] = {}
    for column in columns:
        for row, written in column.items():
            days.setdefault(written.day, row)
    days = {day: row for day, row in days.items() if (m := _NUMERIC_DATE.fullmatch(day)) and len(m[1]) <= 2}
    if not days:
        return "ymd"
    orders = (option,) if option else ("mdy", "dmy")
    misfits = {order: [day for day in days if math.isnan(midnight(day, order))] for order in orders}
    nonsense = {day for day in days if all(math.isnan(midnight(day, o)) for o in ("mdy", "dmy", "ymd"))}
    if not option:
        nonsense |= set(misfits["mdy"]) & set(misfits["dmy"])
    misfits = {order: [day for day in found if day not in nonsense] for order, found in misfits.items()}
    possible = [order for order in orders if not misfits[order]]
    if not possible:
        day = misfits[orders[0]][0]
        cause = f"--date-order {option}" if option else f"the order of {quote(misfits['dmy'][0])}"
        fix = "Correct the flag, or write" if option else "Write"
        raise Fault(f"{quote(day)} does not fit {cause}. {fix} all dates alike.", table.where(days[day]))
    if len(possible) == 1:
        return possible[0]

    days = {day: row for day, row in days.items() if day not in nonsense}
    doubtful = [day for day in days if midnight(day, "mdy") != midnight(day, "dmy")]
    if not doubtful:
        return "mdy"
    order, why = _likelier_order(columns, list(days), american)
    if not order:
        raise Fault(
            f"{quote(doubtful[0])} could have the day or the month first. Pass --date-order dmy or mdy.",
            table.where(days[doubtful[0]]),
        )
    first = "day" if order == "dmy" else "month"
    table.notes.append(
        f"Read {quote(doubtful[0])} with the {first} first, {why}. --date-order overrides this."
    )
    return order


def _likelier_order(columns: Sequence[dict[int, Stamp]], days: list[str], american: bool) -> tuple[str, str]:
    if all("." in day for day in days):
        return "dmy", "as is usual with dots"
    ends = {(start.day, columns[-1][row].day) for row, start in columns[0].items() if row in columns[-1]}
    overnight = [(start, end) for start, end in ends if start != end]
    fitting = [o for o in ("mdy", "dmy") if any(midnight(b, o) - midnight(a, o) == DAY for a, b in overnight)]
    if len(fitting) == 1:
        return fitting[0], "as trips past midnight show"
    if american:
        return "mdy", "as this publisher writes it"
    if len({written.day for column in columns for written in column.values()}) == 1:
        return "mdy", "which changes no interval within one day"
    return "", ""
