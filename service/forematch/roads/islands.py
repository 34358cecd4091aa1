"""Keeps each point of a table on its own road, where OSRM would move it to another.

An *island* is a small network that the main one does not join. Unless all of a table's points are on one
island, OSRM moves them to the main network, however far, and times them from there. It leaves a point on its
island if the main network is outside the radius that the call gives for that point.
"""

from collections.abc import Awaitable, Callable

import numpy as np

from forematch.matching.spaces import Floats
from forematch.roads.tables import Table

# An island that is nearer than this to the main network, such as a car park behind a gate, is part of it.
GAP_METRES = 100.0
WALKING_METRES_A_SECOND = 1.0

PLACES_REMEMBERED = 10_000
PLACE_DECIMALS = 4  # Places that agree to so many decimals of a degree are remembered as one.
ROUNDING_METRES = 10.0  # That rounding moves a place by less than this.

Call = Callable[[Floats, Floats, Floats | None], Awaitable[Table]]  # Sources, destinations and radii.


class Islands:
    """Makes whole tables from one router's calls. It remembers how far some places are from any road."""

    def __init__(self, call: Call, max_snap_metres: float) -> None:
        self._call = call
        self._max_snap_metres = max_snap_metres
        self._gap_metres = min(GAP_METRES, max_snap_metres)
        self._metres_to_road: dict[bytes, float] = {}

    async def seconds(self, sources: Floats, destinations: Floats) -> Floats:
        """As `Router.table`, for as many places as one call takes."""
        table = await self._call(sources, destinations, None)
        if (table.moved_metres <= self._gap_metres).all():
            return table.seconds

        radii = await self._radii_for_table(sources, destinations, table.moved_metres)
        if radii is not None:
            in_place = await self._call(sources, destinations, radii)
            if np.isfinite(in_place.moved_metres).all():
                table = in_place._replace(seconds=self._with_walks(in_place, table))
            else:  # A road that was remembered has gone, so the router has another map.
                self._metres_to_road.clear()

        is_off_road = table.moved_metres > self._max_snap_metres
        source_is_off_road, destination_is_off_road = np.split(is_off_road, [len(sources)])
        return np.where(source_is_off_road[:, None] | destination_is_off_road, np.nan, table.seconds)

    async def _radii_for_table(
        self, sources: Floats, destinations: Floats, moved_metres: Floats
    ) -> Floats | None:
        """The radii for a second call that keeps each point in place, or None if none left an island."""
        sources_moved, destinations_moved = np.split(moved_metres, [len(sources)])
        destination_radii = await self._island_radii(destinations, destinations_moved)
        metres_to_road = np.minimum(destination_radii, destinations_moved)
        if (metres_to_road <= self._max_snap_metres + ROUNDING_METRES).any():
            source_radii = await self._island_radii(sources, sources_moved)
        else:  # With every destination off the map, it makes no difference where the sources are.
            source_radii = np.full(len(sources), np.inf)
        radii = np.concatenate([source_radii, destination_radii])
        if np.isinf(radii).all():
            return None

        # A router's default radius may have kept other points on their islands, and they must stay.
        is_on_road = moved_metres <= self._max_snap_metres
        return np.where(is_on_road, np.minimum(radii, moved_metres + ROUNDING_METRES), radii)

    async def _island_radii(self, places: Floats, moved_metres: Floats) -> Floats:
        """For each place that was moved off an island, a radius that keeps it there. Infinite for others."""
        radii = np.full(len(places), np.inf)
        for index in np.flatnonzero(moved_metres > self._gap_metres):
            metres_to_road = await self._metres_to_nearest_road(places[index])
            if metres_to_road > self._max_snap_metres:
                continue
            if moved_metres[index] - metres_to_road > self._gap_metres:
                radii[index] = metres_to_road + ROUNDING_METRES
        return radii

    async def _metres_to_nearest_road(self, place: Floats) -> float:
        """The road may be an island's: OSRM moves a place that is alone in its table no further."""
        rounded = place.round(PLACE_DECIMALS)[None]
        key = rounded.tobytes()
        if key not in self._metres_to_road:
            alone = await self._call(rounded, rounded, None)
            if len(self._metres_to_road) >= PLACES_REMEMBERED:
                self._metres_to_road.clear()
            self._metres_to_road[key] = float(alone.moved_metres[0])
        return self._metres_to_road[key]

    def _with_walks(self, in_place: Table, moved: Table) -> Floats:
        """The times with each point in place, and where those have no route, by way of the main network.

        An island within the snapping limit of that network may be a gated estate as well as a true island.
        So it is not cut off, but the gap is crossed on foot, which favours the servers on the same side.
        """
        gap_metres = np.maximum(0.0, moved.moved_metres - in_place.moved_metres)
        walk_seconds = gap_metres / WALKING_METRES_A_SECOND
        walk_seconds[moved.moved_metres > self._max_snap_metres] = np.inf
        from_source, to_destination = np.split(walk_seconds, [len(in_place.seconds)])
        both_walks = from_source[:, None] + to_destination
        goes_on_foot = np.isinf(in_place.seconds) & np.isfinite(both_walks)
        return np.where(goes_on_foot, moved.seconds + both_walks, in_place.seconds)
