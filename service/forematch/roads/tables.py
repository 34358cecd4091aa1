"""OSRM's table service: how a call is written, and what its answer may be trusted for."""

import math
import re
from typing import Annotated, Literal, NamedTuple, NotRequired
from urllib.parse import urlsplit

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError
from scipy.spatial.distance import cdist
from typing_extensions import TypedDict

from forematch.matching.spaces import EARTH, Floats
from forematch.roads.failures import Nonsense

# A time is impossible if the straight line would take over _SLACK_SECONDS longer, even at this speed.
_FASTEST_METRES_A_SECOND = 150.0
_SLACK_SECONDS = 5.0
_LEAST_SECONDS = -0.5  # OSRM's rounding can take a very short trip a little below zero.
_MOST_SECONDS = 1e7
# Almost any time is possible for a shorter trip than this, so it says nothing of the router.
_SHORTEST_CREDIBLE_METRES = 100.0


class _Waypoint(TypedDict):
    """Where OSRM put a point on a road, as (lon, lat)."""

    location: tuple[Annotated[float, Field(ge=-180, le=180)], Annotated[float, Field(ge=-90, le=90)]]


class _TableBody(TypedDict):
    """The JSON of a table. A duration is null where there is no route."""

    code: Literal["Ok"]
    durations: list[list[Annotated[float, Field(allow_inf_nan=False)] | None]]
    sources: list[_Waypoint]
    destinations: list[_Waypoint]


class _RefusalBody(TypedDict):
    """The JSON with which OSRM refuses a call."""

    code: NotRequired[str]


_TABLE_BODY = TypeAdapter(_TableBody)
_REFUSAL_BODY = TypeAdapter(_RefusalBody)


class Table(NamedTuple):
    """The answer to one call. Its points are the sources and then the destinations."""

    seconds: Floats
    """Infinite where there is no route, and NaN where no vehicle could take the time that was given."""
    snapped: Floats
    """Where OSRM put each point on a road, as (lat, lon)."""
    moved_metres: Floats
    """How far that is from where the point was."""
    has_credible_time: bool
    """Whether any trip of some length has a time that a vehicle could take."""

    @property
    def has_impossible_time(self) -> bool:
        return bool(np.isnan(self.seconds).any())


def table_path(url: str) -> str:
    """A router's URL may end in a profile. What comes before that is a proxy's prefix."""
    prefix, _, profile = urlsplit(url).path.rstrip("/").rpartition("/")
    return f"{prefix.removesuffix('/table/v1')}/table/v1/{profile or 'driving'}/"


def write_call(sources: Floats, destinations: Floats, radii: Floats | None = None) -> str:
    """What follows the path. OSRM puts longitude first, and keeps six decimals.

    `radii` are the metres by which each point may be moved to a road. Without them, the router decides.
    """
    places = [f"{lon:.6f},{lat:.6f}" for lat, lon in sources.tolist() + destinations.tolist()]
    source_indexes = ";".join(map(str, range(len(sources))))
    destination_indexes = ";".join(map(str, range(len(sources), len(places))))
    query = f"sources={source_indexes}&destinations={destination_indexes}&generate_hints=false"
    if radii is not None:
        query += f"&radiuses={';'.join(map(_write_radius, radii.tolist()))}"
    return f"{';'.join(places)}?{query}"


def _write_radius(metres: float) -> str:
    return "unlimited" if metres == math.inf else str(math.ceil(metres))


def read_code(body: bytes) -> str:
    """The code of a refusal, or nothing. It goes into logs, so only a plain word is taken."""
    try:
        code = _REFUSAL_BODY.validate_json(body).get("code", "")
    except ValidationError:
        return ""
    return code if re.fullmatch(r"[A-Za-z]{1,32}", code) else ""


def read_table(body: bytes, sources: Floats, destinations: Floats) -> Table:
    """Raises Nonsense unless `body` is a table for so many sources and destinations."""
    rows = len(sources)
    table = _parse_table(body, rows, len(destinations))
    lon_lats = np.array([waypoint["location"] for waypoint in table["sources"] + table["destinations"]])
    snapped = lon_lats[:, ::-1]
    snapped_points, asked_points = np.split(EARTH.embed(np.concatenate([snapped, sources, destinations])), 2)
    moved_metres = np.linalg.norm(snapped_points - asked_points, axis=1)

    # A null becomes NaN here, and so fails every comparison below.
    given_seconds = np.array(table["durations"], np.float64)
    metres = cdist(snapped_points[:rows], snapped_points[rows:])
    is_too_fast = metres > _FASTEST_METRES_A_SECOND * (given_seconds + _SLACK_SECONDS)
    is_impossible = is_too_fast | (given_seconds <= _LEAST_SECONDS) | (given_seconds >= _MOST_SECONDS)
    needs_no_slack = metres <= _FASTEST_METRES_A_SECOND * given_seconds
    is_credible = ~is_impossible & needs_no_slack & (metres > _SHORTEST_CREDIBLE_METRES)

    seconds = np.where(np.isnan(given_seconds), np.inf, np.abs(given_seconds))
    seconds[is_impossible] = np.nan
    return Table(seconds, snapped, moved_metres, has_credible_time=bool(is_credible.any()))


def _parse_table(body: bytes, rows: int, columns: int) -> _TableBody:
    try:
        table = _TABLE_BODY.validate_json(body, strict=True)
    except ValidationError:
        raise Nonsense("its answer is not an OSRM table") from None
    row_counts = {len(table["sources"]), len(table["durations"])}
    column_counts = {len(table["destinations"]), *map(len, table["durations"])}
    if row_counts != {rows} or column_counts != {columns}:
        raise Nonsense("its table has the wrong size")
    return table


def routeless_table(sources: Floats, destinations: Floats, *, on_roads: bool) -> Table:
    """What a router means when it refuses a table for want of any route, or of any road."""
    places = np.concatenate([sources, destinations])
    seconds = np.full((len(sources), len(destinations)), np.inf)
    moved_metres = np.full(len(places), 0.0 if on_roads else np.inf)
    return Table(seconds, places, moved_metres, has_credible_time=False)
