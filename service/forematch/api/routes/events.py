"""A session's events, as a stream of server-sent ones or in pages."""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from forematch.api.contract import ON_SESSION, describe
from forematch.api.event_shapes import EventPage
from forematch.api.replies import Reply
from forematch.api.worker import Here, PathId
from forematch.problems import invalid
from forematch.store.events import KINDS, Event

router = APIRouter(tags=["Sessions"])

LAST_ID = 2**53
HEAD_ONLY = "forematch.head_only"  # In the scope of a HEAD call, which the routes see as a GET.
_HEADERS = {"cache-control": "no-store", "x-accel-buffering": "no"}
_NO_STORE = (b"cache-control", b"no-store")
LONGEST_WAIT_SECONDS = 30

Types = Annotated[
    list[str] | None,
    Query(
        description="Only these kinds, with commas between. Without `server_updated`, positions do not "
        "count towards retention. `gap` and `end` always come."
    ),
]


class EventStream(StreamingResponse):
    """An answer that goes on for as long as its client reads it, with one server-sent event at a time."""

    media_type = "text/event-stream"


def _frame(event: Event) -> bytes:
    id_line = b"" if event.id is None else b"id: %d\n" % event.id
    return b"%bevent: %b\ndata: %b\n\n" % (id_line, event.kind.encode(), to_json(event.data))


async def _frames(batches: AsyncGenerator[list[Event]]) -> AsyncIterator[bytes]:
    async with aclosing(batches):
        async for batch in batches:
            yield b"".join(map(_frame, batch)) or b": still here\n\n"


def _kinds(types: list[str] | None) -> set[str]:
    kinds = {kind.strip() for listed in types or KINDS for kind in listed.split(",")}
    if kinds - {*KINDS, "gap", "end"}:
        raise invalid("/query/types", f"Name some of these, with commas between: {', '.join(KINDS)}")
    return kinds


@router.get(
    "/sessions/{session_id}/events",
    response_class=EventStream,
    **describe(
        {200: ("An endless stream. The schema is that of one event.", None)}, *ON_SESSION, "overloaded"
    ),
)
async def follow_events(
    here: Here,
    request: Request,
    session_id: PathId,
    last_event_id: Annotated[int | None, Header(ge=0, le=LAST_ID, description="Resume after this.")] = None,
    after: Annotated[
        int | None, Query(ge=0, le=LAST_ID, description="The same, for a first connection.")
    ] = None,
    types: Types = None,
) -> Response:
    """Every change in order, from the oldest that is kept unless told where to resume.

    `assignment` carries an assignment. `server_added`, `server_updated`, `server_released` and
    `server_removed` carry a server. `ride` carries a ride, `stops` a server's stops, and `moves` what
    idle drivers are to be told. `gap` says that events were missed, or that those already read
    belong to another history, so read the state afresh.
    `end` carries the problem that ends the stream, such as the session's deletion.
    """
    batches = await here.events.open(
        session_id, after if last_event_id is None else last_event_id, _kinds(types)
    )
    return EventStream(() if HEAD_ONLY in request.scope else _frames(batches), headers=_HEADERS)


@router.get(
    "/sessions/{session_id}/events/page",
    **describe({200: ("The next events, in order.", EventPage)}, *ON_SESSION, "overloaded"),
)
async def list_events(
    here: Here,
    session_id: PathId,
    after: Annotated[
        int | None, Query(ge=0, le=LAST_ID, description="The last page's. By default, the oldest event kept.")
    ] = None,
    types: Types = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    wait: Annotated[
        float, Query(ge=0, le=LONGEST_WAIT_SECONDS, description="Real seconds to wait, if nothing is new.")
    ] = 0,
) -> Response:
    """The same events as the stream has, for a client that polls. A `gap` is an item."""
    page = await here.events.page(session_id, after, _kinds(types), limit, wait)
    items = [{"id": event.id, "type": event.kind, "data": event.data} for event in page.events]
    return Reply({"items": items, "after": page.after, "more": page.has_more}, headers=[_NO_STORE])
