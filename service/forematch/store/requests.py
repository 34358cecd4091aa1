"""What a request asks for, and the servers that a worker may send along with it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from forematch.store.records import Location, coordinates, pack_tags

Slot = float  # The number by which the script knows a server.


class Filter(NamedTuple):
    """Which servers a request would take, wherever they are. Ids and tags are packed as in records.py."""

    tags: bytes = b""
    excluded: tuple[bytes, ...] = ()
    named: bytes = b""

    @property
    def kind(self) -> "Filter":
        """The same filter, excluding nobody. Requests of one kind can share a search."""
        return self._replace(excluded=()) if self.excluded else self


ANYONE = Filter()


class Offer(NamedTuple):
    """Makes a request the offer of a ride. It goes under the ride's id, and the script gives it its own."""

    version: float  # Of the ride, as the worker read it.
    plan: bytes = b""  # With this packed plan, a dispatcher hands the ride over, whoever has it.


class Request(NamedTuple):
    """A rider who needs a server now. A limit that was not given is infinite."""

    id: str
    location: Location
    max_distance: float = math.inf
    max_eta: float = math.inf
    filter: Filter = ANYONE
    by_speed: bool = False  # Whether it does without its session's router.
    offer: Offer | None = None

    @property
    def place(self) -> tuple[float, ...]:
        return tuple(coordinates(self.location))


class Shortlist(NamedTuple):
    """The servers that the script should try for a request, in turn.

    With a `refusal`, nobody can go. The servers are then witnesses: only that reason rules them out, so it
    holds as long as one of them is available.
    """

    slots: Sequence[Slot]
    farthest: float = math.inf  # A server that has moved beyond this distance is passed over.
    refusal: str = ""


class TimedServer(NamedTuple):
    """A server that is proposed with its time on the road."""

    slot: Slot
    place: tuple[float, ...]  # From which it was timed.
    seconds: float | None  # None if its ETA has to be by speed.


class Conditions(NamedTuple):
    """What must still be true for a timed proposal to hold.

    With `after` or `cursor`, it also does not hold while the session waits for a plan.
    """

    token: str  # The session is still the one with this token.
    after: str = ""  # The request with this id has been assigned.
    reserved: Sequence[Slot] = ()  # These servers, which were left to earlier requests, have been taken.
    cursor: bytes = b""  # Nothing but assignments has happened since the view stood here.


def make_request(
    request_id: str,
    location: Location,
    max_distance: float | None = None,
    tags: Sequence[str] | None = None,
    max_eta: float | None = None,
    exclude: Sequence[str] | None = None,
    server_id: str | None = None,
) -> Request:
    """Requests that ask for the same come out equal, whatever the order of their tags and exclusions."""
    wanted = ANYONE
    if tags or exclude or server_id:
        excluded = tuple(sorted({name.encode() for name in exclude or ()}))
        wanted = Filter(pack_tags(tags), excluded, (server_id or "").encode())
    return Request(request_id, location, _limit(max_distance), _limit(max_eta), wanted)


def _limit(given: float | None) -> float:
    # Adding zero turns -0.0 into 0.0, so that equal limits have equal bytes.
    return math.inf if given is None else given + 0.0
