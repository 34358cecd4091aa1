"""The clock of a live fleet: which jobs end and which requests arrive next."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

from forematch.files import Location, Trip

SPEED = 6.0  # Metres, or the user's units, a second.
SHORTEST_TRIP = 60.0
LONGEST_TRIP = 3600.0


class Release(NamedTuple):
    server_id: str
    request_id: str
    location: Location


class Arrival(NamedTuple):
    id: str
    trip: Trip


class Step(NamedTuple):
    """The releases come first. No job ends between the arrivals, so they may be sent as one batch."""

    releases: list[Release]
    arrivals: list[Arrival]


class LiveFleet:
    """A server is busy for its pickup and then the trip. A request that gets nobody does not wait."""

    def __init__(self, trips: Sequence[Trip], speed: float = SPEED) -> None:
        """`trips` are in order of pickup time."""
        self._trips = trips
        self._speed = speed
        self._jobs: list[tuple[float, int, Release]] = []
        self.arrived = 0
        self.pickups: list[float] = []

    @property
    def unserved(self) -> int:
        return self.arrived - len(self.pickups)

    @property
    def finished(self) -> bool:
        return self.arrived == len(self._trips)

    def step(self, until: float = math.inf) -> Step | None:
        """What happens next, if a request arrives by `until`. Report its assignments before asking again."""
        if self.finished or (now := self._trips[self.arrived].pickup_time) > until:
            return None
        releases = []
        while self._jobs and self._jobs[0][0] <= now:
            releases.append(heapq.heappop(self._jobs)[2])
        next_release = min(self._jobs[0][0] if self._jobs else math.inf, now + SHORTEST_TRIP)
        arrivals: list[Arrival] = []
        while not self.finished:
            trip = self._trips[self.arrived]
            if arrivals and (trip.pickup_time >= next_release or trip.pickup_time > until):
                break
            self.arrived += 1
            arrivals.append(Arrival(f"r{self.arrived}", trip))
        return Step(releases, arrivals)

    def assigned(self, arrival: Arrival, server_id: str, distance: float) -> None:
        trip = arrival.trip
        riding = min(max(trip.dropoff_time - trip.pickup_time, SHORTEST_TRIP), LONGEST_TRIP)
        end = trip.pickup_time + distance / self._speed + riding
        heapq.heappush(self._jobs, (end, len(self.pickups), Release(server_id, arrival.id, trip.dropoff)))
        self.pickups.append(distance)
