"""Notes on the stretch of time that was read, so that a misread date shows at a glance."""

from typing import Literal

import numpy as np

from forematch.files._days import DAY
from forematch.files.numbers import Floats
from forematch.files.table import Table

# What times are: moments in UTC, dates with the times that they show, times of day, or plain seconds.
Scale = Literal["utc", "local", "clock", "seconds"]

_LONGEST_PAUSE = 366 * DAY
_LAST_DATE = 1e15  # Seconds. No calendar goes that far.


def span(times: Floats, scale: Scale) -> str:
    zone = " UTC" * (scale == "utc")
    return f"from {_shown(times.min(), scale)} to {_shown(times.max(), scale)}{zone}"


def note_span(table: Table, starts: Floats, scale: Scale) -> None:
    rows = np.flatnonzero(table.usable())
    rows = rows[np.argsort(starts[rows])]
    times = starts[rows]
    dated = scale in ("utc", "local")
    table.notes.append(f"Pickups run {span(times, scale)}{'' if dated else ', with no dates'}.")
    pauses = np.diff(times)
    if dated and len(pauses) and pauses.max() > _LONGEST_PAUSE:
        at = int(pauses.argmax())
        before, after = (f"{_shown(times[i], scale)} ({table.where(int(rows[i]))})" for i in (at, at + 1))
        table.notes.append(f"Warning: no trip starts between {before} and {after}. Check those dates.")


def _shown(seconds: float, scale: Scale) -> str:
    if scale == "seconds" or abs(seconds) > _LAST_DATE:
        return f"{seconds:,.10g} s"
    if scale == "clock":
        return str(np.datetime64(int(seconds), "s"))[11:16]
    return str(np.datetime64(int(seconds // 60), "m")).replace("T", " ")
