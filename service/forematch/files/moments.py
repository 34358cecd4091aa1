"""From columns of times, written or counted, to seconds."""

from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from forematch.files import dates, names, times, zones
from forematch.files._timing import SPREADSHEET_1970, SPREADSHEET_DAYS
from forematch.files.errors import Fault, Unusable, quote
from forematch.files.numbers import Floats, decimal_mark, number, read_column
from forematch.files.options import ReadOptions
from forematch.files.placeholders import reject_placeholders
from forematch.files.spans import Scale
from forematch.files.stamps import Stamps, read_stamps
from forematch.files.table import Table, is_blank
from forematch.files.timecolumns import SECONDS, UNIX_TIME, day_column, form, unit_of
from forematch.files.times import DAY

_AMERICAN_HEADERS = ({"tripstarttimestamp", "tripseconds"}, {"tripduration", "starttime", "usertype"})
_RECENT = (5e8, 4e9)  # Unix seconds from 1985 to 2096.


def read_moments(table: Table, columns: list[str], options: ReadOptions) -> tuple[list[Floats], Scale]:
    """`columns` names the pickup time, then any drop-off time. A time that cannot be used is NaN."""
    forms = [form(table, name) for name in columns]
    for name, kind in zip(columns, forms, strict=True):
        if kind in ("day", "other") or (kind == "number") != (forms[0] == "number"):
            row = table.first_filled(name)
            raise Fault(
                f"{quote(table.columns[name][row])} in {quote(name)} is not a date with a time of day. "
                "Write times like 2024-05-31 07:15:00, or name another column.",
                table.where(row),
            )
    moments, scale = (
        _counted(table, columns, options)
        if forms[0] == "number"
        else _written(table, columns, forms, options)
    )
    if scale != "local" or options.time_zone is None:
        return moments, scale
    table.notes.append(f"Times are read as local to {options.time_zone}.")
    rules = ZoneInfo(options.time_zone)
    return [each - zones.regional_offsets(rules, np.nan_to_num(each)) for each in moments], "utc"


def _written(
    table: Table, columns: list[str], forms: list[str], options: ReadOptions
) -> tuple[list[Floats], Scale]:
    days = [day_column(table, n) if kind == "clock" else None for n, kind in zip(columns, forms, strict=True)]
    stamps = [read_stamps(table, name, day) for name, day in zip(columns, days, strict=True)]
    squashed = set(map(names.squash, table.columns))
    order = dates.date_order(table, stamps, options.date_order, any(h <= squashed for h in _AMERICAN_HEADERS))
    dated = [kind != "clock" or day is not None for kind, day in zip(forms, days, strict=True)]

    result = []
    for column, has_dates in zip(stamps, dated, strict=True):
        midnights = [times.midnight(day, order) if day or has_dates else 0.0 for day in column.days]
        seconds = np.array([*midnights, np.nan])[column.day] + np.nan_to_num(column.clock)
        table.reject_all(np.isnan(seconds), times.UNREADABLE)
        result.append(seconds)
    if dated[0]:
        reject_placeholders(table, result if dated[-1] else result[:1])
    for column, seconds in zip(stamps, result, strict=True):
        dates.warn_of_spellings(table, column, seconds)
    in_utc = _apply_zones(table, stamps, result)
    if len(result) > 1 and forms[1] == "clock" and days[1] in (None, days[0]):
        # With no date of its own, a drop-off is the first such time of day after its pickup.
        gap = (result[1] - result[0]) % DAY
        result[1] = result[0] + np.where(gap < DAY / 2, gap, gap - DAY)
    return result, "clock" if not dated[0] else "utc" if in_utc else "local"


