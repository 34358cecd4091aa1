import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from forematch.problems import Problem
from forematch.store import operations
from tests.support.data import cube, distance, fleet, town
from tests.support.steps import put_one


@pytest.mark.parametrize("policy", ["rs", "bbgn", "guided"])
@pytest.mark.parametrize(("servers", "samples"), [(60, 60), (90, 60), (60, 0), (60, 25), (40, 70), (1, 1)])
def test_the_bound_holds_after_every_request_with_nothing_credited(store, policy, servers, samples):
    rng = np.random.default_rng(servers + samples)
    count = min(servers, 60)
    session = store.create(
        fleet(town(rng, servers, (5, 1, 1, 1))),
        town(rng, samples),
        policy=policy,
        expected_requests=count,
        seed=1,
    )
    total = 0.0
    for request in town(rng, count, (1, 1, 1, 4)):
        total += session.assign(request)["distance"]
        ledger = session.ledger
        assert total == ledger.total <= ledger.total + ledger.owed <= ledger.bound
        assert ledger.credited == 0
    assert ledger.unused == ledger.owed == 0


def test_the_reduction_is_scipys_optimum(store):
    rng = np.random.default_rng(1)
    places, samples = town(rng, 150, (3, 1, 1, 1)), town(rng, 120)
    session = store.create(fleet(places), samples, policy="rs")
    costs = np.array([[distance(sample, place) for place in places] for sample in samples])
    optimum = pytest.approx(costs[linear_sum_assignment(costs)].sum(), rel=1e-9)
    assert session.view()["certificate"] == {
        "bound": optimum,
        "credited": 0,
        "allowance": 0,
        "caveats": ["spare_servers"],
        "reduction_cost": optimum,
        "reduction_exact": True,
        "walk_factor": 1,
    }
    # Requests that fall on the stand-ins, in a tree that parts them all, pay exactly the reduction.
    session = store.create(fleet(places), samples, policy="rs", height=24)
    assert sum(got["distance"] for got in session.assign_all(samples)) == optimum


@settings(max_examples=40)
@given(data=st.data(), dimension=st.integers(1, 3), count=st.integers(1, 14), spares=st.integers(0, 4))
def test_no_prices_can_break_or_move_the_bound(store, data, dimension, count, spares):
    place = st.lists(st.integers(-20, 20).map(lambda x: x / 7), min_size=dimension, max_size=dimension)
    places, samples, requests = (
        data.draw(st.lists(place, min_size=size, max_size=size)) for size in (count + spares, count, count)
    )
    hostile = st.lists(st.floats(-1e300, 1e300), min_size=len(places), max_size=len(places))
    guided = store.create(fleet(places), samples, seed=3)
    paper = store.create(fleet(places), samples, seed=3, policy="bbgn" if dimension == 2 else "rs")
    allowance = guided.view()["certificate"]["allowance"]
    for request in requests:
        prices = data.draw(hostile)
        guided.set_prices(lambda slot, prices=prices: prices[slot - 1])
        guided.assign(request)
        paper.assign(request)
        ledger = guided.ledger
        assert ledger.total + ledger.owed <= ledger.bound
        assert ledger.bound == pytest.approx(paper.ledger.bound + allowance, rel=1e-12)
        assert ledger.credited == 0


def test_without_samples_guided_is_held_to_three_times_the_walk(store):
    rng = np.random.default_rng(4)
    servers, requests = fleet(town(rng, 100, (3, 1, 1, 1))), town(rng, 100)
    guided, paper = (store.create(servers, policy=policy, seed=1) for policy in ("guided", "bbgn"))
    for session in (guided, paper):
        session.assign_all(requests)
    certificate = guided.view()["certificate"]
    assert certificate["walk_factor"] == 3
    assert guided.ledger.bound == pytest.approx(3 * paper.ledger.total + certificate["allowance"])
    assert guided.ledger.total < 0.9 * paper.ledger.total


def test_without_samples_a_first_request_gets_the_nearest_server(store):
    for seed in range(12):
        session = store.create(fleet([[0.0, 0.0], [10.0, 0.0], [10.0, 10.0]]), seed=seed)
        assert session.assign([0.0, 3.0])["server_id"] == "s0"


def test_the_guard_overrides_prices_that_send_a_distant_spare(store):
    near = cube(np.random.default_rng(2), 20)
    session = store.create(fleet([*near, [1000.0, 1000.0]]), near, seed=1)
    session.set_prices(lambda slot: 0 if slot == 21 else 1e9)
    assert "s20" not in {got["server_id"] for got in session.assign_all(near)}
    assert session.view()["guard_overrides"] == 20


def test_the_guard_saves_zero_prices_from_greedys_worst_case(store):
    requests = [[2.0**i - 1] for i in range(20)]
    servers = fleet([[-1.01], *requests[1:]])
    greedy, guided = (
        store.create(servers, policy="greedy"),
        store.create(servers, requests, height=20, seed=1),
    )
    guided.set_prices(lambda slot: 0)
    for session in (greedy, guided):
        session.assign_all(requests)
    assert greedy.ledger.total > 1e6
    assert guided.ledger.total <= 3 * 1.01


@pytest.mark.parametrize("policy", ["rs", "bbgn", "guided"])
@pytest.mark.parametrize("change", [operations.remove("s0"), put_one("s0", [50.0])])
def test_losing_a_partner_credits_exactly_what_is_lacking(store, policy, change):
    session = store.create(fleet([[1.0], [10.0]]), [[0.0]], policy=policy)
    session.apply(change)
    assert session.assign([2.0])["server_id"] == "s1"
    certificate = session.view()["certificate"]
    held = 1 + 2 + certificate["allowance"]
    assert (certificate["bound"], certificate["credited"]) == (max(8, held), max(0, 8 - held))


def test_only_the_lease_holder_can_put_a_plan_in_force(store):
    session = store.create(fleet([[float(x)] for x in range(40)]), expected_requests=0)
    session.set_prices(lambda slot: 0)
    late, current = session.claim_plan("late"), session.claim_plan("current")
    with pytest.raises(Problem, match="taken over"):
        store.run(late.switch(session.field(lambda slot: 1000 * (slot != 30)).to_bytes(), 10**9, 0))
    assert store.run(late.claim()) == store.run(late.claim(renew=True)) == "taken"
    assert session.assign([0.0])["server_id"] == "s0"
    store.run(current.switch(session.field(lambda slot: 1000 * (slot != 40)).to_bytes(), 10**9, 0))
    assert session.assign([0.0])["server_id"] == "s39"
