"""The server-sent events, for the OpenAPI document. The tests hold real streams to these."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field, RootModel

from forematch.api.inputs import Outcome
from forematch.api.outputs import Assignment, Problem, Server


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
            AssignmentEvent | ServerEvent | ReleaseEvent | GapEvent | EndEvent, Field(discriminator="event")
        ]
    ]
):
    """One event of the stream: its `id`, `event` and `data` lines, with `data` read as JSON."""
