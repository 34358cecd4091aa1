"""The layouts of stops and of moves, as stops.lua and orders.lua in lua/lib/rides pack them."""

from typing import Any

from forematch.store.records import NUMBER, read_texts, unpack_location
from forematch.store.rides.codes import Step
from forematch.store.rides.records import show_time_if_any


def unpack_stops(record: bytes) -> dict[str, Any]:
    """A server's stops as the API shows them."""
    form = record[0]
    (server_id,), at = read_texts(record, 1, 1)
    stops = []
    while at < len(record):
        (ride_id,), step_at = read_texts(record, at, 1)
        (location,), time_at = read_texts(record, step_at + 1, 1)
        stop = {
            "ride_id": ride_id.decode(),
            "action": Step(record[step_at]).name.lower(),
            "location": unpack_location(form, location) if location else None,
            "expected_at": show_time_if_any(*NUMBER.unpack_from(record, time_at)),
        }
        stops.append(stop)
        at = time_at + NUMBER.size
    return {"server_id": server_id.decode(), "stops": stops}


def unpack_moves(record: bytes) -> dict[str, Any]:
    """A `moves` event as the API shows it."""
    form = record[0]
    items = []
    ended = []
    at = 1
    while at < len(record):
        (server_id, goal), at = read_texts(record, at, 2)
        (distance,) = NUMBER.unpack_from(record, at)
        at += NUMBER.size
        if goal:
            to = unpack_location(form, goal)
            items.append({"server_id": server_id.decode(), "to": to, "distance": distance})
        else:
            ended.append(server_id.decode())
    return {"items": items, "ended": ended}
