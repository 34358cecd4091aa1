"""What the clients of a session with rides sent and were told, and what that session holds at the end."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

EVENT_KINDS = "ride,assignment,server_released"


class Told(NamedTuple):
    """A call about a ride that the service has acknowledged."""

    call: str  # "book", "amend", "hand over", or a step.
    server_id: str | None  # Of the driver who took the step, or to whom the ride was handed.
    ride: dict  # As the answer showed it.


@dataclass
class RideHistory:
    """One session's calls about rides."""

    sent: set = field(default_factory=set)  # The ids of all bookings, answered or not.
    told: list = field(default_factory=list)
    cancelled_first: set = field(default_factory=set)  # The ids that were cancelled before their booking.
    handed_to: dict = field(default_factory=lambda: defaultdict(set))  # By ride, answered or not.
    surprises: list = field(default_factory=list)  # Answers that no fault excuses.


@dataclass
class RideState:
    """A session once its clients have stopped, and its timers have had time to fire."""

    session: dict
    rides: list
    servers: list
    events: list  # Each is a kind and its data, from the session's first on.

    @classmethod
    def read(cls, session):
        events = []
        page = {"after": 0, "more": True}
        while page["more"]:
            page = session.page(types=EVENT_KINDS, limit=1000, after=page["after"])
            events += [(item["type"], item["data"]) for item in page["items"]]
        return cls(session.get(), session.rides(), session.items("servers"), events)