def _apply_zones(table: Table, stamps: list[Stamps], columns: list[Floats]) -> bool:
    """Turn local times into UTC in place, and tell whether the file says how."""
    usable = table.usable()
    used = {column.zones[index] for column in stamps for index in np.unique(column.zone[usable]).tolist()}
    shifted = False
    for column, seconds in zip(stamps, columns, strict=True):
        for index, zone in enumerate(column.zones):
            rows = usable & (column.zone == index)
            if zone is None or not rows.any():
                continue
            offsets = zones.offsets(zone, seconds[rows], used)
            if not np.isnan(offsets).any():
                seconds[rows] -= offsets
                shifted = shifted or bool(np.any(offsets))
            elif len(used) > 1:
                table.reject_all(rows, f"the time zone {quote(zone)} is unknown or has several meanings")
            else:
                table.notes.append(
                    f"The time zone {quote(zone)} is unknown or has several meanings. All times have it, "
                    "so they are read as written."
                )
                return False
    for column in stamps if shifted else ():
        if (bare := usable & (column.zone == 0) & ~np.isnan(column.clock)).any():
            raise Fault(
                "This time has no UTC offset, but others do. Give all of them one, or none.",
                table.where(int(bare.argmax())),
            )
    return bool(used - {None})


def _count(value: Any, mark: str) -> float:
    try:
        return number(value, mark)
    except Unusable:
        raise Unusable("no time" if is_blank(value) else times.UNREADABLE) from None


def _counted(table: Table, columns: list[str], options: ReadOptions) -> tuple[list[Floats], Scale]:
    """Times given as numbers. Their size tells Unix seconds from milliseconds and spreadsheet days."""
    mark = decimal_mark(table, columns, options.decimal_mark)
    values = [read_column(table, name, partial(_count, mark=mark), mark == "point") for name in columns]
    rows = table.usable() & np.all([column > 0 for column in values], axis=0)  # A zero may be a placeholder.
    starts = values[0][rows]
    typical = float(np.median(starts)) if rows.any() else 0.0
    could_be_days = SPREADSHEET_DAYS[0] < typical < SPREADSHEET_DAYS[1]
    if could_be_days and _are_days(starts, values[1][rows] if len(values) > 1 else None):
        table.notes.append("Times are numbers, read as spreadsheet days.")
        values = [np.round((column - SPREADSHEET_1970) * DAY) for column in values]
        reject_placeholders(table, values)
        return values, "local"
    scale = next((1e3**power for power in (3, 2, 1) if typical > UNIX_TIME * 1e3**power), 1.0)
    scale = scale if scale != 1.0 else 1 / SECONDS[unit_of(columns[0]) or "s"]
    table.notes.append(f"Times are numbers, read in units of {1 / scale:g} s.")
    values = [column / scale for column in values]
    if typical / scale <= UNIX_TIME:
        return values, "seconds"
    if _RECENT[0] < typical / scale < _RECENT[1]:
        for name, column in zip(columns, values, strict=True):
            _mend_units(table, name, column)
    reject_placeholders(table, values)
    return values, "utc"


def _are_days(starts: Floats, ends: Floats | None) -> bool:
    if ends is not None:
        return bool(0 < np.median(ends - starts) < 0.5)
    return bool(np.ptp(starts) < 366 and np.any(starts % 1))


def _mend_units(table: Table, name: str, seconds: Floats) -> None:
    """Unix times from two programs may be in two units. Only one unit makes a number a recent date."""
    usual = (_RECENT[0] < seconds) & (seconds < _RECENT[1])
    for factor in (1e-9, 1e-6, 1e-3, 1e3, 1e6, 1e9):
        odd = (_RECENT[0] / factor < seconds) & (seconds < _RECENT[1] / factor)
        if odd.any():
            seconds[odd] *= factor
            if usual.any():
                rows = int(usual.argmax()), int(odd.argmax())
                both = " and ".join(f"{quote(table.columns[name][r])} ({table.where(r)})" for r in rows)
                table.notes.append(
                    f"Warning: {quote(name)} mixes units, as in {both}. Each is read by its size."
                )
