"""Which columns hold a position."""

import re
from collections import defaultdict
from dataclasses import dataclass
from operator import ne
from typing import Any, Literal

from forematch.files import cells, names
from forematch.files._ends import trip_ends
from forematch.files.errors import Fault, Unusable, listing, quote
from forematch.files.numbers import degrees, is_number
from forematch.files.options import MAX_DIMENSION, ReadOptions, flag
from forematch.files.table import Table

_ZONE = names.vocabulary("zone station area tract location borough")
_SAME_PLACE = 1e-3  # Degrees. A publisher's two spellings of a position differ by rounding.


@dataclass(frozen=True)
class Source:
    """The columns that together hold one position, and the form in which they hold it."""

    kind: Literal["degrees", "combined", "axes"]
    columns: tuple[str, ...]  # For degrees: latitude, longitude.

    @property
    def role(self) -> str | None:
        return names.role(self.columns[0])

    @property
    def unqualified(self) -> bool:
        """Whether it is simply the position (lat, location), not a particular one (home_lat)."""
        if self.kind == "axes":
            return all(re.fullmatch(r"x\d*|y|z", names.squash(name)) for name in self.columns)
        return not names.qualifier(self.columns[0])

    def flags(self, prefix: str = "") -> str:
        """The flags that would choose it."""
        if self.kind == "axes":
            return f"{flag(prefix + 'coordinates')} {quote(','.join(self.columns))}"
        fields = ("lat", "lon") if self.kind == "degrees" else ("location",)
        return " ".join(f"{flag(prefix + f)} {quote(c)}" for f, c in zip(fields, self.columns, strict=True))


def requested(options: ReadOptions, prefix: str = "") -> Source | None:
    """The source that the options name, spelled as the user typed it."""
    if lat := getattr(options, prefix + "lat"):
        return Source("degrees", (lat, getattr(options, prefix + "lon")))
    if location := getattr(options, prefix + "location"):
        return Source("combined", (location,))
    coordinates = getattr(options, prefix + "coordinates")
    return Source("axes", tuple(coordinates)) if coordinates else None


