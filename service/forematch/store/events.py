"""The layout of events, as lua/lib/events.lua writes them: a kind, and a record as in records.py or rides/.

A release has the id of the request that it ended after the record. A run of updates is records end to end.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from forematch.store.event_ids import EventIds
from forematch.store.records import Basis, read_server, unpack_assignment, unpack_basis
from forematch.store.rides.notices import unpack_moves, unpack_stops
from forematch.store.rides.records import show_ride, unpack_ride

FLEET_KINDS = ("assignment", "server_added", "server_updated", "server_released", "server_removed")
KINDS = (*FLEET_KINDS, "ride", "stops", "moves")

# The kinds as they are stored. A release has one for each outcome of its job.
ASSIGNMENT = b"a"
SERVER_ADDED = b"+"
SERVER_UPDATED = b"u"
SERVER_REMOVED = b"-"
RELEASE_KINDS = {"completed": b"r", "declined": b"n", "cancelled": b"c"}
RIDE = b"R"
STOPS = b"S"
MOVES = b"M"

_OUTCOMES = {kind: outcome for outcome, kind in RELEASE_KINDS.items()}
_FLEET_EVENTS = {
    SERVER_ADDED: "server_added",
    SERVER_UPDATED: "server_updated",
    SERVER_REMOVED: "server_removed",
}


class Event(NamedTuple):
    """One item of a session's stream."""

    id: int | None  # None for one that a reader cannot resume after.
    kind: str
    data: dict[str, Any]


class EventPage(NamedTuple):
    """The events that follow an id, as far as one read looked."""

    events: list[Event]
    missed: int  # How many came between that id and these, and are past retention.
    start_id: int  # The id that these follow.
    end_id: int  # The id from which to go on.


def _number(entry_id: bytes) -> int:
    return int(entry_id.partition(b"-")[0])


def _event(session_id: str, basis: Basis, event_id: int, kind: bytes, record: bytes) -> Event:
    if kind == ASSIGNMENT:
        return Event(event_id, "assignment", unpack_assignment(session_id, record))
    if kind == RIDE:
        return Event(event_id, "ride", show_ride(unpack_ride(record)))
    if kind == STOPS:
        return Event(event_id, "stops", unpack_stops(record))
    if kind == MOVES:
        return Event(event_id, "moves", unpack_moves(record))
    server, end = read_server(basis, record)
    if kind in _FLEET_EVENTS:
        return Event(event_id, _FLEET_EVENTS[kind], server)
    ended = {"outcome": _OUTCOMES[kind], "ended_request_id": record[end:].decode() or None}
    return Event(event_id, "server_released", server | ended)


def _updates(basis: Basis, last: int, run: bytes) -> Iterator[tuple[int, dict[str, Any]]]:
    """The servers in a run of updates, each with its event's number."""
    servers = []
    at = 0
    while at < len(run):
        server, at = read_server(basis, run, at)
        servers.append(server)
    return enumerate(servers, last - len(servers) + 1)


def unpack_events(session_id: str, reply: list[Any]) -> EventPage:
    """From what lua/commands/read_events.lua found."""
    after, first, last, id_runs, packed_basis, entries, update_runs = reply
    ids = EventIds(id_runs)
    basis, _ = unpack_basis(packed_basis)
    events = []
    for entry_id, (kind, record) in entries:
        events.append(_event(session_id, basis, ids.of(_number(entry_id)), kind, record))
    for entry_id, (_, run) in update_runs:
        for number, server in _updates(basis, _number(entry_id), run):
            if first <= number <= last:
                events.append(Event(ids.of(number), "server_updated", server))
    return EventPage(
        events=sorted(events),
        missed=first - 1 - after,
        start_id=ids.of(first - 1),
        end_id=ids.of(last),
    )
