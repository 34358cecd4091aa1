import numpy as np
import pytest

from forematch.store import operations
from tests.support.data import PLACES, cube, distance, fleet, town


@pytest.mark.parametrize("kind", PLACES)
def test_greedy_equals_brute_force(store, kind):
    rng = np.random.default_rng(1)
    places, requests = PLACES[kind](rng, 200), PLACES[kind](rng, 200)
    session = store.create(fleet(places), policy="greedy")
    free = {server["id"]: server["location"] for server in fleet(places)}
    for request, got in zip(requests, session.assign_all(requests), strict=True):
        nearest = pytest.approx(min(distance(request, place) for place in free.values()), rel=1e-9, abs=0)
        assert distance(request, free.pop(got["server_id"])) == nearest
        assert got["distance"] == nearest
    assert session.assign(requests[0]) == "all_busy"
    assert session.check_index() == 0


def test_ties_go_to_the_first_listed(store):
    rng = np.random.default_rng(2)
    places, requests = rng.integers(0, 4, (2, 400, 2)).astype(float).tolist()
    free = dict(enumerate(places))
    for request, got in zip(
        requests, store.create(fleet(places), policy="greedy").assign_all(requests), strict=True
    ):
        first = min(free, key=lambda number: (distance(request, free[number]), number))
        assert got["server_id"] == f"s{first}"
        del free[first]


@pytest.mark.parametrize("kind", ["town", "world", "line", "d4"])
def test_priced_search_equals_brute_force(store, kind):
    rng = np.random.default_rng(3)
    places = PLACES[kind](rng, 300)
    # With no stand-ins there is no walk, so every answer is the search's own.
    session = store.create(fleet(places), expected_requests=0)
    free = dict(enumerate(places))
    for scale in (0.01, 0.3, 30):
        prices = rng.exponential(scale * distance(*places[:2]), len(places))
        session.set_prices(lambda slot, prices=prices: prices[slot - 1])
        session.check_index()
        requests = PLACES[kind](rng, 90)
        for request, got in zip(requests, session.assign_all(requests), strict=True):
            best = min(free, key=lambda number: distance(request, free[number]) + prices[number])
            assert got["server_id"] == f"s{best}"
            del free[best]


def reads_a_decision(store, session, requests, **filters):
    before = store.calls("hget")
    answers = [session.assign(request, **filters) for request in requests]
    return (store.calls("hget") - before) / len(requests), answers


def test_thousands_of_servers_at_one_depot_are_cheap(store):
    rng = np.random.default_rng(4)
    session = store.create(fleet([{"lat": 48.1, "lon": 11.5}] * 5000), policy="greedy")
    reads, answers = reads_a_decision(store, session, town(rng, 30))
    assert [answer["server_id"] for answer in answers] == [f"s{number}" for number in range(30)]
    assert reads < 20


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        (["rare"], {"s1234", "s4321"}),
        (["plate 77"], {"s77"}),
        (["even", "odd"], {"s1000"}),
        (["even", "unknown"], set()),
    ],
)
def test_a_rare_tag_or_pair_of_tags_scans_nothing(store, wanted, expected):
    rng = np.random.default_rng(5)
    servers = fleet(town(rng, 5000))
    for number, server in enumerate(servers):
        server["tags"] = ["odd" if number % 2 else "even"] + [f"plate {number}"] * (
            number < 10 or number == 77
        )
    for number, tag in ((1234, "rare"), (4321, "rare"), (1000, "odd")):
        servers[number]["tags"].append(tag)
    reads, answers = reads_a_decision(store, store.create(servers), town(rng, 3), tags=wanted)
    assert {answer["server_id"] for answer in answers[: len(expected)]} == expected
    assert answers[len(expected)] == "no_matching_tags"
    assert reads < 60


def test_tags_equal_brute_force_among_hundreds_of_tag_sets(store):
    rng = np.random.default_rng(6)
    servers = fleet(cube(rng, 900))
    for server in servers:
        server["tags"] = [tag for tag in "abcdefghi" if rng.random() < 0.5]
    session, free = store.create(servers, policy="greedy"), {server["id"]: server for server in servers}
    for request in cube(rng, 120):
        wanted = rng.choice(list("abcdefghi"), rng.integers(1, 10), replace=False).tolist()
        suitable = [server for server in free.values() if set(wanted) <= set(server["tags"])]
        got = session.assign(request, tags=wanted)
        if suitable:
            assert free.pop(got["server_id"]) is min(suitable, key=lambda s: distance(request, s["location"]))
        else:
            assert got == "no_matching_tags"
    session.check_index()


def test_the_index_stays_balanced_as_the_fleet_drifts_across_town(store):
    rng = np.random.default_rng(7)
    places = rng.random((1500, 2))
    session = store.create(fleet(places.tolist()), policy="greedy")
    for _ in range(12):
        places += rng.normal([0.25, 0.1], 0.05, places.shape)
        order = rng.permutation(len(places)).tolist()
        session.apply(*(operations.put(f"s{number}", places[number].tolist()) for number in order))
    fresh = store.create(fleet(places.tolist()), policy="greedy")
    assert session.check_index() <= fresh.check_index() + 1

    requests = places[:100].round(2).tolist()
    (drifted_reads, drifted), (fresh_reads, expected) = (
        reads_a_decision(store, s, requests) for s in (session, fresh)
    )
    assert [got["server_id"] for got in drifted] == [got["server_id"] for got in expected]
    assert drifted_reads < 1.5 * fresh_reads


@pytest.mark.parametrize("changes", ["departures", "moves", "reports"])
def test_a_plan_staged_from_an_earlier_read_prices_those_that_stayed(store, changes):
    rng = np.random.default_rng(8)
    places = cube(rng, 400)
    session = store.create(fleet(places), expected_requests=0, max_location_age_seconds=1000)
    leaves, writer = store.run(session.reader.leaves()), session.claim_plan()
    session.assign_all(cube(rng, 250))
    free = [int(server["id"][1:]) for server in session.servers() if server["status"] == "free"]
    moved = set(free[::3]) if changes == "moves" else set()
    session.apply(*(operations.put(f"s{number}", cube(rng, 1)[0]) for number in sorted(moved)))
    store.run(writer.stage(leaves, session.ledger.column, leaves.slots / 1000))
    if changes == "reports":
        session.apply(*(operations.put(f"s{number}", places[number]) for number in free[::3]))
    store.run(writer.switch(b"", 10**9, 0))
    session.check_index()
    prices = [server["price"] for server in session.servers()]
    assert all(prices[number] == (number + 1) / 1000 for number in set(free) - moved)
