"""What simulated riders and drivers have done, for a dispatcher that sees rides through."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from forematch.files import Trip
from forematch.simulation._offers import Reply


class Stop(NamedTuple):
    """A pickup or a drop-off of a driver's. Stops sort in the order in which they are made."""

    at: float
    job_number: int
    action: Literal["pickup", "dropoff"]
    ride_id: str
    server_id: str


class News(NamedTuple):
    """All that they did between one step of a fleet and the next."""

    stops: Sequence[Stop] = ()
    replies: Sequence[Reply] = ()
    asked: Mapping[str, Trip] = {}  # By the rides' ids.
