import numpy as np
import pytest

from forematch.matching.mirror import LENGTH, Mirror
from forematch.store.records import coordinates, form_of, space_of
from tests.support.data import PLACES, cube

FLAT = {name: PLACES[name] for name in ("town", "antimeridian", "poles", "world", "line", "tiny")} | {
    "huge": lambda rng, count: (rng.uniform(-1, 1, (count, 2)) * 1e150).tolist(),
    "minute": lambda rng, count: (rng.random((count, 2)) * 1e-160).tolist(),
    "far off": lambda rng, count: (rng.random((count, 2)) + 1e9).tolist(),
    "outliers": lambda rng, count: (rng.standard_cauchy((count, 2)) ** 3).tolist(),
    "grid": lambda rng, count: rng.integers(0, 30, (count, 2)).astype(float).tolist(),
}
PRICES = {
    "none": lambda rng, points, scale: np.zeros(len(points)),
    "sloping": lambda rng, points, scale: 0.9 * (points[:, 0] - points[:, 0].min()),
    "random": lambda rng, points, scale: rng.exponential(0.05 * scale, len(points)),
}


def embedded(places):
    first = places[0]
    space = space_of(form_of(first), coordinates(first) if isinstance(first, dict) else (0, 0))
    return space, space.embed(np.array([coordinates(place) for place in places]))


def listed_share(kind, pricing, count):
    """Takes nearly all the servers, checking each shortlist. Returns the share that were not empty."""
    rng = np.random.default_rng(count)
    space, points = embedded(FLAT[kind](rng, count + 100))
    points, requests = points[:count], points[count:].reshape(5, 20, -1)
    prices = PRICES[pricing](rng, points, np.ptp(points[:, 0]))
    slots = np.cumsum(rng.integers(1, 4, count)).astype(float)
    mirror, free, listed, named = Mirror(space, slots, points, prices), np.ones(count, bool), 0, 0
    for some in requests:
        scores = space.distances(some, points[free]) + prices[free]
        orders = slots[free][np.argsort(scores, axis=1, kind="stable")]
        for point, shortlist, order in zip(some.tolist(), mirror.shortlists(some), orders, strict=True):
            length = np.count_nonzero(shortlist)
            assert shortlist.tolist() == order[:length].tolist() + [0] * (LENGTH - length)
            first = mirror.first(point)
            assert first in (order[0], 0)
            listed, named = listed + (length > 0), named + (first > 0)
        gone = orders[0, : (free.sum() + 1) // 2]
        for part in np.split(gone, range(1, 10)):  # Nine alone, then the rest.
            mirror.remove(part)
        free &= ~np.isin(slots, gone)
    assert mirror.taken().tolist() == slots[~free].tolist()
    return min(listed, named) / 100


@pytest.mark.parametrize("pricing", PRICES)
@pytest.mark.parametrize("kind", FLAT)
def test_a_shortlist_is_the_start_of_the_true_order(kind, pricing):
    listed_share(kind, pricing, 6001)


@pytest.mark.parametrize("pricing", ["none", "sloping"])
@pytest.mark.parametrize("kind", ["town", "antimeridian", "line"])
@pytest.mark.parametrize("count", [2000, 12_000])
def test_nearly_every_request_gets_a_shortlist(kind, pricing, count):
    assert listed_share(kind, pricing, count) >= 0.9


@pytest.mark.parametrize("kind", ["town", "antimeridian", "poles", "world", "line"])
def test_plain_floats_give_the_same_points_and_distances_as_arrays(kind):
    places = FLAT[kind](np.random.default_rng(0), 50)
    space, points = embedded(places)
    plain = [space.embed_one(coordinates(place)) for place in places]
    assert np.allclose(plain, points, rtol=0, atol=1e-7)
    distances = [space.between(plain[0], point) for point in plain]
    assert np.allclose(distances, space.distances(points[:1], points)[0], rtol=1e-12, atol=1e-7)


def shortlist(places, request, prices=None):
    space, points = embedded([*places, request])
    slots = np.arange(1.0, len(places) + 1)
    mirror = Mirror(space, slots, points[:-1], np.array(prices or [0.0] * len(places)))
    return [int(slot) for slot in mirror.shortlists(points[-1:])[0] if slot]


def test_servers_at_one_place_go_in_slot_order():
    assert shortlist([[2.0, 0], [1.0, 0], [2.0, 0], [1.0, 0]], [0.0, 0]) == [2, 4, 1, 3]


def test_a_shortlist_ends_before_a_tie_that_rounding_could_decide():
    assert shortlist([[1.0, 0], [2.0, 0], [2.0, 0], [0, 2 + 1e-15], [3.0, 0]], [0.0, 0]) == [1]
    assert shortlist([[1.0, 0], [2.0, 0]], [0.0, 0], [1.0, 0.0]) == []


@pytest.mark.parametrize("rival", [[1.0, 0], [0, 1.0], [0, 1 + 1e-15]])
def test_a_lone_request_is_left_to_the_search_if_two_servers_nearly_tie(rival):
    space, points = embedded([[1.0, 0], rival, [2.0, 0]])
    mirror = Mirror(space, np.arange(1.0, 4), points, np.zeros(3))
    assert mirror.first([0.0, 0]) == 0
    mirror.remove(np.array([1.0]))
    assert mirror.first([0.0, 0]) == 2


def test_a_pile_too_deep_to_list_is_left_to_the_search():
    assert shortlist([[1.0, 1.0]] * 500, [0.0, 0.0]) == []


def test_unknown_slots_remove_nobody_and_an_emptied_mirror_lists_nobody():
    space, points = embedded(cube(np.random.default_rng(0), 300))
    slots = np.arange(2.0, 602, 2)
    mirror = Mirror(space, slots, points, np.zeros(300))
    mirror.remove(np.array([1.0, 3, 4, 4, 9999]))
    for slot in (1.0, 5.0, 9999.0):
        mirror.remove(np.array([slot]))
    assert mirror.taken().tolist() == [4]
    mirror.remove(slots)
    assert not mirror.shortlists(points).any() and not mirror.first([0.5, 0.5])
