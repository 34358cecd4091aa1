"""The clock of a live fleet: which jobs end, and which requests arrive or are still waiting."""

import heapq
import math
import random
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from forematch.files import Location, Trip
from forematch.matching.spaces import Floats
from forematch.simulation.travel import Roads, Travel
from forematch.simulation.vehicles import Vehicles

SPEED = 6.0  # Metres, or the user's units, a second.
SHORTEST_TRIP = 60.0
LONGEST_TRIP = 3600.0
LONGEST_DAY_TRIP = 3 * 3600.0  # Where riders wait. Anything longer is a meter that was left running.
PATIENCE = 900.0
ROUND = 10.0
MINUTE = 60.0
LULL = 3600.0  # The clock skips to this long before the next request.
ESTIMATE_ERROR = 0.25  # Of the logarithm of the time that a driver says is left.


class Release(NamedTuple):
    """A job that has ended, which the dispatcher has to be told of."""

    server_id: str
    request_id: str
    location: Location


class Arrival(NamedTuple):
    """A trip whose rider wants a server now, under the id of its request."""

    id: str
    trip: Trip


class Step(NamedTuple):
    """What a dispatcher has to handle next.

    The releases come first. No job ends between the arrivals, so they may be sent as one batch.
    """

    releases: list[Release]
    arrivals: list[Arrival]


class Ride(NamedTuple):
    """What serving one rider took: their wait in seconds, and the drive to their pickup."""

    wait: float
    pickup: float  # The distance driven to it.


class _Job(NamedTuple):
    """A job that a server has been given. Jobs sort by when they end."""

    end: float
    order: int
    start: float
    boarding: float
    misjudged: float  # What its driver multiplies the time left by.
    way: Floats | None  # Where it starts, the pickup and the drop-off.
    release: Release


