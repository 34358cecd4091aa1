"""When each trip starts and ends."""

import numpy as np

from forematch.files import times
from forematch.files._durations import read_lengths, unit_of
from forematch.files._rounding import exact_lengths
from forematch.files.errors import quote
from forematch.files.moments import read_moments
from forematch.files.numbers import Floats
from forematch.files.options import ReadOptions
from forematch.files.spans import note_span
from forematch.files.table import Table
from forematch.files.timecolumns import choose_time_columns

_MANY_INSTANT_TRIPS = 0.05  # As a share of all. Real meters record a few trips of 0 s.


def read_schedule(table: Table, options: ReadOptions) -> tuple[Floats, Floats, str | None]:
    """Each row's pickup and drop-off time in seconds, and the duration column if its unit was assumed."""
    columns = choose_time_columns(table, options)
    start, end, duration = columns
    (starts, *ends), scale = read_moments(table, [start, end] if end else [start], options)
    table.notes.append(f"Pickup time: {quote(start)}.")

    unitless = None
    if end:
        last = end
        exact = None if options.dropoff_time else exact_lengths(table, starts, ends[0], columns, options)
        if exact:
            table.notes.append(
                f"Drop-off time: the pickup time plus {quote(exact.column)} in {exact.unit} "
                f"(the times are rounded to {exact.step // 60} min)."
            )
            finishes = np.where(np.isnan(exact.seconds), ends[0], starts + exact.seconds)
        else:
            table.notes.append(f"Drop-off time: {quote(end)}.")
            finishes = ends[0]
    else:
        assert duration is not None
        last = duration
        unit = options.duration_unit or unit_of(duration)
        unitless = None if unit else duration
        table.notes.append(f"Drop-off time: the pickup time plus {quote(duration)} in {unit or 's'}.")
        finishes = starts + read_lengths(table, duration, unit, options, required=True)
    table.reject_all(finishes < starts, "ends before it starts")
    table.reject_all(~(np.isfinite(starts) & np.isfinite(finishes)), times.UNREADABLE)
    table.require_rows([start, last], "Correct the times, or name other columns.")
    note_span(table, starts, scale)
    _warn_of_instant_trips(table, finishes - starts)
    return starts, finishes, unitless


def _warn_of_instant_trips(table: Table, lengths: Floats) -> None:
    usable = table.usable()
    instant = np.flatnonzero(usable & (lengths == 0))
    total = np.count_nonzero(usable)
    if len(instant) > _MANY_INSTANT_TRIPS * total:
        table.notes.append(
            f"Warning: {len(instant):,} of {total:,} trips last 0 s ({table.where(int(instant[0]))}). "
            "If the times are rounded, name the trips' durations with --duration-column and --duration-unit."
        )
