"""When each trip starts and ends: which columns say so, and in what form."""

import math
import re
from collections import Counter
from functools import partial
from statistics import median
from typing import Any

from forematch.files import names, times
from forematch.files.errors import Fault, Unusable, listing, quote
from forematch.files.numbers import decimal_mark, is_number, number, read_column
from forematch.files.options import ReadOptions, flag
from forematch.files.table import Table, is_blank
from forematch.files.times import DAY, Stamp

_SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0}
_UNITS = {
    "ms": names.vocabulary("ms millis milliseconds"),
    "s": names.vocabulary("s sec secs seconds sekunden secondes segundos"),
    "min": names.vocabulary("min mins minutes minuten minutos"),
    "h": names.vocabulary("h hrs hours"),
}
_DURATION = names.vocabulary("duration durée dauer duración duração durata elapsed")
_OF_THE_TRIP = names.vocabulary("trip ride travel total time in")
_AMERICAN_HEADERS = ({"tripstarttimestamp", "tripseconds"}, {"tripduration", "starttime", "usertype"})
_SPREADSHEET_1970 = 25_569  # Spreadsheets count days from the end of 1899.
_QUARTER_HOUR = 900


def read_schedule(table: Table, options: ReadOptions) -> tuple[list[float], list[float], str | None]:
    """Each row's pickup and drop-off time in seconds, and the duration column if its unit was assumed."""
    start = _time_column(table, "pickup", options.pickup_time)
    if start is None:
        raise Fault(
            f"No column looks like the pickup time. Give --pickup-time-column one of {table.names()}."
        )
    end = None if options.duration else _time_column(table, "dropoff", options.dropoff_time)
    duration = _duration_column(table, options.duration, required=end is None)
    starts, *ends = _read_times(table, [start, end] if end else [start], options)
    table.notes.append(f"Pickup time: {quote(start)}.")

    unit = options.duration_unit or (_unit(duration) if duration else None)
    known = [time for time in starts if not math.isnan(time)]
    rounded = len(known) > 1 and all(time % _QUARTER_HOUR == 0 for time in known)
    if end and not (duration and unit and rounded and not options.dropoff_time):
        table.notes.append(f"Drop-off time: {quote(end)}.")
        _reject_backward(table, starts, ends[0], [start, end])
        return starts, ends[0], None
    assert duration is not None
    why = " (the times are rounded to 15 minutes)" if end else ""
    table.notes.append(f"Drop-off time: the pickup time plus {quote(duration)} in {unit or 's'}{why}.")
    # Publishers of comma-separated exports write 1,020 for seventeen minutes.
    usual = "point" if table.delimiter == "," and unit in (None, "s", "ms") else None
    mark = decimal_mark(table, [duration], options.decimal_mark or usual)
    finishes = []
    for row, value in enumerate(table.columns[duration]):
        try:
            finishes.append(starts[row] + _duration(value, _SECONDS[unit or "s"], mark))
        except Unusable:
            finishes.append(ends[0][row] if ends else math.nan)
            if not ends:
                table.reject(row, "no duration" if is_blank(value) else "the duration cannot be read")
    _reject_backward(table, starts, finishes, [start, duration])
    return starts, finishes, None if unit else duration


def _reject_backward(table: Table, starts: list[float], finishes: list[float], columns: list[str]) -> None:
    for row, start in enumerate(starts):
        if not start <= finishes[row] < math.inf:
            table.reject(row, "ends before it starts" if finishes[row] < start else times.UNREADABLE)
    table.require_rows(columns, "Correct the times, or name other columns.")


def _unit(name: str) -> str | None:
    return next((unit for unit, spellings in _UNITS.items() if spellings & set(names.words(name))), None)


def _is_duration(name: str) -> bool:
    words = set(names.words(name))
    rest = words.difference(*_UNITS.values())
    if words & _DURATION:
        return True
    return bool(words & {"trip", "ride", "travel"}) and rest <= _OF_THE_TRIP and len(words) > 1


def _duration_column(table: Table, named: str | None, required: bool) -> str | None:
    if named:
        return table.require(named, "--duration-column")
    found = [name for name in table.columns if _is_duration(name)]
    own = [n for n in found if set(names.words(n)).difference(*_UNITS.values()) <= _OF_THE_TRIP | _DURATION]
    found = own or found
    if required and len(found) != 1:
        raise Fault(
            "No single column says when trips end. Give --dropoff-time-column or --duration-column one of "
            f"{listing(found) if found else table.names()}."
        )
    return found[0] if len(found) == 1 else None


def _duration(value: Any, unit: float, mark: str) -> float:
    if isinstance(value, str) and (match := re.fullmatch(r"\s*(\d+):(\d\d):(\d\d(?:\.\d+)?)\s*", value)):
        return float(match[1]) * 3600 + float(match[2]) * 60 + float(match[3])
    return number(value, mark) * unit


def _form(table: Table, name: str) -> str:
    """What most of a column holds: "full" times, a "clock" or a "day" alone, a "number", or "other"."""

    def form(value: Any) -> str:
        try:
            written = times.stamp(value)
        except Unusable:
            return "other"
        if written.clock is not None:
            return "full" if written.day else "clock"
        if not math.isnan(times.midnight(written.day, "dmy")) or not math.isnan(
            times.midnight(written.day, "mdy")
        ):
            return "day"
        return "number" if is_number(value) else "other"

    forms = Counter(map(form, table.preview(name)))
    return forms.most_common(1)[0][0] if forms else "number"