def candidates(table: Table) -> list[Source]:
    """The distinct positions in a table. Plain axes count only where there is nothing else."""
    groups: dict[tuple[str, ...], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in table.columns:
        if found := names.axis(name):
            groups[found[1]][found[0]].append(name)
    pairs = _degrees(table, groups)
    used = {name for pair in pairs for name in pair.columns}
    combined = [Source("combined", (n,)) for n in table.columns if n not in used and _holds_pairs(table, n)]
    axes = _numbered_axes(table) or [
        Source("axes", (x, y, *group["z"][:1]))
        for group in groups.values()
        for x in group["x"]
        for y in group["y"]
    ]
    axes = axes or [Source("axes", (name,)) for name in table.columns if names.squash(name) == "x"]
    if len(axes) == 1 and len(axes[0].columns) == 1 and any(group["y"] for group in groups.values()):
        axes = []  # The y is not to be dropped just because it is spelled unlike the x.
    filled = [source for source in pairs if _holds_angles(table, source.columns[0])]
    distinct: list[Source] = []
    for source in filled + combined:
        if not any(_same_places(table, source, other) for other in distinct):
            distinct.append(source)
    # A trip's end whose columns are empty is still that end, and the other end must not stand in for it.
    ends = {source.role for source in distinct}
    empty = [source for source in pairs if source.role and source.role not in ends]
    return distinct + empty if distinct else axes or pairs


def at_end(found: list[Source], end: str) -> list[Source]:
    """The positions that could be a trip's "pickup" or "dropoff".

    Names of parties count only where no name says "pickup" or the like: a ride's customer is at its start.
    """
    ends = trip_ends([source.columns[0] for source in found])
    named = {each: [s for s in found if ends[s.columns[0]] == each] for each in ("pickup", "dropoff")}
    if named[end]:
        best = names.most_actual([source.columns[0] for source in named[end]])
        return [source for source in named[end] if source.columns[0] in best]
    parties = [source for source in found if names.party(source.columns[0]) == end]
    if end == "dropoff":
        return parties
    plain = [source for source in found if source.unqualified]
    return plain or parties if named["dropoff"] else parties or plain


def _degrees(table: Table, groups: dict[tuple[str, ...], dict[str, list[str]]]) -> list[Source]:
    pairs = [(lat, lon) for group in groups.values() for lat in group["lat"] for lon in group["lon"]]

    def lone(axis: str, other: str, end: str | None) -> list[str]:
        found = [name for group in groups.values() if not group[other] for name in group[axis]]
        return [name for name in found if names.role(name) == end and _holds_angles(table, name)]

    # Names that differ in more than the axis, such as "Latitude (N)" and "Longitude (E)".
    for end in (None, "pickup", "dropoff"):
        lats, lons = lone("lat", "lon", end), lone("lon", "lat", end)
        if len(lats) == len(lons) == 1:
            pairs.append((lats[0], lons[0]))
    return [Source("degrees", pair) for pair in pairs]


def _numbered_axes(table: Table) -> list[Source]:
    """x1, x2, ... xd, also with a prefix. With a y1 beside them they are two points in a plane instead."""
    series: dict[str, dict[int, str]] = defaultdict(dict)
    for name in table.columns:
        if re.fullmatch(r".*y\d+", squashed := names.squash(name)) and names.axis(name):
            return []
        if (match := re.fullmatch(r"(.*)x(\d{1,4})", squashed)) and names.axis(name):
            if match[1] + "x" in map(names.squash, table.columns):
                return []
            series[match[1]][int(match[2])] = name
    sources = []
    for found in series.values():
        columns = tuple(found[index] for index in sorted(found))
        if min(found) > 1 or max(found) - min(found) >= len(found) or len(found) > MAX_DIMENSION:
            raise Fault(
                f"The columns {listing(columns, 6)} have a gap or number more than {MAX_DIMENSION}. "
                "Name the ones to use with --coordinate-columns."
            )
        sources.append(Source("axes", columns))
    return sources


def _is_angle(value: Any) -> bool:
    try:
        degrees(value, "NS")
    except Unusable as reason:
        return "compass" in str(reason)
    return True


def _holds_angles(table: Table, name: str) -> bool:
    return any(map(_is_angle, table.preview(name)))


def _holds_pairs(table: Table, name: str) -> bool:
    """Under a name that promises no position, a pair needs decimals: "3, 4" may be anything."""
    promised = bool(names.order(name) or names.PLACE.intersection(names.words(name)))

    def is_pair(value: Any) -> bool:
        try:
            parts, form = cells.split(value)
        except Unusable as reason:
            return str(reason) == cells.NOT_A_POINT and promised
        if is_number(value) or not all(map(_is_angle, parts)):
            return False
        if form == "list" and not promised:
            return bool(names.role(name)) or (len(parts) == 2 and float in map(type, parts))
        return promised or form != "text" or all(re.search(r"\d[.,]\d|°", part) for part in parts)

    values = table.preview(name)
    return bool(values) and sum(map(is_pair, values)) >= len(values) / (4 if promised else 2)


def _same_places(table: Table, a: Source, b: Source) -> bool:
    if a.role != b.role and a.role and b.role:
        return False
    compared = 0
    for row in range(0, len(table), max(1, len(table) // 200)):
        try:
            first, second = _angles(table, a, row), _angles(table, b, row)
        except Unusable:
            continue
        if len(first) != len(second) or any(
            abs(p - q) > _SAME_PLACE for p, q in zip(first, second, strict=True)
        ):
            return False
        compared += 1
    return compared > 0


def _angles(table: Table, source: Source, row: int) -> list[float]:
    """A row's coordinates in no particular order, which a combined column may leave open."""
    parts = [table.columns[name][row] for name in source.columns]
    if source.kind == "combined":
        parts = cells.split(parts[0]).parts
    return sorted(degrees(part, "EW" if re.search("[EW]", str(part)) else "NS") for part in parts)


def ambiguous(found: list[Source], what: str, prefix: str = "") -> Fault:
    choices = " or ".join(source.flags(prefix) for source in found[:8])
    return Fault(f"Several columns could be the {what}. Pass {choices}.")


def absent(table: Table, what: str, prefix: str = "") -> Fault:
    """Say why there is no position."""
    zones = [
        name
        for name in table.columns
        if (_ZONE.intersection(names.words(name)) and names.role(name)) or names.squash(name) == "locationid"
    ]
    lat, lon, location, coordinates = (flag(prefix + f) for f in ("lat", "lon", "location", "coordinates"))
    fix = f"with {lat} and {lon}, {location} or {coordinates}"
    if zones:
        return Fault(
            f"This export gives zone or station ids ({listing(zones, 4)}) but no coordinates for the {what}. "
            f"Use an export with coordinates, or add each zone's own and name them {fix}."
        )
    if not table.has_header:
        return Fault(
            f"There is no header to say which columns hold the {what}. Add one, such as lat,lon or x,y, "
            f"or give column numbers {fix}.",
            table.where(0),
        )
    return Fault(f"No columns look like the {what}. Name them {fix}. The columns are {table.names()}.")


def refuse_twins(table: Table, source: Source, prefix: str = "") -> None:
    """Refuse to choose between two columns of one name that disagree."""
    for name in source.columns:
        twin = f"{name} (2)"
        if twin in table.columns and any(map(ne, table.columns[twin], table.columns[name])):
            raise Fault(
                f"Two columns are called {quote(name)}. Rename one, or pass {source.flags(prefix)} "
                f"for the first; the second goes by {quote(twin)}."
            )
