"""How far and how long it is from place to place: in a straight line at one speed, or by road."""

from collections.abc import Callable, Sequence

import numpy as np

from forematch.files import Location
from forematch.matching.spaces import EARTH, Floats, Space

# Seconds from each origin (rows) to each destination: infinite with no route, NaN off the map.
Roads = Callable[[Sequence[Location], Sequence[Location]], Floats]

PAIRS_A_TABLE = 50


def as_rows(locations: Sequence[Location]) -> Floats:
    rows = [[each["lat"], each["lon"]] if isinstance(each, dict) else each for each in locations]
    return np.array(rows, dtype=float)


class Travel:
    """Says how simulated servers get from place to place, by straight line or by road.

    It works on points, as `Space` embeds them.
    """

    def __init__(self, example: Location, speed: float, roads: Roads | None = None) -> None:
        self.space = EARTH if isinstance(example, dict) else Space(len(example))
        self.speed = speed
        self.roads = roads

    def points(self, locations: Sequence[Location]) -> Floats:
        return self.space.embed(as_rows(locations))

    def locations(self, points: Floats) -> list[Location]:
        rows: list[list[float]] = self.space.locate(points).tolist()
        return [{"lat": row[0], "lon": row[1]} if self.space.geographic else row for row in rows]

    def table(self, origins: Floats, destinations: Floats) -> Floats:
        """Seconds from each origin (rows) to each destination. Off the map, they are the straight line's."""
        straight = self.space.distances(origins, destinations) / self.speed
        if self.roads is None or not straight.size:
            return straight
        by_road = self.roads(self.locations(origins), self.locations(destinations))
        return np.where(np.isnan(by_road), straight, by_road)

    def paired(self, origins: Floats, destinations: Floats) -> Floats:
        """Seconds from each origin to its own destination. A server that was sent arrives, route or none."""
        seconds = self.space.paired(origins, destinations) / self.speed
        for first in range(0, len(seconds) if self.roads else 0, PAIRS_A_TABLE):
            part = slice(first, first + PAIRS_A_TABLE)
            by_road = self.table(origins[part], destinations[part]).diagonal()
            seconds[part] = np.where(np.isinf(by_road), seconds[part], by_road)
        return seconds
