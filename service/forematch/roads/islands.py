"""Keeps each point of a table on its own road, where OSRM would move it to another.

An *island* is a small network that the main one does not join. Unless all of a table's points are on one
island, OSRM moves them to the main network, however far, and times them from there. It leaves a point on its
island if the main network is outside the radius that the call gives for that point.
"""

from collections.abc import Awaitable, Callable

import numpy as np

from forematch.matching.spaces import Floats
from forematch.roads.tables import Table

GAP_METRES = 100.0  # An island that is nearer, such as a car park behind a gate, counts as the main network.
WALKING_METRES_A_SECOND = 1.0
PLACES_REMEMBERED = 10_000
PLACE_DECIMALS = 4
ROUNDING_METRES = 10.0  # More than those decimals move a place.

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
        rows = len(sources)
        table = await self._call(sources, destinations, None)
        if (table.moved_metres <= self._gap_metres).all():
            return table.seconds

        radii = np.full(len(table.moved_metres), np.inf)
        radii[rows:] = await self._radii(destinations, table.moved_metres[rows:])
        # With every destination off the map, it makes no difference where the sources are.
        if (np.minimum(radii, table.moved_metres)[rows:] <= self._max_snap_metres + ROUNDING_METRES).any():
            radii[:rows] = await self._radii(sources, table.moved_metres[:rows])
        if np.isfinite(radii).any():
            # A router's default radius may have kept other points on their islands, and they must stay.
            stays = table.moved_metres <= self._max_snap_metres
            radii[stays] = np.minimum(radii, table.moved_metres + ROUNDING_METRES)[stays]
            in_place = await self._call(sources, destinations, radii)
            if np.isfinite(in_place.moved_metres).all():
                table = in_place._replace(seconds=self._with_walks(in_place, table))
            else:  # A road that was remembered has gone, so the router has another map.
                self._metres_to_road.clear()

        off_road = table.moved_metres > self._max_snap_metres
        return np.where(off_road[:rows, None] | off_road[rows:], np.nan, table.seconds)

    async def _radii(self, places: Floats, moved_metres: Floats) -> Floats:
        """For each place that was moved off an island, a radius that keeps it there. Infinite for others."""
        radii = np.full(len(places), np.inf)
        for number in np.flatnonzero(moved_metres > self._gap_metres):
            nearest = await self._nearest_road(places[number])
            if nearest <= self._max_snap_metres and moved_metres[number] - nearest > self._gap_metres:
                radii[number] = nearest + ROUNDING_METRES
        return radii

    async def _nearest_road(self, place: Floats) -> float:
        """The metres to a road of any network. A place that is alone in its table is never moved further."""
        rounded = place.round(PLACE_DECIMALS)[None]
        key = rounded.tobytes()
        if (metres := self._metres_to_road.get(key)) is None:
            metres = float((await self._call(rounded, rounded, None)).moved_metres[0])
            if len(self._metres_to_road) >= PLACES_REMEMBERED:
                self._metres_to_road.clear()
            self._metres_to_road[key] = metres
        return metres

    def _with_walks(self, in_place: Table, moved: Table) -> Floats:
        """The times with each point in place, and where those have no route, by way of the main network.

        An island within the snapping limit of that network may be a gated estate as well as a true island.
        So it is not cut off, but the gap counts at walking pace, which favours the servers on the same side.
        """
        rows = len(in_place.seconds)
        walks = np.maximum(0.0, moved.moved_metres - in_place.moved_metres) / WALKING_METRES_A_SECOND
        walks[moved.moved_metres > self._max_snap_metres] = np.inf
        walked = walks[:rows, None] + walks[rows:]
        can_walk = np.isinf(in_place.seconds) & np.isfinite(walked)
        return np.where(can_walk, moved.seconds + walked, in_place.seconds)
