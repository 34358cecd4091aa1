"""The shortlists here are deliberately poor, to show whether the script used them."""

import struct

import numpy as np
import pytest

from forematch.store import operations
from forematch.store.operations import Applier, Shortlists
from forematch.store.records import unpack_assignment
from tests.support.data import cube, fleet


def ten_in_a_row(store, **options):
    servers = fleet([[float(x)] for x in range(10)])
    servers[7]["tags"] = ["van"]
    return store.create(servers, **{"policy": "greedy"} | options)


def send(session, steps, slots, **altered):
    """Sends each step with the same shortlist. Returns the servers dispatched, and the reply."""
    ledger, token = session.ledger, session.store.client.hget(session.keys["state"], "token")
    packed = struct.pack(f"<{len(slots)}d", *slots) * len(steps)
    lists = Shortlists(token, ledger.plan, ledger.fleet_events, ledger.sequence, packed)._replace(**altered)
    work = Applier(session.store.database).apply(
        session.id, [step.packed for step in steps], shortlists=lists
    )
    applied = session.store.run(work)
    assigned = [unpack_assignment("", each[1:]) for each in applied.outcomes if each[:1] == b"A"]
    return [assignment["server_id"] for assignment in assigned], applied


def requests(count, **filters):
    return [operations.assign(f"q{number}", [0.0], **filters) for number in range(count)]


def test_takes_the_first_free_server_and_searches_when_the_list_runs_out(store):
    session = ten_in_a_row(store)
    assert session.assign([5.0])["server_id"] == "s5"
    servers, applied = send(session, requests(3), [6, 9, 4, 0, 8])
    assert (servers, applied.searches) == (["s8", "s3", "s0"], 1)
    assert set(np.frombuffer(applied.taken)) == {6, 9, 4}
    session.check_index()


@pytest.mark.parametrize(
    "altered", [{"token": b"another"}, {"plan": 1}, {"fleet_events": 1}, {"sequence": 1}], ids=str
)
def test_ignores_a_mirror_of_any_other_state(store, altered):
    assert send(ten_in_a_row(store), requests(1), [9], **altered)[0] == ["s0"]


def test_a_fleet_change_ends_their_use_within_a_call_but_a_report_from_the_same_place_does_not(store):
    first, second, third = requests(3)
    steps = [first, operations.put("s4", [4.0]), second, operations.put("s4", [0.25]), third]
    assert send(ten_in_a_row(store), steps, [10, 9, 8])[0] == ["s9", "s8", "s0"]


@pytest.mark.parametrize(("filters", "server"), [({"tags": ["van"]}, "s7"), ({"max_distance": 6}, "s6")])
def test_filters_apply_to_a_shortlist(store, filters, server):
    servers, applied = send(ten_in_a_row(store), requests(1, **filters), [10, 8, 7])
    assert (servers, applied.searches, applied.taken) == ([server], 0, b"")


@pytest.mark.parametrize("seed", range(3))
def test_random_shortlists_send_nobody_twice_and_keep_the_bound(store, seed):
    rng = np.random.default_rng(seed)
    session, sent = store.create(fleet(cube(rng, 60)), cube(rng, 60), seed=seed), []
    for call in range(14):
        steps = [operations.assign(f"{call} {n}", place) for n, place in enumerate(cube(rng, 5))]
        sent += send(session, steps, rng.integers(-2, 65, 8))[0]
        assert session.ledger.total + session.ledger.owed <= session.ledger.bound
    assert len(sent) == len(set(sent)) == 60
    assert session.ledger.credited == 0 == session.check_index()
