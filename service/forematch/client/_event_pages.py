"""Asks for events of some kinds, and reads them a page at a time."""

from collections.abc import Sequence

from forematch.client.drivers import Flow
from forematch.client.shapes import Event, EventPage, Id
from forematch.client.wire import Wire, path, present

LONGEST_WAIT_SECONDS = 30.0  # The service refuses to wait longer for an event.


def types_query(types: Sequence[str] | None) -> dict[str, str]:
    """The query that asks for those kinds of event, or for all if there is no list."""
    if types is None:
        return {}
    return {"types": types if isinstance(types, str) else ",".join(types)}


def read_page(
    wire: Wire, session_id: Id, after: int | None, types: Sequence[str] | None, limit: int | None, wait: float
) -> Flow[EventPage]:
    route = path("sessions", session_id, "events", "page")
    query = present(after=after, limit=limit, wait=wait) | types_query(types)
    # The service is silent while it waits, so the timeout begins only after that.
    answer_seconds = min(wait, LONGEST_WAIT_SECONDS) + wire.timeout
    page = yield from wire.fetch(wire.request("GET", route, query=query, slow=answer_seconds))
    events = [Event(item["id"], item["type"], item["data"]) for item in page["items"]]
    return EventPage(events, page["after"], page["more"])
