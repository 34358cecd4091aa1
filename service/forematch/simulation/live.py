"""The clock of a live fleet: which jobs end, and which requests arrive or are still waiting."""

import heapq
import math
import random
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from forematch.files import Location, Trip
from forematch.matching.spaces import Floats
from forematch.simulation._news import News, Stop
from forematch.simulation._offers import Offers
from forematch.simulation._riders import Riders
from forematch.simulation.travel import Roads, Travel
from forematch.simulation.vehicles import Vehicles

SPEED = 6.0  # Metres, or the user's units, a second.
SHORTEST_TRIP = 60.0
LONGEST_TRIP = 3600.0
LONGEST_DAY_TRIP = 3 * 3600.0  # Where riders wait. Anything longer is a meter that was left running.
PATIENCE = 900.0
NOTICE_SECONDS = 2700.0  # How far ahead a rider books.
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
    arriving: float  # At the pickup. For a booking, that may be before the rider boards.
    boarding: float
    misjudged: float  # What its driver multiplies the time left by.
    way: Floats | None  # Where it starts, the pickup and the drop-off.
    release: Release

    def point_at(self, way: Floats, now: float) -> Floats:
        start, pickup, dropoff = way
        point: Floats = pickup
        if now < self.arriving:
            point = start + (pickup - start) * ((now - self.start) / (self.arriving - self.start))
        elif now > self.boarding:
            point = pickup + (dropoff - pickup) * ((now - self.boarding) / (self.end - self.boarding))
        return point


