"""Columns that say how long a trip took: their names, their units and their values."""

import re
from typing import Any

import numpy as np

from forematch.files import names
from forematch.files._days import DAY
from forematch.files._timing import column_size
from forematch.files.errors import Unusable
from forematch.files.numbers import Floats, decimal_mark, number, read_column
from forematch.files.options import ReadOptions
from forematch.files.table import Table, is_blank

SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0}

_UNITS = {
    "ms": names.vocabulary("ms msec msecs millis milliseconds"),
    "s": names.vocabulary("s sec secs seconds sekunden secondes segundos"),
    "min": names.vocabulary("min mins minutes minuten minutos"),
    "h": names.vocabulary("h hr hrs hours"),
}
_DURATION = names.vocabulary(
    "duration durée dauer fahrtdauer fahrdauer reisedauer duración duração durata elapsed"
)
_JOURNEY = names.vocabulary("trip ride travel")
_OF_THE_TRIP = _JOURNEY | names.ACTUAL | names.ESTIMATE | names.vocabulary("delivery total time taken in")
_MONEY = names.vocabulary(
    "fare fares cost costs price charge charges fee fees surcharge amount amt rate pay payment revenue "
    "earnings tip tips usd eur gbp dollars euros cents preis kosten prix tarif tarifa precio costo valor"
)
_CURRENCY_SIGN = re.compile(r"[$¢£¥\u20a0-\u20c0]")
# With these a name may mean a moment ("rental_time") or a distance ("ride_length") as well as a duration.
_LOOSELY_OF_THE_TRIP = names.vocabulary(
    "journey rental driving drive run length dur fahrt fahr reise tiempo temps zeit viaje trajet de"
)
_LENGTH_OF_TIME = names.vocabulary("time dur tiempo temps zeit")

# Durations that say their own unit. pandas writes "0 days 00:10:00", ISO 8601 "PT10M", and Go "10m0s".
_CLOCK = re.compile(r"(?:(?P<days>\d+) days?,? )?(?P<h>\d+):(?P<min>\d\d):(?P<s>\d\d(?:\.\d+)?)")
_AMOUNT = r"\d+(?:\.\d+)?"
_WITH_UNITS = re.compile(
    rf"""(?:P(?:(?P<days>\d+)D)?T)?
    (?:(?P<h>{_AMOUNT})\s*(?:h|hrs?|hours?)\s*)?
    (?:(?P<min>{_AMOUNT})\s*(?:m|mins?|minutes?)\s*)?
    (?:(?P<s>{_AMOUNT})\s*(?:s|secs?|seconds?))?""",
    re.IGNORECASE | re.VERBOSE,
)
_PART_SECONDS = SECONDS | {"days": float(DAY)}


def unit_of(name: str) -> str | None:
    return next((unit for unit, spellings in _UNITS.items() if spellings & set(names.words(name))), None)


def is_money(name: str) -> bool:
    return bool(_MONEY.intersection(names.words(name)) or _CURRENCY_SIGN.search(name))


def is_whole_trip(name: str) -> bool:
    """Whether a length of time is that of the whole trip, not of a wait or another part."""
    return set(names.words(name)).difference(*_UNITS.values()) <= _OF_THE_TRIP | _DURATION


def is_duration(name: str) -> bool:
    """A name has to speak of time: "Trip Total" is a fare, and so is "Duration Charge"."""
    words = set(names.words(name))
    if is_money(name):
        return False
    if words & _DURATION:
        return True
    if not is_whole_trip(name):
        return False
    if unit_of(name):
        return bool(words & (_JOURNEY | names.ACTUAL | names.ESTIMATE | {"delivery", "taken"}))
    return "time" in words and bool(words & (_JOURNEY | {"taken"}))


def may_be_duration(table: Table, name: str) -> bool:
    """Whether a column could be the whole trip's duration. Only the trips' times can confirm that it is."""
    words = set(names.words(name))
    if not words.difference(*_UNITS.values()) <= _OF_THE_TRIP | _DURATION | _LOOSELY_OF_THE_TRIP:
        return False
    if unit_of(name):
        return True
    if words & _LENGTH_OF_TIME and words != {"time"}:
        return 0 < column_size(table, name) < DAY or states_units(table, name)
    return any(isinstance(value, str) and _CLOCK.fullmatch(value) for value in table.preview(name))


def states_units(table: Table, name: str) -> bool:
    """Whether durations are written as 0:10:00, PT10M or 10 min, and so need no unit."""
    return any(_written_seconds(value) is not None for value in table.preview(name))


def _written_seconds(value: Any) -> float | None:
    """None unless the cell is a duration that says its own unit."""
    if not isinstance(value, str):
        return None
    text = value.strip()
    match = _CLOCK.fullmatch(text) or _WITH_UNITS.fullmatch(text)
    if not match or not any(match.groups()):
        return None
    return sum(float(amount) * _PART_SECONDS[part] for part, amount in match.groupdict().items() if amount)


def read_lengths(table: Table, name: str, unit: str | None, options: ReadOptions, required: bool) -> Floats:
    """Durations in seconds. One that cannot be read is NaN, and costs its row only if it is `required`."""
    # Publishers of comma-separated exports write 1,020 for seventeen minutes.
    usual = "point" if table.delimiter == "," and unit in (None, "s", "ms") else None
    mark = decimal_mark(table, [name], options.decimal_mark or usual)
    size = SECONDS[unit or "s"]

    def parse(value: Any) -> float:
        seconds = _written_seconds(value)
        if seconds is not None:
            return seconds / size
        try:
            return number(value, mark)
        except Unusable:
            if required:
                raise Unusable("no duration" if is_blank(value) else "the duration cannot be read") from None
            return np.nan

    return read_column(table, name, parse, mark == "point") * size
