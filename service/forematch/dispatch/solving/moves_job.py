"""The jobs that work out a session's moves and its forecast."""

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from forematch.dispatch.solving.process import Context
from forematch.dispatch.travel.by_road import road_seconds
from forematch.dispatch.views.availability import Availability
from forematch.matching.demand import EDGES, forecast_demand, hot_spots
from forematch.matching.moves import Effort, advise
from forematch.matching.outlook import Outlook, Supply
from forematch.matching.spaces import Floats, Ints
from forematch.roads.router import Router, RouterError
from forematch.settings import Settings
from forematch.store.demand import Record, read_evidence, read_record
from forematch.store.fleet_copy import FleetCopy, copy_fleet
from forematch.store.log import are_free, are_online
from forematch.store.reader import Reader
from forematch.store.records import PAUSED, as_location, show_time
from forematch.store.state import Config

# Servers and requests are each gathered into at most so many groups. By road, every pair costs a route.
MOST_GROUPS = 256
MOST_GROUPS_BY_ROAD = 96
# Until anything shows how many requests come, each idle server is taken to get one in this many seconds.
UNKNOWN_GAP_SECONDS = 7200.0
SHOWN_PERIODS = 2
SHOWN_PLACES = 256

_NO_MOVES = to_json({"items": []})


class _Fleet(NamedTuple):
    """A fleet as the moves see it."""

    supply: Supply
    idle_rows: Ints  # The rows of `supply.idle` in the fleet's copy.


def _count_on(fleet: FleetCopy, record: Record) -> _Fleet:
    """Moves count on every job's end, however far ahead and whether or not the session looks ahead."""
    rows = fleet.rows
    embed = fleet.ledger.space.embed
    waits = Availability.of(fleet.config, fleet.clock)._replace(lookahead_ms=math.inf).waits_of_rows(rows)
    are_busy = are_online(rows) & (rows["flags"] & PAUSED == 0) & (rows["job"] > 0)
    idle = np.flatnonzero(are_free(rows) & (waits < np.inf))
    are_expected = are_busy & (waits < np.inf)
    supply = Supply(
        idle=embed(rows["location"][idle]),
        ends=embed(rows["location"][are_expected]),
        delays=waits[are_expected],
        silent=int(np.count_nonzero(are_busy & ~are_expected)),
        released=embed(record.releases.locations),
    )
    return _Fleet(supply, idle)


async def _seconds_by_road(settings: Settings, config: Config, outlook: Outlook) -> Floats | None:
    """From the idle groups to the requests. Busy servers are too vaguely placed to be worth a route."""
    starts = outlook.space.locate(outlook.servers.points[: outlook.idle_groups])
    ends = outlook.space.locate(outlook.requests.points)
    try:
        async with Router(config.router, settings.routers[config.router], settings) as router:
            return await road_seconds(router, config.time_factor, starts, ends)
    except RouterError:  # It has logged why.
        return None


async def solve_moves(context: Context, session_id: str, effort: Effort, routers: Container[str]) -> bytes:
    """`routers` are those that the worker has not seen fail."""
    reader = Reader(context.database, session_id)
    options = await reader.description()
    fleet = await copy_fleet(context.database, session_id)
    ledger = fleet.ledger
    record = await read_record(reader)
    if not are_free(fleet.rows).any():
        return _NO_MOVES
    supply, idle_rows = _count_on(fleet, record)
    evidence = await read_evidence(reader, options, record, ledger.ready_at + fleet.clock)
    demand = forecast_demand(evidence, len(idle_rows) / UNKNOWN_GAP_SECONDS)
    if not demand or not len(idle_rows):
        return _NO_MOVES

    by_road = fleet.config.router in routers
    outlook = Outlook(
        ledger.space, fleet.speed, demand, supply, MOST_GROUPS_BY_ROAD if by_road else MOST_GROUPS
    )
    seconds = await _seconds_by_road(context.database.settings, fleet.config, outlook) if by_road else None
    moves = advise(outlook, effort, seconds)

    rows = idle_rows[moves.servers].tolist()
    targets = demand.locations[moves.places].tolist()
    distances = ledger.space.paired(supply.idle[moves.servers], demand.places[moves.places]).tolist()
    items = [
        {"server_id": fleet.ids[row].decode(), "to": as_location(ledger.form, to), "distance": distance}
        for row, to, distance in zip(rows, targets, distances, strict=True)
    ]
    return to_json({"items": items})


async def solve_forecast(context: Context, session_id: str) -> bytes:
    reader = Reader(context.database, session_id)
    options = await reader.description()
    now_ms = await reader.now_ms()
    record = await read_record(reader)
    items = []
    if demand := forecast_demand(await read_evidence(reader, options, record, now_ms)):
        places, counts = hot_spots(demand, SHOWN_PERIODS, SHOWN_PLACES)
        items = [
            {"location": as_location(reader.ledger.form, location), "requests": count}
            for location, count in zip(demand.locations[places].tolist(), counts.tolist(), strict=True)
        ]
    until_ms = now_ms + 1000 * EDGES[SHOWN_PERIODS]
    return to_json({"from": show_time(now_ms), "to": show_time(until_ms), "items": items})
