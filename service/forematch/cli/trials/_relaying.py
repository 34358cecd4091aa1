"""Carries a simulated fleet's day to a session over HTTP, through rides."""

from collections.abc import Callable

from forematch.cli.common.exits import CommandError
from forematch.client import Client
from forematch.simulation._relay import (
    EVENT_KINDS,
    EVENTS_A_PAGE,
    Book,
    Call,
    Relay,
    ReportPositions,
    SetClock,
    TakeStep,
)
from forematch.simulation.live import LiveFleet


def relay_day(
    client: Client, session_id: str, fleet: LiveFleet, relay: Relay, progress: Callable[[], object]
) -> None:
    """The calls go one at a time, so that their order is fixed."""
    last_event_id = 0
    while fleet.step():
        calls = relay.calls()
        for call in calls:
            _make(client, session_id, call)
        if calls:
            last_event_id = _listen(client, session_id, relay, last_event_id)
        progress()


def _make(client: Client, session_id: str, call: Call) -> None:
    match call:
        case SetClock(now):
            client.set_clock(session_id, now)
        case TakeStep(ride_id, "accept", server_id):
            client.accept_ride(session_id, ride_id, server_id)
        case TakeStep(ride_id, "decline", server_id):
            client.decline_ride(session_id, ride_id, server_id)
        case TakeStep(ride_id, "pickup", server_id):
            client.pick_up_ride(session_id, ride_id, server_id)
        case TakeStep(ride_id, "dropoff", server_id):
            client.drop_off_ride(session_id, ride_id, server_id)
        case ReportPositions(positions):
            client.report_positions(session_id, positions)
        case Book(fields):
            client.book_ride(session_id, **fields)


def _listen(client: Client, session_id: str, relay: Relay, after: int) -> int:
    """Brings the relay all the events after that id. Returns the id from which to go on."""
    while True:
        page = client.event_page(session_id, after, types=EVENT_KINDS, limit=EVENTS_A_PAGE)
        for event in page.items:
            if event.kind == "gap":
                raise CommandError(
                    f"The service lost events of the replay's session: {event.data['reason']}."
                )
            relay.hear(event.kind, event.data)
        after = page.after
        if not page.more:
            return after
