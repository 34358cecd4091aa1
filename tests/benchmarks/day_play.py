"""Plays trips to a real service with plain requests, and to the `batched` baseline, by the same rules."""

import http.client
import json
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from forematch.simulation.baselines import Batched
from forematch.simulation.live import PATIENCE, LiveFleet

LOOKAHEAD_SECONDS = 300
MOST_A_BATCH = 1000


@dataclass(frozen=True)
class Day:
    """Trips to play, the earlier ones, and the fleet that serves them."""

    name: str
    history: list
    trips: list
    servers: int
    speed: float
    follow: float = 1.0
    effort: str = "normal"
    has_samples: bool = True

    def thinned(self, share):
        """The same town with that share of its trips and of its servers."""
        rng = np.random.default_rng(0)
        history, trips = ([t for t in some if rng.random() < share] for some in (self.history, self.trips))
        return replace(self, history=history, trips=trips, servers=round(share * self.servers))


class Result(NamedTuple):
    """How riders fared. One who gave up counts as having waited until then."""

    wait: float
    empty: float  # The distance driven empty for each rider served.
    served: float

    def __str__(self):
        return f"{self.wait:.0f} s, {self.empty:,.0f} m, {self.served:.1%}"


def live_fleet(day):
    """The servers start where trips of the history ended."""
    picks = np.random.default_rng(0).integers(len(day.history), size=day.servers)
    servers = {f"s{number}": day.history[pick].dropoff for number, pick in enumerate(picks)}
    return LiveFleet(day.trips, day.speed, servers=servers, patience=PATIENCE, follow=day.follow)


def result_of(fleet, first=0):
    """For the trips from number `first` on."""
    rides = [fleet.rides.get(f"r{number + 1}") for number in range(first, len(fleet.trips))]
    served = [ride for ride in rides if ride]
    start = fleet.trips[first].pickup_time - 60
    moving = sum(distance for minute, distance in fleet.moving.items() if minute > start)
    return Result(
        wait=np.mean([ride.wait if ride else PATIENCE for ride in rides]),
        empty=(moving + sum(ride.pickup for ride in served)) / len(served),
        served=len(served) / len(rides),
    )


def play_batched(day):
    fleet = live_fleet(day)
    Batched(fleet).play()
    return fleet


class Link:
    """A bare connection, since a fuller client would take much of a day's time."""

    def __init__(self, port):
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)

    def call(self, method, path, body=None):
        self._connection.request(
            method, path, body and json.dumps(body), {"Content-Type": "application/json"}
        )
        response = self._connection.getresponse()
        text = response.read()
        assert response.status < 300, text
        return text and json.loads(text)


def create_session(link, day, fleet):
    places = fleet.travel.locations(fleet.vehicles.at)
    past = day.history if day.has_samples else []
    body = {
        "servers": [
            {"id": name, "location": at} for name, at in zip(fleet.vehicles.ids, places, strict=True)
        ],
        "samples": [{"location": trip.pickup, "time": trip.pickup_time} for trip in past],
        "manual_clock": fleet.now,
        "speed": day.speed,
        "lookahead_seconds": LOOKAHEAD_SECONDS,
        "replanning": "blocking",
        "seed": 1,
    }
    return link.call("POST", "/sessions", body)["id"]


def offer(link, session_id, fleet, arrivals):
    requests = [fleet.request(arrival) for arrival in arrivals]
    body = {"session_id": session_id, "requests": requests, "matching": "joint"}
    for arrival, result in zip(arrivals, link.call("POST", "/requests/batch", body)["results"], strict=True):
        if "server_id" in result:
            fleet.assigned(arrival, result["server_id"], result["distance"])
        else:
            assert result["code"] == "no_server_available", result


def play_service(day, port):
    fleet = live_fleet(day)
    link = Link(port)
    session_id = create_session(link, day, fleet)
    path = f"/sessions/{session_id}"
    while step := fleet.step():
        link.call("PUT", f"{path}/clock", {"now": fleet.now})
        for release in step.releases:
            body = {"request_id": release.request_id, "location": release.location}
            link.call("POST", f"{path}/servers/{release.server_id}/release", body)
        if reports := fleet.reports():
            link.call("PATCH", f"{path}/servers", {"servers": reports})
        if step.arrivals:
            offer(link, session_id, fleet, step.arrivals[:MOST_A_BATCH])
        if fleet.on_the_minute:
            fleet.advise(link.call("GET", f"{path}/moves?effort={day.effort}")["items"])
    link.call("DELETE", path)
    return fleet
