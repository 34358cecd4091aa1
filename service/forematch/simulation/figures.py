"""What a replay in which riders wait came to, in all and by the hour, and whether it is enough to judge."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from forematch.files import Trip
from forematch.simulation._riders import ride_id_of
from forematch.simulation.live import LiveFleet, Ride

HOUR = 3600.0
ENOUGH_HOURS = 6
ENOUGH_TRIPS = 500
ENOUGH_TRIPS_A_SERVER = 5
_LATE_SECONDS = 120.0


class Figures(TypedDict):
    """How well riders were served, and how much empty driving that took.

    A rider who gave up counts as having waited for all of their patience.
    """

    requests: int
    served: int
    unserved: int
    served_share: float
    mean_wait: float
    p90_wait: float
    mean_pickup: float | None
    empty_distance: float | None  # Of pickups and moves, for each rider served.


class Hour(Figures):
    """The figures for the requests of one hour, which begins at `start`."""

    start: float


class Bookings(TypedDict):
    """How the riders who booked ahead fared. Their waits count from the times that they booked for."""

    requests: int
    served: int
    mean_wait: float
    late_share: float  # Picked up over two minutes late, or never.
    mean_standing: float | None  # The seconds that a driver stood waiting, for each rider served.


def _figures(rides: Sequence[Ride | None], moving: float, patience: float) -> Figures:
    waits = [patience if ride is None else ride.wait for ride in rides]
    pickups = [ride.pickup for ride in rides if ride is not None]
    served = len(pickups)
    return {
        "requests": len(rides),
        "served": served,
        "unserved": len(rides) - served,
        "served_share": served / len(rides),
        "mean_wait": float(np.mean(waits)),
        "p90_wait": float(np.quantile(waits, 0.9)),
        "mean_pickup": sum(pickups) / served if served else None,
        "empty_distance": (sum(pickups) + moving) / served if served else None,
    }


def _rides(fleet: LiveFleet) -> list[Ride | None]:
    return [fleet.rides.get(ride_id_of(index)) for index in range(fleet.arrived)]


def overall(fleet: LiveFleet) -> Figures:
    """Of a fleet that has finished."""
    return _figures(_rides(fleet), sum(fleet.moving.values()), fleet.patience)


def bookings(fleet: LiveFleet) -> Bookings | None:
    """Of a fleet that has finished, if any of its riders booked ahead."""
    rides = [fleet.rides.get(ride_id) for ride_id in sorted(fleet.booking_ids)]
    if not rides:
        return None
    figures = _figures(rides, 0.0, fleet.patience)
    late = sum(ride is None or ride.wait > _LATE_SECONDS for ride in rides)
    return {
        "requests": figures["requests"],
        "served": figures["served"],
        "mean_wait": figures["mean_wait"],
        "late_share": late / len(rides),
        "mean_standing": float(np.mean(list(fleet.standing.values()))) if fleet.standing else None,
    }


def hourly(fleet: LiveFleet, utc_offset: float = 0.0) -> list[Hour]:
    """Each hour that had requests. A ride belongs to the hour of its request."""

    def hour(time: float) -> float:
        return time - (time + utc_offset) % HOUR

    rides: dict[float, list[Ride | None]] = {}
    for trip, ride in zip(fleet.trips, _rides(fleet), strict=False):
        rides.setdefault(round(hour(trip.pickup_time)), []).append(ride)
    moving = dict.fromkeys(rides, 0.0)
    for minute, distance in fleet.moving.items():
        if (start := round(hour(minute))) in moving:
            moving[start] += distance
    return [{"start": start, **_figures(rides[start], moving[start], fleet.patience)} for start in rides]


def too_short(trips: Sequence[Trip], servers: int) -> str | None:
    """Why these trips say little about a fleet of this size, if so."""
    hours = (trips[-1].pickup_time - trips[0].pickup_time) / HOUR
    lacks = [
        f"it covers {hours:.1f} hours (under {ENOUGH_HOURS})" * (hours < ENOUGH_HOURS),
        f"it has fewer than {ENOUGH_TRIPS} trips" * (len(trips) < ENOUGH_TRIPS),
        f"it has {len(trips) / servers:.1f} trips a server (under {ENOUGH_TRIPS_A_SERVER})"
        * (len(trips) < ENOUGH_TRIPS_A_SERVER * servers),
    ]
    if not any(lacks):
        return None
    return (
        f"This run is too short to judge a fleet by: {', and '.join(filter(None, lacks))}. "
        "Servers start all free, and take hours to pile up where trips end."
    )