class LiveFleet:
    """Plays trips as releases and arrivals for a dispatcher to handle, and records how riders fared.

    A server is busy for its pickup and then the trip, and may be given its next job meanwhile.

    Without `patience`, a request that gets nobody does not wait. With it, the clock goes in rounds, and a
    request is among each round's arrivals until it is served or has waited that long.
    """

    def __init__(
        self,
        trips: Sequence[Trip],
        speed: float = SPEED,
        *,
        servers: Mapping[str, Location] | None = None,
        patience: float = 0.0,
        follow: float = 1.0,
        seed: int = 0,
        roads: Roads | None = None,
    ) -> None:
        """`trips` are in order of pickup time. Only `servers` can move; the share `follow` of them will."""
        self.trips = trips
        self.patience = patience
        self.travel = Travel(trips[0].pickup if trips else [0.0], speed, roads)
        self.vehicles = Vehicles(servers or {}, self.travel, follow, seed)
        self.now = trips[0].pickup_time // MINUTE * MINUTE if trips else 0.0
        self.arrived = 0
        self.pickups: list[float] = []
        self.rides: dict[str, Ride] = {}
        self.moving = defaultdict[float, float](float)  # The distance of moves, by the minute.
        self._rng = random.Random(seed)
        self._jobs: list[_Job] = []
        self._held: dict[str, list[_Job]] = {}
        self._waiting: dict[str, Arrival] = {}

    @property
    def unserved(self) -> int:
        return self.arrived - len(self.pickups)

    @property
    def finished(self) -> bool:
        return self.arrived == len(self.trips) and not self._waiting

    @property
    def on_the_minute(self) -> bool:
        """Whether this step is one at which to ask for moves."""
        return bool(self.patience) and self.now % MINUTE == 0

    def slack(self, arrival: Arrival) -> float:
        """How much longer a rider will wait."""
        return self.patience - (self.now - arrival.trip.pickup_time)

    def request(self, arrival: Arrival) -> Any:
        """As a session takes it."""
        limit = {"max_eta": self.slack(arrival)} if self.patience else {}
        return {"id": arrival.id, "location": arrival.trip.pickup, **limit}

    def step(self, until: float = math.inf) -> Step | None:
        """What happens next, if it does by `until`. Report its assignments before asking again."""
        if self.finished or (now := self._next_time()) > until:
            return None
        self.moving[self.now // MINUTE * MINUTE] += self.vehicles.drive(now - self.now)
        self.now = now
        releases = []
        while self._jobs and self._jobs[0].end <= now:
            releases.append(self._end(heapq.heappop(self._jobs)))
        if not self.patience:
            next_release = min(self._jobs[0].end if self._jobs else math.inf, now + SHORTEST_TRIP)
            return Step(releases, self._arrive(max(now, min(until, math.nextafter(next_release, -math.inf)))))
        everyone = [*self._waiting.values(), *self._arrive(now)]
        self._waiting = {each.id: each for each in everyone if self.slack(each) > 0}
        return Step(releases, list(self._waiting.values()))

    def _next_time(self) -> float:
        if self._waiting:
            return self.now + ROUND
        coming = self.trips[self.arrived].pickup_time
        if not self.patience:
            return coming
        next_minute = (max(self.now, coming - LULL) // MINUTE + 1) * MINUTE
        return min(next_minute, math.ceil(coming / ROUND) * ROUND)

    def _arrive(self, by: float) -> list[Arrival]:
        arrivals = []
        while self.arrived < len(self.trips) and (trip := self.trips[self.arrived]).pickup_time <= by:
            self.arrived += 1
            arrivals.append(Arrival(f"r{self.arrived}", trip))
        return arrivals

    def _end(self, job: _Job) -> Release:
        name = job.release.server_id
        self._held[name].remove(job)
        if not self._held[name]:
            del self._held[name]
            if name in self.vehicles.rows:
                self.vehicles.busy[self.vehicles.rows[name]] = False
        return job.release

    def assigned(self, arrival: Arrival, server_id: str, distance: float) -> None:
        trip, row = arrival.trip, self.vehicles.rows.get(server_id)
        held = self._held.setdefault(server_id, [])
        start = max([self.now, *(job.end for job in held)]) if self.patience else trip.pickup_time
        driving, way = distance / self.travel.speed, None
        if row is not None:
            way = np.vstack([self.vehicles.at[row], self.travel.points([trip.pickup, trip.dropoff])])
            if self.travel.roads:
                driving = self.travel.paired(way[:1], way[1:2]).item()
            self.vehicles.hire(row, way[2])
        longest = LONGEST_DAY_TRIP if self.patience else LONGEST_TRIP
        riding = min(max(trip.dropoff_time - trip.pickup_time, SHORTEST_TRIP), longest)
        boarding, misjudged = start + driving, self._rng.lognormvariate(0, ESTIMATE_ERROR)
        release = Release(server_id, arrival.id, trip.dropoff)
        held.append(_Job(boarding + riding, len(self.pickups), start, boarding, misjudged, way, release))
        heapq.heappush(self._jobs, held[-1])
        self.pickups.append(distance)
        self.rides[arrival.id] = Ride(boarding - trip.pickup_time, distance)
        self._waiting.pop(arrival.id, None)

    def reports(self) -> list[Any]:
        """Server updates: where idle ones have got to, and on the minute, when rides should end."""
        updates: list[Any] = [
            {"id": name, "location": place} for name, place in self.vehicles.moved().items()
        ]
        for name, (job, *others) in self._held.items() if self.on_the_minute else ():
            if not others and job.boarding <= self.now:
                expected = self.now + (job.end - self.now) * job.misjudged
                updates.append({"id": name, "next_free": {"location": job.release.location, "at": expected}})
        return updates

    def under_way(self) -> dict[str, Location]:
        """Where the busy servers are, for drawing them. No decision depends on it."""
        points = {}
        for name, (job, *_) in self._held.items():
            if job.way is not None:
                times = (job.start, job.boarding, job.end)
                points[name] = [np.interp(self.now, times, axis) for axis in job.way.T]
        places = self.travel.locations(np.array(list(points.values()))) if points else []
        return dict(zip(points, places, strict=True))

    def advise(self, moves: Iterable[Mapping[str, Any]]) -> None:
        """Follow a session's moves. Servers that it does not list stop."""
        rows = self.vehicles.rows
        goals = {rows[move["server_id"]]: move["to"] for move in moves if move["server_id"] in rows}
        self.vehicles.halt()
        self.vehicles.steer(np.array(list(goals), dtype=np.int64), self.travel.points(list(goals.values())))
