"""The two usual ways to dispatch riders who wait, to measure the service against."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from forematch.matching.spaces import Floats, Ints
from forematch.simulation._offers import Answer, Reply
from forematch.simulation.live import Arrival, LiveFleet

ROAD_CANDIDATES = 32  # By road, a rider's choice is among this many of the nearest in a straight line.
_BOOKING_LEAD_SECONDS = 600.0  # The usual rule: look for a booking's driver a fixed ten minutes ahead.
_SILENT_REST_SECONDS = 60.0  # As in the service, a driver who gave no answer may be asked again after this.


class Nearest:
    """The simplest dispatcher to compare the service with.

    The rider who has waited longest gets the idle server that can be there first. A driver who
    declined a rider is not offered that rider again.
    """

    def __init__(self, fleet: LiveFleet) -> None:
        self.fleet = fleet
        self._by_road: dict[str, dict[bytes, float]] = {}  # For each waiting rider, seconds from each point.
        self._offered: dict[str, Arrival] = {}  # The riders whose offers are open, by id.
        self._passed_over: dict[str, dict[int, float]] = {}  # For a rider, when each row may be asked again.

    def play(self, progress: Callable[[], object] = lambda: None) -> None:
        fleet = self.fleet
        while step := fleet.step():
            for reply in fleet.news.replies:
                self._take_reply(reply)
            if riders := [each for each in step.arrivals if self._needs_a_server(each)]:
                self._dispatch(riders)
            if fleet.on_the_minute:
                self._move()
                progress()

    def _take_reply(self, reply: Reply) -> None:
        fleet = self.fleet
        rider = self._offered.pop(reply.ride_id)
        if reply.answer is Answer.ACCEPT:
            fleet.assigned(rider, reply.server_id)
            return
        again_at = fleet.now + _SILENT_REST_SECONDS if reply.answer is Answer.IGNORE else np.inf
        self._passed_over.setdefault(rider.id, {})[fleet.vehicles.rows[reply.server_id]] = again_at

    def _needs_a_server(self, rider: Arrival) -> bool:
        is_due = rider.trip.pickup_time - self.fleet.now <= _BOOKING_LEAD_SECONDS
        return is_due and rider.id not in self._offered and rider.id not in self.fleet.rides

    def _without_offers(self, rows: Ints) -> Ints:
        asked = [self.fleet.vehicles.rows[reply.server_id] for reply in self.fleet.offers.open.values()]
        return rows[~np.isin(rows, asked)] if asked else rows

    def _dispatch(self, riders: Sequence[Arrival]) -> None:
        fleet = self.fleet
        idle = self._without_offers(fleet.vehicles.idle())
        pickups = fleet.travel.points([each.trip.pickup for each in riders])
        distances = fleet.travel.space.distances(pickups, fleet.vehicles.at[idle])
        seconds = self._seconds(riders, pickups, idle, distances)
        seconds[seconds > np.array([[fleet.slack(each)] for each in riders])] = np.inf
        for own_seconds, rider in zip(seconds, riders, strict=True):
            for row, again_at in self._passed_over.get(rider.id, {}).items():
                if again_at > fleet.now:
                    own_seconds[idle == row] = np.inf

        for index, column in self._match(riders, seconds):
            rider = riders[index]
            server_id = fleet.vehicles.ids[idle[column]]
            if fleet.offers.are_all_taken:
                fleet.assigned(rider, server_id, distances.item(index, column))
            else:
                self._offered[rider.id] = rider
                fleet.offer(rider.id, server_id)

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
        self._missed: list[Arrival] = []  # Since the last moves.
        self._ever_missed: set[str] = set()

    def _match(self, riders: Sequence[Arrival], seconds: Floats) -> Iterator[tuple[int, int]]:
        fleet = self.fleet
        longest = max(fleet.patience, *map(fleet.slack, riders))
        forgone = longest * (len(riders) + 1)  # More than any set of pickups, so most are served.
        rows, columns = linear_sum_assignment(np.minimum(seconds, forgone))
        pairs = {i: j for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if seconds[i, j] < np.inf}
        for row, rider in enumerate(riders):
            if row not in pairs and rider.id not in self._ever_missed:
                self._ever_missed.add(rider.id)
                self._missed.append(rider)
        return iter(pairs.items())

    def _move(self) -> None:
        travel, vehicles = self.fleet.travel, self.fleet.vehicles
        goals = travel.points([each.trip.pickup for each in self._missed])
        parked = self._without_offers(vehicles.parked())
        rows, columns = linear_sum_assignment(travel.space.distances(goals, vehicles.at[parked]))
        vehicles.steer(parked[columns], goals[rows])
        self._missed = []


BASELINES = {"nearest": Nearest, "batched": Batched}
