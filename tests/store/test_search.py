import numpy as np
import pytest

from forematch.store.outcomes import Refused
from tests.support.data import PLACES, cube, distance, fleet, town
from tests.support.steps import ask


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
        requests = PLACES[kind](rng, 90)
        for request, got in zip(requests, session.assign_all(requests), strict=True):
            best = min(free, key=lambda number: distance(request, free[number]) + prices[number])
            assert got["server_id"] == f"s{best}"
            del free[best]


@pytest.mark.parametrize("kind", ["town", "world", "huge", "d32"])
def test_a_server_at_exactly_max_distance_is_in_range(store, kind):
    rng = np.random.default_rng(4)
    servers, requests = fleet(PLACES[kind](rng, 40)), PLACES[kind](rng, 40)
    first, second = (store.create(servers, policy="greedy") for _ in range(2))
    for request, got in zip(requests, first.assign_all(requests), strict=True):
        assert second.assign(request, max_distance=got["distance"] * (1 - 1e-8)) == "out_of_range"
        assert second.assign(request, max_distance=got["distance"])["server_id"] == got["server_id"]


def test_the_scripts_work_does_not_grow_with_the_fleet_or_its_tags(store):
    rng, commands = np.random.default_rng(5), []
    for count in (50, 5000):
        servers = fleet(town(rng, count))
        for number, server in enumerate(servers):
            server["tags"] = ["odd" if number % 2 else "even", f"plate {number}"]
        session = store.create(servers, policy="greedy")
        session.assign(servers[0]["location"])
        before = store.client.info()["total_commands_processed"]
        assert session.assign(*town(rng, 1), tags=["even", "odd"]) == "no_matching_tags"
        assert session.assign(*town(rng, 1), tags=["plate 33"])["server_id"] == "s33"
        commands.append(store.client.info()["total_commands_processed"] - before)
    assert commands[0] == commands[1]


def test_refusals_in_a_batch_give_the_reasons_that_they_would_one_by_one(store):
    servers = [{"id": "xl", "location": [9.0], "tags": ["xl"]}, {"id": "plain", "location": [20.0]}]
    session, near_xl = store.create(servers, policy="greedy"), {"max_distance": 1, "tags": ["xl"]}
    limits = [near_xl, {}, near_xl, {}, near_xl]
    outcomes = session.apply(*(ask(str(n), [0.0], **own) for n, own in enumerate(limits)))
    assert outcomes[::2] == [Refused("out_of_range"), Refused("no_matching_tags"), Refused("all_busy")]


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
