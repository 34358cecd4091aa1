"""Travel in straight lines, at the session's speed."""

from typing import TypeVar

from forematch.dispatch.travel.interface import Drives, Eta, Fallback, Place, Travel
from forematch.matching.spaces import Floats

Seconds = TypeVar("Seconds", float, Floats)


class BySpeed(Travel):
    """Knows every drive at once and cannot fail, so it is also what any other travel falls back on."""

    def __init__(self, speed: float, fallback: Fallback | None = None) -> None:
        """`speed` is 0 if the session has none. `fallback` says why this stands in for a router."""
        self._speed = speed
        self._fallback = fallback

    @property
    def has_etas(self) -> bool:
        return self._speed > 0

    @property
    def follows_distance(self) -> bool:
        return True

    @property
    def least_seconds_per_metre(self) -> float:
        return self.seconds_for(1.0)

    def seconds_for(self, distance: float) -> float:
        return distance / self._speed

    def distance_in(self, seconds: Seconds) -> Seconds:
        """How far a server drives in so long."""
        return seconds * self._speed

    def check(self) -> None:
        pass

    async def time(self, drives: Drives) -> None:
        pass

    def eta(self, start: Place, end: Place, distance: float, wait_seconds: float = 0.0) -> Eta | None:
        if not self.has_etas:
            return None
        return Eta(wait_seconds, self.seconds_for(distance), "speed", self._fallback)

    def why_by_speed(self, start: Place, end: Place) -> Fallback:
        return self._fallback or "unavailable"

    def falling_back(self, reason: Fallback) -> "BySpeed":
        """The first reason stands."""
        return BySpeed(self._speed, self._fallback or reason)