class LiveFleet:
    """Plays trips as releases and arrivals for a dispatcher to handle, and records how riders fared.

    A server is busy for its pickup and then the trip, and may be given its next job meanwhile.

    Without `patience`, a request that gets nobody does not wait. With it, the clock goes in rounds, and a
    request is among each round's arrivals until it is served or has waited that long. A booking is among
    them from when it is made. `news` has what riders and drivers did in the last step.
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
        decline: float = 0.0,
        ignore: float = 0.0,
        book_ahead: float = 0.0,
        notice: float = NOTICE_SECONDS,
    ) -> None:
        """`trips` are in order of pickup time. Only `servers` can move; the share `follow` of them will.

        Where riders wait, drivers `decline` one share of their offers and `ignore` another, and the share
        `book_ahead` of riders book `notice` seconds before their pickup times.
        """
        if not patience and (decline or ignore or book_ahead):
            raise ValueError("Declines and bookings need riders who wait, so give a patience.")
        self.trips = trips
        self.patience = patience
        self.travel = Travel(trips[0].pickup if trips else [0.0], speed, roads)
        self.vehicles = Vehicles(servers or {}, self.travel, follow, seed)
        self.offers = Offers(decline, ignore, seed)
        self.now = trips[0].pickup_time // MINUTE * MINUTE if trips else 0.0
        self.news = News()
        self.arrived = 0  # How many trips' pickup times have come.
        self.pickups: list[float] = []
        self.rides: dict[str, Ride] = {}
        self.standing: dict[str, float] = {}  # For each booking served, how long its driver stood waiting.
        self.moving = defaultdict[float, float](float)  # The distance of moves, by the minute.
        self._riders = Riders(trips, book_ahead, notice, seed)
        self._rng = random.Random(seed)
        self._jobs: list[_Job] = []
        self._stops: list[Stop] = []  # A heap of those that are still to be made.
        self._held: dict[str, list[_Job]] = {}
        self._waiting: dict[str, Arrival] = {}

    @property
    def booking_ids(self) -> set[str]:
        """Of the rides that are booked ahead."""
        return self._riders.booking_ids

    @property
    def unserved(self) -> int:
        return self.arrived - len(self.pickups)

    @property
    def finished(self) -> bool:
        return self.arrived == len(self.trips) and not self._waiting and not self.offers.open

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
        stops = []
        while self._stops and self._stops[0].at <= now:
            stops.append(heapq.heappop(self._stops))

        arrive_by = now if self.patience else self._end_of_batch(until)
        self.arrived = bisect_right(self.trips, arrive_by, self.arrived, key=lambda trip: trip.pickup_time)
        self.news = News(stops, self.offers.close_due(now), self._riders.asking_by(arrive_by))
        arrivals = [Arrival(ride_id, trip) for ride_id, trip in self.news.asked.items()]
        if not self.patience:
            return Step(releases, arrivals)
        everyone = [*self._waiting.values(), *arrivals]
        self._waiting = {each.id: each for each in everyone if self.slack(each) > 0}
        return Step(releases, list(self._waiting.values()))

    def _next_time(self) -> float:
        if self._waiting or self.offers.open:
            return self.now + ROUND
        # Once everyone has asked, the day still runs on to its last booking's time.
        coming = self._riders.next_at if self._riders else self.trips[-1].pickup_time
        if not self.patience:
            return coming
        coming = max(coming, self.now)  # A booking from before the day is made at its start.
        next_minute = (max(self.now, coming - LULL) // MINUTE + 1) * MINUTE
        return min(next_minute, math.ceil(coming / ROUND) * ROUND)

    def _end_of_batch(self, until: float) -> float:
        """Where nobody waits, the requests that come before any job could end arrive together."""
        next_release = min(self._jobs[0].end if self._jobs else math.inf, self.now + SHORTEST_TRIP)
        return max(self.now, min(until, math.nextafter(next_release, -math.inf)))

    def _end(self, job: _Job) -> Release:
        name = job.release.server_id
        self._held[name].remove(job)
        if not self._held[name]:
            del self._held[name]
            if name in self.vehicles.rows:
                self.vehicles.busy[self.vehicles.rows[name]] = False
        return job.release

    def offer(self, ride_id: str, server_id: str) -> None:
        """The driver stops any move to consider it. What comes of it is in a later step's `news`."""
        self.vehicles.halt([server_id])
        self.offers.make(ride_id, server_id, self.now)

    def assigned(self, arrival: Arrival, server_id: str, distance: float | None = None) -> None:
        """The server sets off, after any job that it has. Only one of `servers` needs no `distance`."""
        trip = arrival.trip
        way = None
        if distance is None or server_id in self.vehicles.rows:
            row = self.vehicles.rows[server_id]
            way = np.vstack([self.vehicles.at[row], self.travel.points([trip.pickup, trip.dropoff])])
            self.vehicles.hire(row, way[2])
            if distance is None:
                distance = self.travel.space.paired(way[:1], way[1:2]).item()
        driving = distance / self.travel.speed
        if way is not None and self.travel.roads:
            driving = self.travel.paired(way[:1], way[1:2]).item()

        job = self._plan_job(arrival, server_id, driving, way)
        self._held.setdefault(server_id, []).append(job)
        heapq.heappush(self._jobs, job)
        heapq.heappush(self._stops, Stop(job.boarding, job.order, "pickup", arrival.id, server_id))
        heapq.heappush(self._stops, Stop(job.end, job.order, "dropoff", arrival.id, server_id))

        self.pickups.append(distance)
        self.rides[arrival.id] = Ride(job.boarding - trip.pickup_time, distance)
        if arrival.id in self.booking_ids:
            self.standing[arrival.id] = job.boarding - job.arriving
        self._waiting.pop(arrival.id, None)

    def _plan_job(self, arrival: Arrival, server_id: str, driving: float, way: Floats | None) -> _Job:
        trip = arrival.trip
        earlier_ends = [job.end for job in self._held.get(server_id, ())]
        start = max([self.now, *earlier_ends]) if self.patience else trip.pickup_time
        boarding = max(start + driving, trip.pickup_time)
        longest = LONGEST_DAY_TRIP if self.patience else LONGEST_TRIP
        riding = min(max(trip.dropoff_time - trip.pickup_time, SHORTEST_TRIP), longest)
        return _Job(
            end=boarding + riding,
            order=len(self.pickups),
            start=start,
            arriving=start + driving,
            boarding=boarding,
            misjudged=self._rng.lognormvariate(0, ESTIMATE_ERROR),
            way=way,
            release=Release(server_id, arrival.id, trip.dropoff),
        )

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
        """Where the busy servers are."""
        points = {}
        for name, (job, *_) in self._held.items():
            if job.way is not None:
                points[name] = job.point_at(job.way, self.now)
        places = self.travel.locations(np.array(list(points.values()))) if points else []
        return dict(zip(points, places, strict=True))

    def advise(self, moves: Iterable[Mapping[str, Any]], ended: Iterable[str] | None = None) -> None:
        """Follow a session's moves. The servers in `ended` stop; by default, all that are not listed do."""
        rows = self.vehicles.rows
        goals = {rows[move["server_id"]]: move["to"] for move in moves if move["server_id"] in rows}
        self.vehicles.halt(ended)
        self.vehicles.steer(np.array(list(goals), dtype=np.int64), self.travel.points(list(goals.values())))
