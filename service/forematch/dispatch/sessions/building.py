"""The job that builds a session from its spec: the reduction, the tree, the first plan, and their upload."""

import math
import secrets
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from forematch.dispatch.sessions.options import configured
from forematch.dispatch.sessions.specs import Spec
from forematch.dispatch.solving.plan_job import changes_allowed
from forematch.dispatch.solving.process import Context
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
WALK_FACTOR_WITHOUT_SAMPLES = 3
# The best server by road may be farther than the partner, which can take twice as much of the allowance.
ALLOWANCE_FACTOR_BY_ROAD = 2
# Roughly how much of a large creation's time has passed after each of its stages.
SHARE_WHEN_REDUCED = 0.7
SHARE_WHEN_PLANNED = 0.8
SHARE_WHEN_UPLOADED = 0.99


class _Reduction(NamedTuple):
    """The stand-ins, and their matching to their partners."""

    locations: Floats
    matching: Matching


def _reduce(spec: Spec, progress: Callable[[float], None]) -> _Reduction:
    """With no samples, servers stand in for themselves."""
    servers = spec.servers.locations
    samples = spec.samples.locations
    seed = spec.description["seed"]
    count = spec.description["expected_requests"] if spec.walk else 0
    if not count or not len(samples):
        chosen = choose_stand_ins(len(servers), count, seed) if count else np.zeros(0, dtype=np.int64)
        return _Reduction(servers[chosen], Matching(chosen, np.zeros(count), exact=True))

    space = spec.space
    locations = samples[choose_stand_ins(len(samples), count, seed)]
    rows = space.embed(locations)
    columns = space.embed(servers)
    matching = match(space, rows, columns, exact=spec.is_reduction_exact, seed=seed, progress=progress)
    return _Reduction(locations, matching)


def _stand_ins(spec: Spec, frame: Frame | None, reduction: _Reduction) -> StandIns | None:
    locations, matching = reduction
    if not spec.walk or not frame or not len(locations):
        return None
    height = spec.description["height"]
    cells = frame.cells(spec.space.embed(locations), height)
    return StandIns(
        spec.walk, build_tree(cells, height), locations, cells, matching.partners, matching.distances
    )


def _first_plan(spec: Spec) -> Plan:
    """A fleet whose servers are expected to come back starts with no prices, and a plan due at once."""
    options = spec.description
    if options["policy"] != "guided" or options["running"]:
        return Plan(PriceField.from_bytes(b""), 0)
    space = spec.space
    samples = space.embed(spec.samples.locations)
    situation = Situation(
        space=space,
        free=space.embed(spec.servers.locations[~np.array(spec.servers.paused, np.bool_)]),
        samples=samples,
        recent=samples[:0],
        arrived=0,
        expected=options["expected_requests"],
        live=False,
        seed=options["seed"],
    )
    return make_plan(situation)


def _epoch_ms(spec: Spec) -> float:
    """When the session's clock starts, in Unix milliseconds. 0 leaves it until the session is ready."""
    if spec.manual_clock is not None:
        return 1000 * spec.manual_clock
    return math.floor(1000 * time.time()) if (spec.servers.reported_at < math.inf).any() else 0


def _flags(spec: Spec, epoch_ms: float) -> list[int]:
    reported_ms = 1000 * spec.servers.reported_at
    are_timed = reported_ms < math.inf
    flags = np.zeros(len(reported_ms), np.int64)
    flags[spec.servers.paused] |= PAUSED
    flags[are_timed] |= TIMED
    flags[are_timed & (reported_ms > epoch_ms + CLOCK_SKEW_MS)] |= MISDATED
    return list(flags.tolist())


def _config(spec: Spec, stand_ins: int) -> Config:
    options = spec.description
    guided = options["policy"] == "guided"
    fixed = Config(
        walk=WALKS[spec.walk],
        guided=guided,
        blocking=options["replanning"] == "blocking",
        height=options["height"] or 0,
        stand_ins=stand_ins,
        walk_factor=WALK_FACTOR_WITHOUT_SAMPLES if guided and not options["samples"] else 1,
        ttl=0,
        max_age=0,
        retention=options["retention"],
        manual=spec.manual_clock is not None,
        router=options["router"] or "",
    )
    return configured(fixed, options)


def _first_ledger(spec: Spec, reduction: _Reduction, slack: float, plan: Plan, epoch_ms: float) -> Ledger:
    servers = len(spec.servers.ids)
    origin_lat, origin_lon = spec.space.origin
    return Ledger(
        form=spec.form,
        origin_lat=origin_lat,
        origin_lon=origin_lon,
        servers=servers,
        records=servers,
        free=servers,
        last_slot=servers,
        unused=len(reduction.locations),
        owed=reduction.matching.cost,
        bound=reduction.matching.cost + slack,
        plan_due=plan.next_at,
        changes_left=changes_allowed(servers),
        ready_at=epoch_ms,
        paused=spec.servers.paused.count(True),
    )


def prepare(spec: Spec, progress: Callable[[float], None]) -> Contents:
    """All that is to be stored of a new session."""
    space = spec.space
    frame = None if spec.box is None else Frame.around(space, spec.box)
    reduction = _reduce(spec, lambda share: progress(SHARE_WHEN_REDUCED * share))
    stand_ins = _stand_ins(spec, frame, reduction)
    plan = _first_plan(spec)
    config = _config(spec, len(reduction.locations))

    slack = allowance(frame) if config.guided and frame and stand_ins else 0.0
    if config.router:
        slack *= ALLOWANCE_FACTOR_BY_ROAD
    certificate = {
        "allowance": slack,
        "reduction_cost": reduction.matching.cost,
        "reduction_exact": reduction.matching.exact,
        "walk_factor": config.walk_factor,
    }
    placed = space.embed(np.concatenate([spec.servers.locations, reduction.locations]))
    epoch_ms = _epoch_ms(spec)
    return Contents(
        config=config,
        ledger=_first_ledger(spec, reduction, slack, plan, epoch_ms),
        description=spec.description | {"certificate": certificate},
        seed=spec.description["seed"],
        frame=frame.to_bytes() if frame else b"",
        allowance=slack,
        outside=bool(frame and is_outside(space, frame, placed)),
        ids=spec.servers.ids,
        locations=spec.servers.locations,
        tags=spec.servers.tags,
        seen=np.minimum(1000 * spec.servers.reported_at - epoch_ms, 0.0),
        flags=_flags(spec, epoch_ms),
        samples=spec.samples.locations,
        sample_times=spec.samples.times,
        stand_ins=stand_ins,
        field=plan.field.to_bytes(),
    )


async def build(context: Context, spec: Spec, token: str) -> None:
    """Upload the session that its worker has begun under this token."""
    contents = prepare(spec, context.progress)

    def report(share: float) -> None:
        context.progress(SHARE_WHEN_PLANNED + (SHARE_WHEN_UPLOADED - SHARE_WHEN_PLANNED) * share)

    await Loader(context.database, Entry(spec.id, token)).write(contents, report)


async def create_in_place(database: Database, spec: Spec) -> None:
    """Create a session of a new id from start to finish. This blocks, so it is for solver processes."""
    contents = prepare(spec, lambda _: None)
    loader = Loader(database, Entry(spec.id, secrets.token_hex(8)))
    await Directory(database).enter(loader.entry, LEASE_MS)
    await loader.begin(spec.fingerprint, spec.description)
    await loader.write(contents, lambda _: None)
    await loader.finish(id_was_given=spec.id_was_given)
