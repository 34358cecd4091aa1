"""What all of a file's dates show together: their order, and whether they are written alike."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from forematch.files._days import DAY, NUMERIC_DATE, midnight, spelling
from forematch.files.errors import Fault, quote
from forematch.files.numbers import Floats
from forematch.files.placeholders import could_be_placeholder
from forematch.files.spans import span
from forematch.files.stamps import Stamps
from forematch.files.table import Table


def date_order(table: Table, columns: Sequence[Stamps], option: str | None, american: bool) -> str:
    """Whether 03/04/2016 is in March or April. `columns` holds the pickups, then any drop-offs."""
    days: dict[str, int] = {}
    for column in columns:
        for day, row in column.first_rows().items():
            days.setdefault(day, row)
    days = {day: row for day, row in days.items() if (m := NUMERIC_DATE.fullmatch(day)) and len(m[1]) <= 2}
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


def _likelier_order(columns: Sequence[Stamps], days: list[str], american: bool) -> tuple[str, str]:
    if all("." in day for day in days):
        return "dmy", "as is usual with dots"
    first, last = columns[0], columns[-1]
    pairs = set(zip(first.day.tolist(), last.day.tolist(), strict=True))
    ends = {(first.days[a], last.days[b]) for a, b in pairs if min(a, b) >= 0}
    overnight = [(start, end) for start, end in ends if start != end]
    fitting = [o for o in ("mdy", "dmy") if any(midnight(b, o) - midnight(a, o) == DAY for a, b in overnight)]
    if len(fitting) == 1:
        return fitting[0], "as trips past midnight show"
    if american:
        return "mdy", "as this publisher writes it"
    written = {day for column in columns for day in column.days}
    if len({day for day in written if not could_be_placeholder(midnight(day, "mdy"))} or written) == 1:
        return "mdy", "which changes no interval within one day"
    return "", ""


def warn_of_spellings(table: Table, column: Stamps, seconds: Floats) -> None:
    """A spreadsheet rewrites the dates that it can read in its own order, and leaves the rest as text."""
    groups = defaultdict(list)
    for index, day in enumerate(column.days):
        if day:
            groups[spelling(day)].append(index)
    usable = table.usable()
    found = [np.flatnonzero(usable & np.isin(column.day, days)) for days in groups.values()]
    found = [rows for rows in found if len(rows)]
    if len(found) > 1:
        each = "; ".join(
            f"{len(rows):,} like {quote(column.days[column.day[rows[0]]])} ({table.where(int(rows[0]))}), "
            f"read as {span(seconds[rows], 'local').removeprefix('from ')}"
            for rows in found[:4]
        )
        table.notes.append(
            f"Warning: {quote(column.name)} spells dates in {len(found)} ways: {each}. "
            "If a spreadsheet has changed some, export the data again."
        )
