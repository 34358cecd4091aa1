"""The jobs that work out a session's moves and its forecast."""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple, TypedDict

from pydantic_core import to_json

from forematch.dispatch.solving.moves_inputs import as_sure, count_on, read_refused_riders, read_sure_rides
from forematch.dispatch.solving.process import Context
from forematch.dispatch.travel.by_road import road_seconds
from forematch.matching.blocks import Flags
from forematch.matching.demand import EDGES, forecast_demand, hot_spots
from forematch.matching.moves import Effort, advise
from forematch.matching.outlook import Outlook
from forematch.matching.spaces import Floats
from forematch.roads.router import Router, RouterError
from forematch.settings import Settings
from forematch.store.demand import read_evidence, read_record
from forematch.store.fleet_copy import FleetCopy, copy_fleet
from forematch.store.log import are_free
from forematch.store.reader import Reader
from forematch.store.records import Location, as_location, show_time
from forematch.store.state import Config

# Servers and requests are each gathered into at most so many groups. By road, every pair costs a route.
MOST_GROUPS = 256
MOST_GROUPS_BY_ROAD = 96
# Until anything shows how many requests come, each idle server is taken to get one in this many seconds.
UNKNOWN_GAP_SECONDS = 7200.0
SHOWN_PERIODS = 2
SHOWN_PLACES = 256


class Move(TypedDict):
    """Where one idle server should drive, as the API shows it."""

    server_id: str
    to: Location
    distance: float


class OrderTerms(NamedTuple):
    """What holds for moves that are to be given as orders."""

    cost_seconds: float  # The waiting that one has to save.
    immovable: Flags  # By row of the fleet's copy, the servers that ignore orders.


async def _seconds_by_road(settings: Settings, config: Config, outlook: Outlook) -> Floats | None:
    """From the idle groups to the requests. Busy servers are too vaguely placed to be worth a route."""
    starts = outlook.space.locate(outlook.servers.points[: outlook.idle_groups])
    ends = outlook.space.locate(outlook.requests.points)
    try:
        async with Router(config.router, settings.routers[config.router], settings) as router:
            return await road_seconds(router, config.time_factor, starts, ends)
    except RouterError:  # It has logged why.
        return None


async def find_moves(
    context: Context,
    reader: Reader,
    fleet: FleetCopy,
    effort: Effort,
    routers: Container[str],
    terms: OrderTerms | None = None,
) -> dict[int, Move]:
    """The moves by their servers' rows in the fleet's copy. `routers` are those not seen to fail."""
    if not are_free(fleet.rows).any():
        return {}
    options = await reader.description()
    ledger = fleet.ledger
    now_ms = ledger.ready_at + fleet.clock
    record = await read_record(reader)
    riders = [*await read_sure_rides(reader, now_ms), *await read_refused_riders(reader, now_ms)]
    sure = as_sure(riders, record.tag_bits)
    supply, idle_rows = count_on(fleet, record, terms.immovable if terms else None)
    evidence = await read_evidence(reader, options, record, now_ms)
    demand = forecast_demand(replace(evidence, sure=sure), len(idle_rows) / UNKNOWN_GAP_SECONDS)
    if not demand or not len(idle_rows):
        return {}

    by_road = fleet.config.router in routers
    outlook = Outlook(
        ledger.space, fleet.speed, demand, supply, MOST_GROUPS_BY_ROAD if by_road else MOST_GROUPS
    )
    seconds = await _seconds_by_road(context.database.settings, fleet.config, outlook) if by_road else None
    moves = advise(outlook, effort, seconds, terms.cost_seconds if terms else None)

    rows = idle_rows[moves.servers].tolist()
    targets = demand.locations[moves.places].tolist()
    distances = ledger.space.paired(supply.idle[moves.servers], demand.places[moves.places]).tolist()
    return {
        row: {"server_id": fleet.ids[row].decode(), "to": as_location(ledger.form, to), "distance": distance}
        for row, to, distance in zip(rows, targets, distances, strict=True)
    }


async def solve_moves(context: Context, session_id: str, effort: Effort, routers: Container[str]) -> bytes:
    fleet = await copy_fleet(context.database, session_id)
    moves = await find_moves(context, Reader(context.database, session_id), fleet, effort, routers)
    return to_json({"items": list(moves.values())})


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
