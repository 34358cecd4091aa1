"""The jobs that work out a session's moves and its forecast."""

import numpy as np
from pydantic_core import to_json

from forematch.dispatch.returning import LONGEST_OVERDUE_MS
from forematch.dispatch.solver_process import Context
from forematch.matching.demand import EDGES, forecast_demand, hot_spots
from forematch.matching.moves import Effort, advise
from forematch.matching.outlook import Outlook, Supply
from forematch.matching.spaces import Floats, Ints
from forematch.roads.router import Router, RouterError
from forematch.settings import Settings
from forematch.store.demand import Record, read_evidence, read_record
from forematch.store.fleet_copy import FleetCopy, copy_fleet
from forematch.store.log import are_free, are_online, are_returning
from forematch.store.reader import Json, Reader
from forematch.store.records import PAUSED, as_location, show_time

CELLS, CELLS_BY_ROAD = 256, 96
# Until anything shows how many requests come, each idle server is taken to get one in this many seconds.
UNKNOWN_GAP_SECONDS = 7200.0
SHOWN_PERIODS, SHOWN_PLACES = 2, 256


def _supply(fleet: FleetCopy, record: Record) -> tuple[Supply, Ints]:
    """The servers that count, and the rows of the idle ones."""
    rows, embed, max_age = fleet.rows, fleet.ledger.space.embed, fleet.config.max_age
    fresh = rows["seen"] >= (fleet.clock - max_age if max_age else -np.inf)
    delays = (rows["standing"] - fleet.clock) / 1000
    idle = np.flatnonzero(are_free(rows) & fresh)
    returning = are_returning(rows) & fresh & (fleet.clock - rows["standing"] <= LONGEST_OVERDUE_MS)
    busy = are_online(rows) & (rows["flags"] & PAUSED == 0) & (rows["job"] > 0)
    supply = Supply(
        idle=embed(rows["location"][idle]),
        ends=embed(rows["location"][returning]),
        delays=np.abs(delays[returning]),
        silent=int((busy & ~returning).sum()),
        released=embed(record.releases.locations),
    )
    return supply, idle


async def _road_seconds(settings: Settings, options: Json, outlook: Outlook) -> Floats | None:
    """From the idle groups to the requests. Busy servers are too vaguely placed to be worth a route."""
    name, locate = options["router"], outlook.space.locate
    try:
        async with Router(name, settings.routers[name], settings) as router:
            sources = locate(outlook.servers.points[: outlook.idle_groups])
            seconds: Floats = options["time_factor"] * await router.table(
                sources, locate(outlook.requests.points)
            )
    except RouterError:  # It has logged why.
        return None
    return seconds


async def solve_moves(context: Context, session_id: str, effort: Effort, *routers: str) -> bytes:
    """`routers` are those that the worker has not seen fail."""
    reader, settings = Reader(context.database, session_id), context.database.settings
    options = await reader.description()
    fleet = await copy_fleet(context.database, session_id)
    record, ledger = await read_record(reader), fleet.ledger
    if not are_free(fleet.rows).any():
        return to_json({"items": []})
    supply, idle = _supply(fleet, record)
    evidence = await read_evidence(reader, options, record, ledger.ready_at + fleet.clock)
    demand = forecast_demand(evidence, len(idle) / UNKNOWN_GAP_SECONDS)
    if not demand or not len(idle):
        return to_json({"items": []})

    by_road = options["router"] in routers
    outlook = Outlook(ledger.space, fleet.speed, demand, supply, CELLS_BY_ROAD if by_road else CELLS)
    moves = advise(outlook, effort, await _road_seconds(settings, options, outlook) if by_road else None)
    distances = ledger.space.paired(supply.idle[moves.servers], demand.places[moves.places])
    columns = idle[moves.servers].tolist(), demand.locations[moves.places].tolist(), distances.tolist()
    items = [
        {"server_id": fleet.ids[row].decode(), "to": as_location(ledger.form, to), "distance": distance}
        for row, to, distance in zip(*columns, strict=True)
    ]
    return to_json({"items": items})


async def solve_forecast(context: Context, session_id: str) -> bytes:
    reader = Reader(context.database, session_id)
    options = await reader.description()
    now = await reader.now_ms()
    record = await read_record(reader)
    items = []
    if demand := forecast_demand(await read_evidence(reader, options, record, now)):
        places, counts = hot_spots(demand, SHOWN_PERIODS, SHOWN_PLACES)
        items = [
            {"location": as_location(reader.ledger.form, location), "requests": count}
            for location, count in zip(demand.locations[places].tolist(), counts.tolist(), strict=True)
        ]
    return to_json(
        {"from": show_time(now), "to": show_time(now + 1000 * EDGES[SHOWN_PERIODS]), "items": items}
    )
