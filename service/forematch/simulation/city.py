"""Trips in a made-up city: street grids round a few districts, avenues between them, and a river.

Positions are metres east and north of the centre, held as complex numbers.
"""

import cmath
import math
import random
from typing import NamedTuple

from forematch.files import Location, Trip

CENTRE_LAT, CENTRE_LON = 38.9, -98.4
METRES_A_DEGREE = 111_195.0
RIVER_HALF_WIDTH = 220.0
AVENUE_SHARE = 0.16
TIDE_SECONDS = 2 * 3600.0
DRIVING_SPEED = 7.0
BOARDING_SECONDS = 90.0
FIRST_MIDNIGHT = 1_748_908_800.0  # Of Tuesday 3 June 2025, in UTC.
HOUR = 3600.0
# For each hour of the day: its share of the trips, and how strongly they run from homes to work.
RHYTHM = (
    *((2, -0.6), (1, -0.6), (1, -0.4), (1, 0.0), (1, 0.4), (2, 0.7), (5, 0.9), (9, 0.9)),
    *((10, 0.9), (7, 0.6), (5, 0.3), (5, 0.1), (6, 0.0), (6, 0.0), (5, -0.1), (6, -0.4)),
    *((8, -0.7), (10, -0.9), (9, -0.8), (7, -0.4), (5, -0.3), (5, -0.6), (4, -0.8), (3, -0.8)),
)


class District(NamedTuple):
    """A part of the made-up city, with its own street grid and its share of the trips."""

    centre: complex
    spread: float
    block: float
    bearing: float  # Of its streets, in degrees.
    share: float  # Of all trips' ends.
    pull: float  # 1 for a place of work, -1 for one of homes.


DISTRICTS = (
    District(0 + 700j, 750, 220, 28, 0.28, 1.0),  # Downtown
    District(1500 - 1500j, 380, 200, 28, 0.10, 0.6),  # Station
    District(4900 - 2900j, 240, 160, 62, 0.06, 0.5),  # Airport
    District(-3000 + 1900j, 850, 340, 0, 0.16, -1.0),
    District(3000 + 2500j, 850, 340, 50, 0.15, -1.0),
    District(-2200 - 2200j, 800, 320, 12, 0.15, -0.8),
    District(-200 + 3700j, 480, 260, 28, 0.10, -0.2),  # Campus
)
AVENUES = ((0, 1), (1, 2), (0, 3), (0, 4), (0, 5), (0, 6), (3, 5), (4, 6), (1, 5), (3, 6))


def river_at(east: float) -> complex:
    return complex(east, -750 + 0.22 * east + 420 * math.sin(east / 1300))


def in_river(place: complex) -> bool:
    return abs(place - river_at(place.real)) < RIVER_HALF_WIDTH


def _on_street(rng: random.Random, district: District) -> complex:
    along, across = rng.gauss(0, district.spread), rng.gauss(0, district.spread)
    across = round(across / district.block) * district.block
    turn = math.radians(district.bearing + rng.choice((0, 90)))
    return district.centre + complex(along, across) * cmath.rect(1, turn)


def _on_avenue(rng: random.Random) -> complex:
    start, end = (DISTRICTS[index].centre for index in rng.choice(AVENUES))
    return start + (end - start) * rng.random()


def _place(rng: random.Random, toward_work: float) -> complex:
    weights = [district.share * (1 + toward_work * district.pull) for district in DISTRICTS]
    while True:
        on_avenue = rng.random() < AVENUE_SHARE
        place = _on_avenue(rng) if on_avenue else _on_street(rng, rng.choices(DISTRICTS, weights)[0])
        if not in_river(place):
            return place + complex(rng.gauss(0, 8), rng.gauss(0, 8))


def degrees_of(place: complex) -> tuple[float, float]:
    east = place.real / math.cos(math.radians(CENTRE_LAT))
    return round(CENTRE_LAT + place.imag / METRES_A_DEGREE, 6), round(CENTRE_LON + east / METRES_A_DEGREE, 6)


def _location(place: complex) -> Location:
    lat, lon = degrees_of(place)
    return {"lat": lat, "lon": lon}


def _trip(rng: random.Random, now: float, tide: float) -> Trip:
    start, end = _place(rng, -tide), _place(rng, tide)
    seconds = BOARDING_SECONDS + abs(end - start) / DRIVING_SPEED
    return Trip(now, now + seconds, _location(start), _location(end))


def city_trips(count: int, rate: float, seed: int) -> list[Trip]:
    """`rate` trips a second on average, from time 0. A tide carries people to work, then home again."""
    rng = random.Random(seed)
    trips, now = [], 0.0
    for _ in range(count):
        now += rng.expovariate(rate)
        trips.append(_trip(rng, now, 0.4 * math.sin(math.tau * now / TIDE_SECONDS)))
    return trips


def city_day(count: int, seed: int, day: int = 0) -> list[Trip]:
    """A day's trips, from midnight to midnight, with two rush hours. Every `day` has the same rhythm."""
    rng = random.Random(f"{seed} {day}")
    midnight = FIRST_MIDNIGHT + day * 24 * HOUR
    hours = rng.choices(range(24), [share for share, _ in RHYTHM], k=count)
    moments = sorted(hour + rng.random() for hour in hours)
    return [_trip(rng, midnight + int(moment * HOUR), RHYTHM[int(moment)][1]) for moment in moments]
