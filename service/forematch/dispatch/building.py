"""The job that builds a session from its draft: the reduction, the tree, the first plan, and their upload."""

import math
import secrets
import time
from collections.abc import Callable

import numpy as np

from forematch.dispatch.drafts import Draft
from forematch.dispatch.replanning import changes_allowed
from forematch.dispatch.solver_process import Context
from forematch.matching.frame import Frame
from forematch.matching.guarantee import allowance, is_outside
from forematch.matching.planner import Plan, Situation, make_plan
from forematch.matching.prices import PriceField
from forematch.matching.reduction import Matching, choose_stand_ins, match
from forematch.matching.spaces import Floats
from forematch.matching.tree import build_tree
from forematch.store.database import Database
from forematch.store.directory import Directory, Entry
from forematch.store.loader import LEASE_MS, Contents, Loader
from forematch.store.records import CLOCK_SKEW_MS, MISDATED, PAUSED, TIMED
from forematch.store.state import WALKS, Config, Ledger
from forematch.store.tree import StandIns

# When servers stand in for themselves the ledger starts with no slack and gains none, so the guard would
# force the walk's every choice. At a factor of three, a first request may always have its nearest server.
FACTOR_WITHOUT_SAMPLES = 3
SOLVED, PLANNED = 0.7, 0.8  # Rough shares of a large creation's time.


def _reduce(draft: Draft, progress: Callable[[float], None]) -> tuple[Floats, Matching]:
    """The stand-ins' locations and their partners. With no samples, servers stand in for themselves."""
    space, options = draft.space, draft.description
    count, seed = options["expected_requests"] if draft.walk else 0, options["seed"]
    if not count or not len(draft.samples):
        chosen = choose_stand_ins(len(draft.ids), count, seed) if count else np.zeros(0, dtype=np.int64)
        return draft.locations[chosen], Matching(chosen, np.zeros(count), exact=True)
    locations = draft.samples[choose_stand_ins(len(draft.samples), count, seed)]
    rows, columns = space.embed(locations), space.embed(draft.locations)
    return locations, match(space, rows, columns, exact=draft.exact, seed=seed, progress=progress)


def _first_plan(draft: Draft) -> Plan:
    space, options = draft.space, draft.description
    if options["policy"] != "guided" or options["running"]:
        return Plan(PriceField.from_bytes(b""), 0)
    free, samples = (
        space.embed(draft.locations[~np.array(draft.paused, np.bool_)]),
        space.embed(draft.samples),
    )
    return make_plan(
        Situation(space, free, samples, samples[:0], 0, options["expected_requests"], False, options["seed"])
    )


def _milliseconds(seconds: float | None) -> int:
    return math.ceil(1000 * (seconds or 0))


def _epoch(draft: Draft) -> float:
    """When the session's clock starts, in Unix milliseconds. 0 leaves it until the session is ready."""
    if draft.manual_clock is not None:
        return 1000 * draft.manual_clock
    return math.floor(1000 * time.time()) if (draft.reported < math.inf).any() else 0


def _flags(draft: Draft, epoch: float) -> list[int]:
    timed = draft.reported < math.inf
    flags = np.zeros(len(draft.ids), np.int64)
    flags[draft.paused] |= PAUSED
    flags[timed] |= TIMED
    flags[timed & (1000 * draft.reported > epoch + CLOCK_SKEW_MS)] |= MISDATED
    return list(flags.tolist())


def prepare(draft: Draft, progress: Callable[[float], None]) -> Contents:
    space, options, servers = draft.space, draft.description, len(draft.ids)
    locations, reduction = _reduce(draft, lambda done: progress(SOLVED * done))
    frame = None if draft.box is None else Frame.around(space, draft.box)
    stand_ins = None
    if draft.walk and frame and len(locations):
        cells = frame.cells(space.embed(locations), options["height"])
        tree = build_tree(cells, options["height"])
        stand_ins = StandIns(draft.walk, tree, locations, cells, reduction.partners, reduction.distances)
    plan = _first_plan(draft)
    guided = options["policy"] == "guided"
    walk_factor = FACTOR_WITHOUT_SAMPLES if guided and not len(draft.samples) else 1
    slack = allowance(frame) if guided and frame and stand_ins else 0.0
    if options["router"]:  # The best by road may be farther than the partner, which can take twice as much.
        slack *= 2
    fixed = {
        "allowance": slack,
        "reduction_cost": reduction.cost,
        "reduction_exact": reduction.exact,
        "walk_factor": walk_factor,
    }
    placed = space.embed(np.concatenate([draft.locations, locations]))
    epoch = _epoch(draft)
    return Contents(
        config=Config(
            walk=WALKS[draft.walk],
            guided=guided,
            blocking=options["replanning"] == "blocking",
            height=options["height"] or 0,
            stand_ins=len(locations),
            walk_factor=walk_factor,
            ttl=_milliseconds(options["ttl_seconds"]),
            max_age=_milliseconds(options["max_location_age_seconds"]),
            retention=options["retention"],
            speed=options["speed"] or 0.0,
            reach=math.inf if options["max_distance"] is None else options["max_distance"],
            lookahead=_milliseconds(options["lookahead_seconds"]),
            manual=draft.manual_clock is not None,
            time_factor=options["time_factor"],
            router=options["router"] or "",
        ),
        ledger=Ledger(
            form=draft.form,
            origin_lat=space.origin[0],
            origin_lon=space.origin[1],
            servers=servers,
            records=servers,
            free=servers,
            last_slot=servers,
            unused=len(locations),
            owed=reduction.cost,
            bound=reduction.cost + slack,
            plan_due=plan.next_at,
            changes_left=changes_allowed(servers),
            ready_at=epoch,
            paused=sum(draft.paused),
        ),
        description=options | {"certificate": fixed},
        seed=options["seed"],
        frame=frame.to_bytes() if frame else b"",
        allowance=slack,
        outside=bool(frame and is_outside(space, frame, placed)),
        ids=draft.ids,
        locations=draft.locations,
        tags=draft.tags,
        seen=np.minimum(1000 * draft.reported - epoch, 0.0),
        flags=_flags(draft, epoch),
        samples=draft.samples,
        sample_times=draft.sample_times,
        stand_ins=stand_ins,
        field=plan.field.to_bytes(),
    )


async def build(context: Context, draft: Draft, token: str) -> None:
    contents = prepare(draft, context.progress)
    loader = Loader(context.database, Entry(draft.id, token))
    await loader.write(contents, lambda done: context.progress(PLANNED + (0.99 - PLANNED) * done))


async def create_in_place(database: Database, draft: Draft) -> None:
    """Create a session of a new id from start to finish. This blocks, so it is for solver processes."""
    contents = prepare(draft, lambda _: None)
    loader = Loader(database, Entry(draft.id, secrets.token_hex(8)))
    await Directory(database).enter(loader.entry, LEASE_MS)
    await loader.begin(draft.fingerprint, draft.description)
    await loader.write(contents, lambda _: None)
    await loader.finish(id_was_given=draft.id_was_given)
