"""What every kind of travel can do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

Place = tuple[float, ...]  # A location's coordinates.
Drives = Mapping[Place, Sequence[Place]]  # For each place at which drives end, the places where they start.

# Why a session that has a router went by speed. routers.py explains each.
Fallback = Literal["unavailable", "overloaded", "off_road", "no_route", "contended", "unknown_router"]


class Eta(NamedTuple):
    """How long a server needs to reach a request. lua/lib/jobs.lua adds it up in the same way."""

    wait_seconds: float  # Until it can set off.
    drive_seconds: float
    source: Literal["speed", "router"]
    fallback: Fallback | None = None

    @property
    def seconds(self) -> float:
        return self.wait_seconds + self.drive_seconds


class TravelError(Exception):
    """The times that were asked for cannot be had now."""

    def __init__(self, reason: Fallback) -> None:
        super().__init__(reason)
        self.reason = reason


class Travel(ABC):
    """Gives the ETAs for one decision: a quote, a few requests or a batch. It remembers what it has timed."""

    @property
    @abstractmethod
    def follows_distance(self) -> bool:
        """Whether a longer straight line always takes longer, so that the search's order is already right."""

    @property
    @abstractmethod
    def least_seconds_per_metre(self) -> float:
        """What a metre of straight line takes on a good route."""

    @abstractmethod
    def check(self) -> None:
        """Raise TravelError if it is already known that nothing can be timed."""

    @abstractmethod
    async def time(self, drives: Drives) -> None:
        """Get ready to give these drives' ETAs. It may raise TravelError, and keeps what it has by then."""

    @abstractmethod
    def eta(self, start: Place, end: Place, distance: float, wait_seconds: float = 0.0) -> Eta | None:
        """None if this drive has not been timed, or the session has no ETAs."""

    @abstractmethod
    def why_by_speed(self, start: Place, end: Place) -> Fallback:
        """Why a drive was given an ETA by speed, though its session has a router."""

    @abstractmethod
    def falling_back(self, reason: Fallback) -> "Travel":
        """The travel with which to go on, once this one has failed."""
