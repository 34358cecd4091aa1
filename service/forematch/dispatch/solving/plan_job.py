"""The job that makes one plan of prices for a guided session, and puts it in force."""

import numpy as np

from forematch.dispatch.solving.process import Context
from forematch.matching.demand import forecast_demand
from forematch.matching.planner import HISTORY, Situation, make_plan
from forematch.matching.spaces import Floats
from forematch.matching.turnover import with_turnover
from forematch.store.demand import Record, read_evidence, read_record
from forematch.store.fleet_copy import FleetCopy, copy_fleet
from forematch.store.log import are_free
from forematch.store.plans import PlanWriter
from forematch.store.reader import Json, Reader
from forematch.store.records import coordinates

FEWEST_CHANGES_A_PLAN = 16
FEWEST_REQUESTS_WATCHED = 50  # For drifts.


def changes_allowed(free: int) -> int:
    """How many joins and departures outdate a plan for so many free servers, whatever the requests do."""
    return max(FEWEST_CHANGES_A_PLAN, free // 4)


def _drifts(fleet: FleetCopy, record: Record, requests: int) -> Floats:
    """How far the servers that were released during the last few requests have since driven while free.

    The unit is the session's mean pickup.
    """
    ledger = fleet.ledger
    free = fleet.rows[are_free(fleet.rows)]
    newest_first = np.flatnonzero(record.releases.times >= ledger.sequence - requests)[::-1]
    _, rows, releases = np.intersect1d(free["slot"], record.slots[newest_first], return_indices=True)
    now_at = ledger.space.embed(free["location"][rows])
    released_at = ledger.space.embed(record.releases.locations[newest_first[releases]])
    pickups_per_metre = ledger.sequence / (ledger.total or np.inf)
    return ledger.space.paired(now_at, released_at) * pickups_per_metre


async def _with_turnover(situation: Situation, reader: Reader, options: Json, fleet: FleetCopy) -> Situation:
    """Adds the servers that will come back, if there is any sign that servers do."""
    record = await read_record(reader)
    if not len(record.releases) and not options.get("running"):
        return situation
    ledger = fleet.ledger
    demand = None
    # A seed fixes a blocking session's results, so real time must have no say in them.
    if fleet.config.manual or not fleet.config.blocking:
        demand = forecast_demand(await read_evidence(reader, options, record, ledger.ready_at + fleet.clock))
    busy = ledger.records - ledger.free
    drifts = _drifts(fleet, record, max(busy, FEWEST_REQUESTS_WATCHED))
    return with_turnover(situation, busy, record.releases, demand, drifts)


async def replan(context: Context, session_id: str, holder: str) -> None:
    """`holder` names the worker's lease on the plan."""
    reader = Reader(context.database, session_id)
    options = await reader.description()
    fleet = await copy_fleet(context.database, session_id)
    ledger = fleet.ledger
    space = ledger.space

    first_recent = max(0, ledger.sequence - min(HISTORY, options["retention"]))
    assignments = reader.assignments_between(first_recent, ledger.sequence)
    recent = [coordinates(assignment["location"]) async for assignment in assignments]
    free = space.embed(fleet.rows["location"][are_free(fleet.rows)])
    situation = Situation(
        space=space,
        free=free,
        samples=space.embed(await reader.samples(0, options["samples"])),
        recent=space.embed(np.array(recent)),
        arrived=ledger.sequence,
        expected=options["expected_requests"],
        live=bool(ledger.live),
        seed=options["seed"],
    )
    plan = make_plan(await _with_turnover(situation, reader, options, fleet))

    # It is added to what is left, so that the changes since the fleet was copied count against this plan.
    more_changes = changes_allowed(len(free)) - ledger.changes_left
    writer = PlanWriter(context.database, session_id, holder)
    await writer.switch(plan.field.to_bytes(), plan.next_at, more_changes)
