"""A worker's rules of availability, eligibility and ETAs, held to the script's."""

import math
import random
from collections import Counter

import numpy as np
import pytest

from forematch.dispatch.assign.answers import request_of
from forematch.dispatch.ranking.by_distance import best_for, scores_in
from forematch.dispatch.ranking.eligibility import is_in_time
from forematch.dispatch.ranking.pool import available, pool_of
from forematch.dispatch.travel.interface import Eta
from forematch.store import operations, proposals
from forematch.store.outcomes import Assigned
from forematch.store.requests import Conditions, Request, Shortlist, TimedServer, make_request
from tests.store.draws import START
from tests.store.machine import Machine
from tests.support.direct import Store
from tests.support.town import at

TIMED = {"policy": "greedy", "retention": 1000, "manual_clock": START, "speed": 2.0}
SESSIONS = [
    TIMED | {"max_location_age_seconds": 5, "max_distance": 6.0},
    TIMED | {"lookahead_seconds": 4, "max_location_age_seconds": 8},
    TIMED | {"lookahead_seconds": 500, "speed": 1 / 64},
]
SEEDS = (0, 2, 4)  # Their fleets have 12 to 25 servers.


def try_each(session, proposals_by_key):
    """The assignment that the script makes of each proposal, if any. Each finds the session as it is now."""
    before = session.dump()
    made = {}
    for key, proposal in proposals_by_key.items():
        # A worker of its own has no receipt or view that the going back would confuse.
        (outcome,) = session.apply(proposal, worker=session.store.new_worker())
        if isinstance(outcome, Assigned):
            made[key] = outcome.assignment
            session.restore(before, 0)
    return made


def script_allows(session, view, request):
    slots = view.fleet.slots_of(list(range(view.fleet.count)))
    return try_each(
        session, {n: proposals.chosen(request, Shortlist([slot])) for n, slot in enumerate(slots)}
    )


def test_the_script_takes_just_the_servers_that_a_view_allows_and_gives_the_same_etas(store):
    seen = Counter()
    for options in SESSIONS:
        for seed in SEEDS:
            machine = Machine(store, options, seed, Counter())
            machine.walk(20)
            machine.line_up()
            session = machine.session
            view = store.run(store.new_worker().views.current(session.id))

            anyone = make_request("new", [5.0, 5.0], max_distance=1e9)
            assert sorted(script_allows(session, view, anyone)) == available(view).tolist()

            for request in [request_of(machine.draw.request() | {"id": "new"}) for _ in range(4)]:
                taken = script_allows(session, view, request)
                pool = pool_of(view, available(view))
                (scores,) = scores_in(view, [request], pool)
                ranked = best_for(view, request, view.fleet.count + 1)
                assert sorted(taken) == pool.servers[scores < np.inf].tolist()
                assert sorted(taken) == sorted(candidate.server for candidate in ranked)
                for each in ranked:
                    eta = view.by_speed.eta(each.place, request.place, each.distance, each.wait_seconds)
                    assert taken[each.server]["eta"] == pytest.approx(eta.seconds)
                    assert taken[each.server]["queued"] == each.is_busy
                    seen["busy" if each.is_busy else "free"] += 1
                seen["ineligible"] += len(pool.servers) - len(taken)
            seen["unavailable"] += view.fleet.count - len(available(view))
    assert min(seen[kind] for kind in ("busy", "free", "ineligible", "unavailable")) > 0


def test_by_road_the_script_takes_just_the_etas_that_a_worker_finds_in_time(engine_server):
    """No router is asked: the times are drawn, and the script is told them as a worker would tell it."""
    store = Store(engine_server, routers={"town": "http://127.0.0.1:1"})
    start, wait_seconds = at(3, 3), 20
    options = {"policy": "greedy", "router": "town", "manual_clock": START, "lookahead_seconds": 60}
    session = store.create([{"id": "car", "location": start}], **options)
    session.apply(proposals.chosen(Request("first", start, by_speed=True), Shortlist([1.0])))
    session.apply(
        operations.put([{"id": "car", "next_free": {"location": start, "at": START + wait_seconds}}])
    )
    view = store.run(store.worker.views.current(session.id))

    draw, cases = random.Random(0), {}
    for _ in range(60):
        request = make_request(
            "new", at(draw.randint(0, 6), 3), max_eta=draw.choice([None, *range(15, 90, 5)])
        )
        (car,) = best_for(view, request, 1)
        eta = Eta(wait_seconds, float(draw.randrange(0, 60, 5)), "router")
        if draw.random() < 0.3:
            eta = view.by_speed.falling_back("off_road").eta(
                car.place, request.place, car.distance, wait_seconds
            )
        server = TimedServer(1.0, car.place, None if eta.fallback else eta.drive_seconds)
        cases[request.max_eta, request.place, eta] = proposals.timed(
            request, [server], Conditions(view.token)
        )
    taken = try_each(session, cases)
    store.close()

    in_time = [case for case in cases if is_in_time(Request("", start, max_eta=case[0]), case[2])]
    assert list(taken) == in_time
    assert [(each["eta"], each["eta_source"]) for each in taken.values()] == [
        (pytest.approx(eta.seconds), eta.source) for _, _, eta in in_time
    ]
    assert any(limit == eta.seconds for limit, _, eta in in_time)
    assert any(limit < math.inf and eta.fallback for limit, _, eta in in_time) and len(in_time) < len(cases)
