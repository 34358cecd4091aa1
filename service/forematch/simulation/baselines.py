"""The two usual ways to dispatch riders who wait, to measure the service against."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from forematch.matching.spaces import Floats, Ints
from forematch.simulation.live import ROUND, Arrival, LiveFleet

ROAD_CANDIDATES = 32  # By road, a rider's choice is among this many of the nearest in a straight line.


class Nearest:
    """The simplest dispatcher to compare the service with.

    The rider who has waited longest gets the idle server that can be there first.
    """

    def __init__(self, fleet: LiveFleet) -> None:
        self.fleet = fleet
        self._by_road: dict[str, dict[bytes, float]] = {}  # For each waiting rider, seconds from each point.

    def play(self, progress: Callable[[], object] = lambda: None) -> None:
        fleet, vehicles = self.fleet, self.fleet.vehicles
        while step := fleet.step():
            if riders := step.arrivals:
                idle, pickups = vehicles.idle(), fleet.travel.points([each.trip.pickup for each in riders])
                distances = fleet.travel.space.distances(pickups, vehicles.at[idle])
                seconds = self._seconds(riders, pickups, idle, distances)
                seconds[seconds > np.array([[fleet.slack(each)] for each in riders])] = np.inf
                for rider, column in self._match(riders, seconds):
                    fleet.assigned(riders[rider], vehicles.ids[idle[column]], distances.item(rider, column))
            if fleet.on_the_minute:
                self._move()
                progress()

    def _seconds(self, riders: Sequence[Arrival], pickups: Floats, idle: Ints, distances: Floats) -> Floats:
        travel, at = self.fleet.travel, self.fleet.vehicles.at[idle]
        if travel.roads is None:
            return distances / travel.speed
        # Most riders waited last round too, and most servers are where they were, so little is new.
        known = self._by_road = {each.id: self._by_road.get(each.id, {}) for each in riders}
        candidates = np.unique(np.argsort(distances, axis=1)[:, :ROAD_CANDIDATES]).tolist()
        keys = {column: at[column].tobytes() for column in candidates}
        lacking: dict[tuple[int, ...], list[int]] = {}
        for row, each in enumerate(riders):
            lacking.setdefault(tuple(c for c in keys if keys[c] not in known[each.id]), []).append(row)
        for columns, rows in lacking.items():
            for row, found in zip(rows, travel.table(at[list(columns)], pickups[rows]).T, strict=True):
                known[riders[row].id].update(zip(map(keys.__getitem__, columns), found, strict=True))
        seconds = np.full(distances.shape, np.inf)
        seconds[:, candidates] = [[known[each.id][key] for key in keys.values()] for each in riders]
        return seconds

    def _match(self, riders: Sequence[Arrival], seconds: Floats) -> Iterator[tuple[int, int]]:
        for rider in np.flatnonzero(np.isfinite(seconds).any(axis=1)).tolist():
            if np.isfinite(seconds[rider, column := int(seconds[rider].argmin())]):
                seconds[:, column] = np.inf
                yield rider, column

    def _move(self) -> None:
        """Idle servers stay where they are."""


class Batched(Nearest):
    """Waiting riders are matched together, and parked servers drive to where a new request got nobody.

    This is the method of Alonso-Mora et al. (PNAS, 2017), for one rider at a time.
    """

    def __init__(self, fleet: LiveFleet) -> None:
        super().__init__(fleet)
        self._missed: list[Arrival] = []

    def _match(self, riders: Sequence[Arrival], seconds: Floats) -> Iterator[tuple[int, int]]:
        fleet = self.fleet
        forgone = fleet.patience * (len(riders) + 1)  # More than any set of pickups, so most are served.
        rows, columns = linear_sum_assignment(np.minimum(seconds, forgone))
        pairs = {i: j for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if seconds[i, j] < np.inf}
        for row, rider in enumerate(riders):
            if row not in pairs and fleet.now - rider.trip.pickup_time < ROUND:
                self._missed.append(rider)
        return iter(pairs.items())

    def _move(self) -> None:
        travel, vehicles = self.fleet.travel, self.fleet.vehicles
        goals, parked = travel.points([each.trip.pickup for each in self._missed]), vehicles.parked()
        rows, columns = linear_sum_assignment(travel.space.distances(goals, vehicles.at[parked]))
        vehicles.steer(parked[columns], goals[rows])
        self._missed = []


BASELINES = {"nearest": Nearest, "batched": Batched}
