"""Publishers round trips' times for privacy. A duration beside such times tells when a trip really ended."""

from typing import NamedTuple

import numpy as np

from forematch.files import _durations, names
from forematch.files.errors import Fault, quote
from forematch.files.numbers import Floats
from forematch.files.options import ReadOptions
from forematch.files.table import Table
from forematch.files.timecolumns import TimeColumns
from forematch.files.times import DAY

_MINUTE = 60
_QUARTER_HOUR = 900
_SHORTEST_TYPICAL_TRIP_SECONDS = 30
_LEAST_CHANCE = 1e-3  # So that a few rows with a wrong duration cannot outvote the rest.
_PARTS_OF_A_TRIP = names.vocabulary(
    "wait waiting idle prep preparation pause paused stop stopped parking parked reservation approach pickup"
)


class ExactLengths(NamedTuple):
    """A column of durations that agrees with the rounded times."""

    column: str
    unit: str
    seconds: Floats
    step: int  # The seconds to which the times are rounded.


def exact_lengths(
    table: Table, starts: Floats, ends: Floats, columns: TimeColumns, options: ReadOptions
) -> ExactLengths | None:
    """The durations to use in place of `ends`, if the times are rounded and a column knows better."""
    usable = table.usable() & np.isfinite(starts) & np.isfinite(ends)
    step = _rounding_step(starts[usable], ends[usable])
    if not step:
        return None
    spans = np.where(usable, ends - starts, np.nan)
    for name in _candidates(table, columns):
        try:
            readings = _readings(table, name, options)
        except Fault as fault:
            table.notes.append(f"{quote(name)} is not used. {fault}")
            continue
        agreeing = [unit for unit, seconds in readings.items() if _agrees(seconds, spans, step)]
        if not agreeing:
            table.notes.append(f"{quote(name)} is not used, since it does not agree with the times.")
            continue
        unit = max(agreeing, key=lambda unit: _log_likelihood(readings[unit], spans, step))
        if step > _MINUTE or np.nansum(readings[unit] % _MINUTE):  # Whole minutes would add nothing.
            return ExactLengths(name, unit, readings[unit], step)
    return None


def _rounding_step(starts: Floats, ends: Floats) -> int:
    """The seconds to which times are rounded, or 0. Some files round only their pickups."""
    step = _common_step(np.concatenate([starts, ends]))
    if len(starts) > 1:
        pickups_step = _common_step(starts)
        return step or (pickups_step if pickups_step % _QUARTER_HOUR == 0 else 0)
    return step if step % _QUARTER_HOUR == 0 else 0  # One trip's times often fit a smaller step by chance.


def _common_step(times: Floats) -> int:
    """Measured between the times, since a zone may shift whole hours by 30 or 45 minutes."""
    if not len(times) or np.any(times % _MINUTE):
        return 0
    return int(np.gcd.reduce(((times - times[0]) % DAY).astype(np.int64), initial=DAY))


def _candidates(table: Table, columns: TimeColumns) -> list[str]:
    """Recorded lengths of the whole trip, with those in the finest named unit first."""
    preferred = columns.duration
    times = (columns.start, columns.end)

    def could_be(name: str) -> bool:
        if _durations.is_duration(name) or name == preferred:
            return _PARTS_OF_A_TRIP.isdisjoint(names.words(name))
        return name not in times and _durations.may_be_duration(table, name)

    def rank(name: str) -> tuple[bool, bool, float]:
        unit_size = _durations.SECONDS.get(_durations.unit_of(name) or "", np.inf)
        return name != preferred, not _durations.is_whole_trip(name), unit_size

    recorded = [name for name in table.columns if not names.is_estimate(name)]
    return sorted((name for name in recorded if could_be(name) and not _durations.is_money(name)), key=rank)


def _readings(table: Table, name: str, options: ReadOptions) -> dict[str, Floats]:
    """The column in seconds, for each unit that it could have."""
    unit = options.duration_unit or _durations.unit_of(name)
    if not unit and _durations.states_units(table, name):
        unit = "s"
    values = _durations.read_lengths(table, name, unit, options, required=False)
    if unit:
        return {unit: values}
    positive = values[values > 0]
    typical = np.median(positive) if len(positive) else 0.0
    return {
        unit: values * size
        for unit, size in _durations.SECONDS.items()
        if typical * size >= _SHORTEST_TYPICAL_TRIP_SECONDS
    }


def _errors(seconds: Floats, spans: Floats, step: int) -> Floats:
    """How far each known duration is from the span between its rounded times, in steps."""
    errors = np.abs(seconds - spans) / step
    return errors[~np.isnan(errors)]


def _agrees(seconds: Floats, spans: Floats, step: int) -> bool:
    """Whether most durations fit. Rounding one time down and the other up can add two steps to a span."""
    errors = _errors(seconds, spans, step)
    return bool(2 * np.count_nonzero(errors < 2) > len(errors))


def _log_likelihood(seconds: Floats, spans: Floats, step: int) -> float:
    """If a trip may start anywhere within a step, its span's chance is one less its error."""
    chances = np.maximum(1 - _errors(seconds, spans, step), _LEAST_CHANCE)
    return float(np.log(chances).sum())
