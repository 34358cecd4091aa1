"""The events, for the OpenAPI document. The tests hold real streams to these."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field, RootModel

from forematch.api.inputs import Outcome
from forematch.api.outputs import Assignment, Move, Problem, Server
from forematch.api.ride_outputs import Ride, Stops


class _Numbered(BaseModel):
    """An event after which a stream can be resumed."""

    id: str = Field(pattern=r"^\d+$", description="Send it as `Last-Event-ID` to resume after this event.")


class AssignmentEvent(_Numbered):
    """A request was given a server."""

    event: Literal["assignment"]
    data: Assignment


class ServerEvent(_Numbered):
    """A server joined the fleet, changed or left it."""

    event: Literal["server_added", "server_updated", "server_removed"]
    data: Server


class ReleasedServer(Server):
    """A server as a release left it, with the job that ended and how it ended."""

    outcome: Outcome
    ended_request_id: str | None = Field(description="The job that ended. Null from earlier releases.")


class ReleaseEvent(_Numbered):
    """A server's job ended."""

    event: Literal["server_released"]
    data: ReleasedServer


class RideEvent(_Numbered):
    """A ride has a new version."""

    event: Literal["ride"]
    data: Ride


class StopsEvent(_Numbered):
    """A server's stops have changed."""

    event: Literal["stops"]
    data: Stops


class ChangedMoves(BaseModel):
    """What idle drivers are to be told. An offer ends a server's move without one of these."""

    items: list[Move] = Field(description="The moves that are new, or have a new `to`.")
    ended: list[str] = Field(description="The ids of the servers that should stop.")


class MovesEvent(_Numbered):
    """Some idle servers should drive somewhere, or stop."""

    event: Literal["moves"]
    data: ChangedMoves


class Gap(BaseModel):
    """Why the stream could not go on from the reader's last event, and how much was missed."""

    reason: Literal["past_retention", "unknown_event_id"]
    missed: int | None = Field(description="How many events, if that is known.")


class GapEvent(_Numbered):
    """Events were missed, so read the state afresh."""

    event: Literal["gap"]
    data: Gap


class EndEvent(BaseModel):
    """The last event of a stream, with the problem that ended it."""

    event: Literal["end"]
    data: Problem


class Event(
    RootModel[
        Annotated[
            AssignmentEvent
            | ServerEvent
            | ReleaseEvent
            | RideEvent
            | StopsEvent
            | MovesEvent
            | GapEvent
            | EndEvent,
            Field(discriminator="event"),
        ]
    ]
):
    """One event of the stream: its `id`, `event` and `data` lines, with `data` read as JSON."""


class ListedEvent(BaseModel):
    """An event in a page. Its `type` and `data` are the stream's `event` and `data`."""

    id: int
    type: str
    data: Assignment | ReleasedServer | Server | Ride | Stops | ChangedMoves | Gap


class EventPage(BaseModel):
    """The events that follow an id, for a client that polls."""

    items: list[ListedEvent]
    after: int = Field(description="Send it back for the next page.")
    more: bool = Field(description="Whether the next page is worth asking for at once.")
