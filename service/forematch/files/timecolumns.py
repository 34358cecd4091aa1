"""Which columns say when a trip starts and ends."""

import math
from collections import Counter
from typing import Any, NamedTuple

from forematch.files import names, times
from forematch.files._durations import SECONDS as SECONDS
from forematch.files._durations import is_duration, is_whole_trip
from forematch.files._durations import unit_of as unit_of
from forematch.files._ends import trip_ends
from forematch.files._timing import MissingTime, column_size, magnitude, spreadsheet_date
from forematch.files.errors import Fault, Unusable, listing, quote
from forematch.files.numbers import is_number
from forematch.files.options import ReadOptions, flag
from forematch.files.placeholders import could_be_placeholder
from forematch.files.table import Table, is_blank

UNIX_TIME = 1e8  # A number of seconds above this is a date, from 1973 on.

_DATE = names.vocabulary("date datum fecha")
_CALENDAR = names.vocabulary("day weekday dow hour week month year")
_STAGES = {
    "pickup": names.vocabulary("picked collected collection"),
    "dropoff": names.vocabulary("delivered delivery dropped"),
}


class TimeColumns(NamedTuple):
    """The names of the columns that say when trips start and end.

    At least one of `end` and `duration` is given.
    """

    start: str
    end: str | None
    duration: str | None


def timed_columns(table: Table) -> list[str]:
    return [name for name in table.columns if _is_timed(name) and not _is_calendar_part(table, name)]


def choose_time_columns(table: Table, options: ReadOptions) -> TimeColumns:
    timed = timed_columns(table)
    start = _named(table, options, "pickup_time") or start_column(table, timed)
    end, duration = _named(table, options, "dropoff_time"), _named(table, options, "duration")
    if end or duration:
        return TimeColumns(start, end, duration)
    ends = trip_ends(timed)
    timed = [name for name in timed if name != start]
    delivered = [name for name in timed if _stage(name) == "dropoff"]
    durations = [name for name in table.columns if is_duration(name)]
    if form(table, start) != "number" or column_size(table, start) > UNIX_TIME:
        # Beside dates, a "delivery time" of 25 is how long it took.
        lengths = [
            name for name in delivered if is_whole_trip(name) and 0 < column_size(table, name) < times.DAY
        ]
        durations += lengths
        delivered = [n for n in delivered if n not in lengths and form(table, n) == form(table, start)]
    durations = names.most_actual([name for name in durations if is_whole_trip(name)] or durations)
    duration = durations[0] if len(durations) == 1 else None
    measured = duration and is_whole_trip(duration) and not names.is_estimate(duration)

    own = [name for name in timed if ends[name] == "dropoff"]
    end = _best(table, "dropoff", _facts(own))
    if not end and not measured:
        end = _best(table, "dropoff", _facts(delivered), own, [] if duration else delivered)
    if not end and not duration:
        end = next((name for name in own if names.TIME & set(names.words(name))), None)
    if not end and not duration:
        fault = Fault if durations else MissingTime
        raise fault(
            "No single column says when trips end. Give --dropoff-time-column or --duration-column one of "
            f"{listing(durations) if durations else table.names()}."
        )
    # An estimate does not stand in for times that were recorded, however they were rounded.
    return TimeColumns(start, end, None if end and duration and names.is_estimate(duration) else duration)


def _named(table: Table, options: ReadOptions, field: str) -> str | None:
    name = getattr(options, field)
    return table.require(name, flag(field)) if name else None


def start_column(table: Table, timed: list[str]) -> str:
    ends = trip_ends(timed)
    own = [name for name in timed if ends[name] == "pickup"]
    collected = [name for name in timed if _stage(name) == "pickup"]
    unowned = [name for name in timed if ends[name] is None]
    found = _best(table, "pickup", _facts(own), _facts(collected), own)
    if not found and own:  # What is wrong with its values is told when they are read.
        found = next((name for name in own if names.TIME & set(names.words(name))), None)
    elif not found:
        found = _best(table, "pickup", [name for name in unowned if _stage(name) != "dropoff"], unowned)
    if not found:
        raise MissingTime(
            f"No column looks like the pickup time. Give --pickup-time-column one of {table.names()}."
        )
    return found


def _facts(columns: list[str]) -> list[str]:
    return [name for name in columns if not names.is_estimate(name)]


def _best(table: Table, end: str, *groups: list[str]) -> str | None:
    """From the first group that holds times, the column that tells the most."""
    for group in groups:
        for wanted in ("full", "clock", "number"):
            found = names.most_actual([name for name in group if form(table, name) == wanted])
            if wanted == "number":
                found = [name for name in found if column_size(table, name) > UNIX_TIME] or found
            if len(found) > 1:
                raise Fault(
                    f"Several columns could be the {end} time. "
                    f"Give --{end}-time-column one of {listing(found)}."
                )
            if found:
                return found[0]
    return None


def _stage(name: str) -> str | None:
    """The end of a delivery that a time belongs to, where its name has no word for an end of a trip."""
    words = names.words(name)
    return None if names.role(name) else next((e for e, known in _STAGES.items() if known & set(words)), None)


def _is_timed(name: str) -> bool:
    words = set(names.words(name))
    bare = words <= names.PICKUP | names.DROPOFF | {"trip", "t"} or words in ({"delivered"}, {"picked", "up"})
    return bool(words and (words & names.TIME or bare)) and not is_duration(name)


def _is_calendar_part(table: Table, name: str) -> bool:
    """Whether a column holds only a piece of a date, such as its weekday, by number or by name."""
    words = set(names.words(name))
    if not words & _CALENDAR or (kind := form(table, name)) not in ("number", "other"):
        return False
    largest = 24 if "time" in words else 9999 if "year" in words else 366

    def is_small(text: str) -> bool:
        return is_blank(text) or not is_number(text) or magnitude(text) in range(largest + 1)

    blocks = table.columns[name].blocks()
    return kind == "other" or all(all(map(is_small, set(map(str, block)))) for block in blocks)


def form(table: Table, name: str) -> str:
    """What most of a column holds: "full" times, a "clock" or a "day" alone, a "number", or "other"."""
    forms = Counter(map(_form, table.preview(name)))
    if forms["full"]:
        del forms["placeholder"]
    forms["day"] += forms.pop("placeholder", 0)
    return forms.most_common(1)[0][0] if forms.total() else "number"


def _form(value: Any) -> str:
    try:
        written = times.stamp(value)
    except Unusable:
        return "other"
    if written.clock is not None:
        return "full" if written.day else "clock"
    for order in ("dmy", "mdy"):
        if not math.isnan(midnight := times.midnight(written.day, order)):
            return "placeholder" if could_be_placeholder(midnight) else "day"
    return "number" if is_number(value) else "other"


def day_column(table: Table, clock: str) -> str | None:
    """The column that holds the dates for a column of times of day."""
    ends = {name: names.role(name) for name in table.columns} | trip_ends(timed_columns(table))
    for end in (ends[clock], None, "pickup"):
        found = [name for name in table.columns if ends[name] == end and _holds_days(table, name)]
        if len(found) > 1:
            raise Fault(
                f"The date for {quote(clock)} could be any of {listing(found)}. Keep only one of them."
            )
        if found:
            table.notes.append(f"Date for {quote(clock)}: {quote(found[0])}.")
            return found[0]
    return None


def _holds_days(table: Table, name: str) -> bool:
    if _DATE.isdisjoint(names.words(name)) or form(table, name) != "number":
        return form(table, name) == "day"
    values = table.preview(name)
    return bool(values) and all(map(spreadsheet_date, values))
