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

_FASTEST_METRES_A_SECOND = 150.0
_SLACK_SECONDS = 5.0
_LEAST_SECONDS = -0.5  # OSRM's rounding can take a very short trip a little below zero.
_MOST_SECONDS = 1e7
_TELLING_METRES = 100.0  # Almost any time is possible for a shorter trip, so it says nothing of the router.


class _Waypoint(TypedDict):
    location: tuple[Annotated[float, Field(ge=-180, le=180)], Annotated[float, Field(ge=-90, le=90)]]


class _Answer(TypedDict):
    code: Literal["Ok"]
    durations: list[list[Annotated[float, Field(allow_inf_nan=False)] | None]]
    sources: list[_Waypoint]
    destinations: list[_Waypoint]


class _Refusal(TypedDict):
    code: NotRequired[str]


_ANSWER, _REFUSAL = TypeAdapter(_Answer), TypeAdapter(_Refusal)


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
    indexes = list(map(str, range(len(places))))
    starts, ends = ";".join(indexes[: len(sources)]), ";".join(indexes[len(sources) :])
    call = f"{';'.join(places)}?sources={starts}&destinations={ends}&generate_hints=false"
    if radii is None:
        return call
    radiuses = ("unlimited" if metres == math.inf else str(math.ceil(metres)) for metres in radii.tolist())
    return f"{call}&radiuses={';'.join(radiuses)}"


def read_code(body: bytes) -> str:
    """The code of a refusal, or nothing. It goes into logs, so only a plain word is taken."""
    try:
        code = _REFUSAL.validate_json(body).get("code", "")
    except ValidationError:
        return ""
    return code if re.fullmatch(r"[A-Za-z]{1,32}", code) else ""


def read_table(body: bytes, sources: Floats, destinations: Floats) -> Table:
    try:
        table = _ANSWER.validate_json(body, strict=True)
    except ValidationError:
        raise Nonsense("its answer is not an OSRM table") from None
    rows, columns, durations = len(sources), len(destinations), table["durations"]
    sizes = len(table["sources"]), len(durations), len(table["destinations"]), *set(map(len, durations))
    if sizes != (rows, rows, columns, columns):
        raise Nonsense("its table has the wrong size")
    snapped = np.array([each["location"] for each in table["sources"] + table["destinations"]])[:, ::-1]
    on_road, asked = np.split(EARTH.embed(np.concatenate([snapped, sources, destinations])), 2)
    seconds = np.array(durations, np.float64)  # A null, which means no route, becomes NaN.
    metres = cdist(on_road[:rows], on_road[rows:])
    too_short = (seconds <= _LEAST_SECONDS) | (metres > _FASTEST_METRES_A_SECOND * (seconds + _SLACK_SECONDS))
    impossible = too_short | (seconds >= _MOST_SECONDS)
    credible = ~impossible & (metres > _TELLING_METRES) & (metres <= _FASTEST_METRES_A_SECOND * seconds)
    seconds = np.where(np.isnan(seconds), np.inf, np.abs(seconds))
    seconds[impossible] = np.nan
    return Table(seconds, snapped, np.linalg.norm(on_road - asked, axis=1), bool(credible.any()))


def routeless_table(sources: Floats, destinations: Floats, *, on_roads: bool) -> Table:
    """What a router means when it refuses a table for want of any route, or of any road."""
    places = np.concatenate([sources, destinations])
    seconds = np.full((len(sources), len(destinations)), np.inf)
    return Table(seconds, places, np.full(len(places), 0.0 if on_roads else np.inf), has_credible_time=False)