def _time_column(table: Table, end: str, named: str | None) -> str | None:
    if named:
        return table.require(named, flag(f"{end}_time"))
    ending = names.PICKUP | names.DROPOFF | {"trip", "t"}
    timed = [
        name
        for name in table.columns
        if (words := set(names.words(name)))
        and (words & names.TIME or words <= ending)
        and not _is_duration(name)
    ]
    own = [name for name in timed if names.role(name) == end]
    unowned = [name for name in timed if names.role(name) is None and end == "pickup"]
    for group in (own, unowned):
        for form in ("full", "clock", "number"):
            found = [name for name in group if _form(table, name) == form]
            if len(found) > 1:
                raise Fault(
                    f"Several columns could be the {end} time. "
                    f"Give --{end}-time-column one of {listing(found)}."
                )
            if found:
                return found[0]
        if group is own and own and (end == "pickup" or names.TIME & set(names.words(own[0]))):
            return next((name for name in own if names.TIME & set(names.words(name))), None)
    return None


def _read_times(table: Table, columns: list[str], options: ReadOptions) -> list[list[float]]:
    forms = [_form(table, name) for name in columns]
    for name, form in zip(columns, forms, strict=True):
        if form in ("day", "other") or (form == "number") != (forms[0] == "number"):
            row = next((r for r, value in enumerate(table.columns[name]) if not is_blank(value)), 0)
            raise Fault(
                f"{quote(table.columns[name][row])} in {quote(name)} is not a date with a time of day. "
                "Write times like 2024-05-31 07:15:00, or name another column.",
                table.where(row),
            )
    if forms[0] == "number":
        return _counted(table, columns, options)
    days = [
        _day_column(table, name) if form == "clock" else None
        for name, form in zip(columns, forms, strict=True)
    ]
    stamps = [_stamps(table, name, day) for name, day in zip(columns, days, strict=True)]
    squashed = set(map(names.squash, table.columns))
    order = times.date_order(table, stamps, options.date_order, any(h <= squashed for h in _AMERICAN_HEADERS))
    _require_zones_throughout(table, stamps)

    result: list[list[float]] = []
    for column, form, day_column in zip(stamps, forms, days, strict=True):
        seconds = [math.nan] * len(table)
        for row, (day, clock, offset) in column.items():
            base = times.midnight(day, order) if day or form != "clock" or day_column else 0.0
            seconds[row] = base + (clock or 0.0) - (offset or 0.0)
            if math.isnan(base):
                table.reject(row, times.UNREADABLE)
        if result and form == "clock" and day_column in (None, days[0]):
            # With no date of its own, a drop-off is the first such time of day after its pickup.
            for row, start in enumerate(result[0]):
                gap = (seconds[row] - start) % DAY
                seconds[row] = start + (gap if gap < DAY / 2 else gap - DAY)
        result.append(seconds)
    return result


def _day_column(table: Table, clock: str) -> str | None:
    """The column that holds the dates for a column of times of day."""
    for end in (names.role(clock), None, "pickup"):
        found = [name for name in table.columns if names.role(name) == end and _form(table, name) == "day"]
        if len(found) > 1:
            raise Fault(
                f"The date for {quote(clock)} could be any of {listing(found)}. Keep only one of them."
            )
        if found:
            table.notes.append(f"Date for {quote(clock)}: {quote(found[0])}.")
            return found[0]
    return None


def _stamps(table: Table, name: str, days: str | None) -> dict[int, Stamp]:
    stamps = {}
    known: dict[str, Stamp] = {}  # Busy files repeat each second many times.
    for row, value in enumerate(table.columns[name]):
        try:
            text = "" if value is None else str(value)
            if (written := known.get(text)) is None:
                written = known[text] = times.stamp(text)
            if days and not written.day:
                written = written._replace(day=times.stamp(table.columns[days][row]).day)
            stamps[row] = written
        except Unusable as reason:
            table.reject(row, str(reason))
    return stamps


def _require_zones_throughout(table: Table, columns: list[dict[int, Stamp]]) -> None:
    if any(written.offset for column in columns for written in column.values()):
        for column in columns:
            for row, written in column.items():
                if written.offset is None and written.clock is not None:
                    raise Fault(
                        "This time has no UTC offset, but others do. Give all of them one, or none.",
                        table.where(row),
                    )


def _count(value: Any, mark: str) -> float:
    try:
        return number(value, mark)
    except Unusable:
        raise Unusable("no time" if is_blank(value) else times.UNREADABLE) from None


def _counted(table: Table, columns: list[str], options: ReadOptions) -> list[list[float]]:
    """Times given as numbers. Their size tells Unix seconds from milliseconds and spreadsheet days."""
    mark = decimal_mark(table, columns, options.decimal_mark)
    values = [read_column(table, name, partial(_count, mark=mark), mark == "point") for name in columns]
    rows = table.kept()
    if not rows:
        return values
    starts = [values[0][row] for row in rows]
    typical = median(starts)
    scale = next((1e3**power for power in (3, 2, 1) if typical > 1e8 * 1e3**power), 1.0)
    if len(values) > 1:
        brief = 0 < median(values[1][row] - values[0][row] for row in rows) < 0.5
    else:
        brief = max(starts) - min(starts) < 366 and any(start % 1 for start in starts)
    if 30_000 < typical < 70_000 and brief:
        table.notes.append("Times are numbers, read as spreadsheet days.")
        return [[round((value - _SPREADSHEET_1970) * DAY, 0) for value in column] for column in values]
    scale = scale if scale != 1.0 else 1 / _SECONDS[_unit(columns[0]) or "s"]
    table.notes.append(f"Times are numbers, read in units of {1 / scale:g} s.")
    return [[value / scale for value in column] for column in values]
