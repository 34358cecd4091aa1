"""The job that judges a session in hindsight: against the optimum, and `greedy` on the same stream."""

import secrets
from array import array
from collections.abc import Sequence

import numpy as np

from forematch.dispatch.observer import Observer
from forematch.dispatch.sessions.building import create_in_place
from forematch.dispatch.sessions.catalogue import LONGEST_ID, Sessions
from forematch.dispatch.sessions.specs import make_spec
from forematch.dispatch.solving.plans import Planner
from forematch.dispatch.solving.process import Context
from forematch.dispatch.solving.solvers import Solvers
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.views.cache import Views
from forematch.dispatch.writes.queue import WriteQueue, outcome_of
from forematch.matching.reduction import match
from forematch.matching.spaces import Space
from forematch.store import proposals
from forematch.store.database import Database
from forematch.store.reader import Json, Reader
from forematch.store.records import Location, coordinates
from forematch.store.requests import Request
from forematch.store.state import Ledger

MOST_REQUESTS_FOR_AN_OPTIMUM = 10_000
SCRATCH_TTL_SECONDS = 60
SERVERS_A_PAGE = 1000
PERCENTILES = (50, 90, 95, 99)


def _why_no_replay(ledger: Ledger, retention: int) -> str | None:
    if not ledger.sequence:
        return "no_requests"
    if ledger.live:
        return "fleet_changed"
    if ledger.filtered:
        return "filters_used"
    return "past_retention" if ledger.sequence > retention else None


async def _fleet(reader: Reader) -> list[Json]:
    servers = []
    after = 0
    while page := await reader.servers(after, SERVERS_A_PAGE):
        servers += [{"id": server["id"], "location": server["location"]} for _, server in page]
        after, _ = page[-1]
    return servers


async def _greedy_distance(database: Database, servers: list[Json], locations: Sequence[Location]) -> float:
    """Run the stream through a scratch session, so that `greedy` has one implementation."""
    scratch = secrets.token_hex(LONGEST_ID)
    options = {"id": scratch, "policy": "greedy", "ttl_seconds": SCRATCH_TTL_SECONDS, "retention": 1}
    await create_in_place(database, make_spec(options | {"servers": servers}, database.settings))

    tasks = Tasks()
    views = Views(database, tasks, Observer())
    planner = Planner(database, Solvers(database.settings), tasks)
    writes = WriteQueue(database, views, planner, tasks, Observer())
    requests = [proposals.plain(Request(str(number), location)) for number, location in enumerate(locations)]
    try:
        results = await writes.submit_all(scratch, requests)
    finally:
        await tasks.close()
    outcome_of(results[-1])  # Any problem is also the last result.

    sessions = Sessions(database, views)
    total: float = (await sessions.get(scratch))["total_distance"]
    await sessions.delete(scratch)
    return total


def _optimum(space: Space, servers: list[Json], locations: Sequence[Location]) -> float:
    rows = space.embed(np.array([coordinates(location) for location in locations]))
    columns = space.embed(np.array([coordinates(server["location"]) for server in servers]))
    return match(space, rows, columns, exact=True).cost


def _ratio(total: float, optimum: float) -> float | None:
    if optimum:
        return total / optimum
    return None if total else 1.0


def _summary(distances: Sequence[float]) -> Json:
    percentiles = {f"p{rank}": float(np.percentile(distances, rank)) for rank in PERCENTILES}
    return percentiles | {"mean": float(np.mean(distances)), "max": max(distances)}


async def judge(context: Context, session_id: str) -> Json:
    """The report as the API shows it."""
    reader = Reader(context.database, session_id)
    options = await reader.description()
    ledger = reader.ledger
    retention = options["retention"]
    is_replayable = not _why_no_replay(ledger, retention)

    distances = array("d")
    locations = []
    async for assignment in reader.assignments_between(max(0, ledger.sequence - retention), ledger.sequence):
        distances.append(assignment["distance"])
        if is_replayable:  # Then there are no more requests than servers.
            locations.append(assignment["location"])
    servers = await _fleet(reader) if is_replayable else []
    await reader.description()  # The fleet must not have changed while it was being read.
    no_replay = _why_no_replay(ledger._replace(live=reader.ledger.live), retention)
    no_optimum = no_replay or ("too_many_requests" if len(locations) > MOST_REQUESTS_FOR_AN_OPTIMUM else None)

    greedy = None
    if not no_replay:
        is_greedy = options["policy"] == "greedy"
        greedy = ledger.total if is_greedy else await _greedy_distance(context.database, servers, locations)
    optimum = None if no_optimum else _optimum(ledger.space, servers, locations)
    ratio = None if optimum is None else _ratio(ledger.total, optimum)

    reasons = {
        "optimum": no_optimum,
        "ratio": no_optimum or ("zero_optimum" if ratio is None else None),
        "greedy_distance": no_replay,
        "distances": None if distances else "no_requests",
    }
    return {
        "session_id": session_id,
        "assigned": ledger.sequence,
        "total_distance": ledger.total,
        "optimum": optimum,
        "ratio": ratio,
        "greedy_distance": greedy,
        "distances": _summary(distances) if distances else None,
        "reasons": {name: reason for name, reason in reasons.items() if reason},
    }
