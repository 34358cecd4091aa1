"""GPS logs, in which each vehicle has a row for every fix."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forematch.files import _durations, names
from forematch.files._days import DAY
from forematch.files._ids import id_rank, id_text
from forematch.files._timing import column_size
from forematch.files.errors import quote
from forematch.files.moments import read_moments
from forematch.files.numbers import Floats
from forematch.files.options import ReadOptions
from forematch.files.positions import Positions
from forematch.files.table import Table, is_blank
from forematch.files.timecolumns import UNIX_TIME, form, timed_columns

_VEHICLES = names.vocabulary(
    "server vehicle veh taxi cab car bike scooter bus van truck unit asset device tracker "
    "moto motorcycle ambulance tram trailer boat vessel drone robot "
    "fahrzeug véhicule vehículo veículo"
)
_REGISTRATIONS = names.vocabulary(
    "plate licenseplate numberplate registration vin imei mmsi medallion callsign "
    "kennzeichen matrícula placa targa"
)
_CHANGING = names.vocabulary("driver courier rider agent track")  # A vehicle may have several in one log.
_KINDS = _VEHICLES | names.vocabulary("sedan suv minivan bicycle motorbike motorcycle moped xl")
_ID_WORDS = names.ID | names.vocabulary("no nr num number code ref name license licence properties")
_SHORT_IDS = names.vocabulary("vid uid")
_TIME_WORDS = names.vocabulary("t utc epoch unix updated recorded reported seen when seconds")
_FIX_WORDS = names.vocabulary("gps fix device position location recorded")
_MOST_DISTINCT = 0.75  # The share of distinct values above which repeats may be mere slips.
_SHORTEST_GENERATED_ID = 20  # Characters. Nobody names a vehicle so, but a database names its rows so.
_LONGEST_PAUSE_SECONDS = 3 * 3600  # With more, 20:00 before 08:00 may be one day, listed newest first.


class Log(NamedTuple):
    """A log's column of vehicles, and the row of each one's last fix, in file order."""

    id_column: str
    rows: list[int]


def last_fixes(table: Table, positions: Positions, options: ReadOptions) -> Log | None:
    """None unless the table is a log: it has times, and a vehicle's id comes more than once."""
    rows = table.kept()
    named = table.find(options.id) if options.id else None
    id_column = named or _vehicle_column(table, rows)
    if id_column is None:
        return None
    vehicles = _ids(table, id_column, rows)
    if not _repeats(vehicles):
        return None
    time_column = _time_column(table, options, id_column)
    if time_column is None:
        _warn_of_repeats(table, id_column)
        return None
    times = _read_times(table, time_column, options, rows)
    if np.all(times == times[0]):  # One moment's list of vehicles.
        _warn_of_repeats(table, id_column)
        return None

    latest: dict[str, int] = {}
    for index in _worst_first(times, positions.coordinates[rows], positions.geographic):
        if vehicles[index]:
            latest[vehicles[index]] = rows[index]
        else:
            table.reject(rows[index], "no vehicle id")
    table.notes.append(
        f"{quote(id_column)} repeats, so this is read as a GPS log: kept the last fix of each vehicle by "
        f"{quote(time_column)}, {len(latest):,} of {len(rows):,} rows. --id-column and --time-column "
        "choose other columns."
    )
    return Log(id_column, sorted(latest.values()))


def _warn_of_repeats(table: Table, id_column: str) -> None:
    table.notes.append(
        f"Warning: {quote(id_column)} repeats, but no times put its rows in order, so each row is a server. "
        "If this is a GPS log, name its times with --time-column."
    )


def _worst_first(times: Floats, coordinates: Floats, geographic: bool) -> list[int]:
    """Fixes from oldest to newest, after those at (0, 0), which a receiver reports before it has a fix.

    Equal times follow the direction in which the file runs.
    """
    is_fixed = coordinates.any(axis=1) | (not geographic)
    is_newest_first = np.all(times[:-1] >= times[1:])
    place = np.arange(len(times)) * (-1 if is_newest_first else 1)
    return [int(index) for index in np.lexsort((place, times, is_fixed))]


def _vehicle_column(table: Table, rows: list[int]) -> str | None:
    """The column that tells a log's vehicles apart. There is none if a column shows each row to be one."""
    filled = {}
    for name in table.columns:
        if _names_a_vehicle(name) or id_rank(name) is not None:
            ids = _ids(table, name, rows)
            if 2 * sum(map(bool, ids)) > len(ids):
                filled[name] = ids
    certain = [name for name, ids in filled.items() if _surely_identifies(name, ids)]
    distinct = [name for name, ids in filled.items() if not _repeats(ids)]
    if set(distinct) & set(certain):
        return None
    if distinct:  # A log may number its rows, but then its vehicles repeat more than by a slip.
        possible = [name for name in certain if _repeats_often(filled[name])]
        if not all(_numbers_rows(filled[name]) for name in distinct):
            # The rows have names of their own, so a bare "vehicle" holds models, such as XC90.
            possible = [name for name in possible if _is_named_as_id(name)]
    else:
        possible = certain or [name for name, ids in filled.items() if _may_identify(name, ids)]

    def rank(name: str) -> tuple[bool, int, bool]:
        may_change = not _CHANGING.isdisjoint(names.words(name))
        return may_change, -len(set(filled[name])), id_rank(name) not in (0, 1)

    return min(possible, key=rank, default=None)


def _names_a_vehicle(name: str) -> bool:
    words = set(names.words(name)) - _ID_WORDS
    return bool(words) and words <= _VEHICLES | _REGISTRATIONS | _CHANGING


def _is_named_as_id(name: str) -> bool:
    return bool(set(names.words(name)) & (_REGISTRATIONS | (_ID_WORDS - {"name"})))


def _numbers_rows(ids: list[str]) -> bool:
    return all(each.isdecimal() or len(each) >= _SHORTEST_GENERATED_ID for each in filter(None, ids))


def _surely_identifies(name: str, ids: list[str]) -> bool:
    """A bare "vehicle" may hold makes, and a bare "van" yes or no, so their values have to be numbered."""
    if not _names_a_vehicle(name):
        return False
    if _is_named_as_id(name):
        return True
    distinct = set(ids) - {""}
    return not distinct <= {"0", "1"} and all(any(map(str.isdigit, each)) for each in distinct)


def _may_identify(name: str, ids: list[str]) -> bool:
    """Whether an "id", a "name" or a bare "vehicle" repeats as in a log, and not as kinds of vehicle do."""
    is_plain_id = set(names.words(name)) <= _ID_WORDS or names.squash(name) in _SHORT_IDS
    is_label = is_plain_id or _names_a_vehicle(name)
    return is_label and _repeats_often(ids) and _KINDS.isdisjoint(map(str.casefold, ids))


def _ids(table: Table, name: str, rows: list[int]) -> list[str]:
    values = table.columns[name]
    return ["" if is_blank(values[row]) else id_text(values[row], table) for row in rows]


def _repeats(ids: list[str]) -> bool:
    given = list(filter(None, ids))
    return len(set(given)) < len(given)


def _repeats_often(ids: list[str]) -> bool:
    given = list(filter(None, ids))
    return len(set(given)) <= _MOST_DISTINCT * len(given)


def _time_column(table: Table, options: ReadOptions, id_column: str) -> str | None:
    """The column that puts fixes in order. The receiver's own time beats that of their arrival."""
    if options.time and (named := table.find(options.time)):
        return named
    timed = set(timed_columns(table))
    ranks = {}
    for name in table.columns:
        words = set(names.words(name))
        kind = form(table, name)
        if name == id_column or _durations.is_duration(name) or not table.preview(name):
            continue
        is_named_as_time = name in timed or bool(words & _TIME_WORDS)
        if kind == "full" or (kind in ("clock", "number") and is_named_as_time):
            is_dated = kind == "full" or (kind == "number" and column_size(table, name) > UNIX_TIME)
            is_of_a_trip = bool(names.role(name)) or names.is_estimate(name)
            ranks[name] = (is_of_a_trip, not is_dated, not is_named_as_time, not words & _FIX_WORDS)
    return min(ranks, key=ranks.__getitem__, default=None)


def _read_times(table: Table, name: str, options: ReadOptions, rows: list[int]) -> Floats:
    """Only their order matters, so a bad time counts as the oldest, and needs no note."""
    trial = replace(table, notes=[], rejected=dict(table.rejected))
    [moments], scale = read_moments(trial, [name], options)
    usable = trial.usable()[rows]
    times = np.where(usable, moments[rows], -np.inf)
    if scale == "clock":
        times[usable] = _across_midnight(times[usable])
    return times


def _across_midnight(clocks: Floats) -> Floats:
    """Times of day in a log that runs in order, where 00:01 comes after 23:59. Any others stay the same."""
    running = np.unwrap(clocks, period=DAY)
    steps = np.diff(running)
    is_in_order = np.all(steps >= 0) or np.all(steps <= 0)
    return running if is_in_order and np.all(np.abs(steps) <= _LONGEST_PAUSE_SECONDS) else clocks
