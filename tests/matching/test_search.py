import numpy as np
import pytest

from forematch.matching.search import Search
from tests.matching.test_mirror import FLAT, PRICES, embedded
from tests.support.data import PLACES, cube, town

KINDS = FLAT | {
    "d3": PLACES["huge"],
    "d6": lambda rng, count: cube(rng, count, 6),
    "d32": PLACES["d32"],
    "depots": lambda rng, count: rng.choice(town(rng, 3) * 400 + town(rng, 300), count).tolist(),
}


def brute_force(search, point, count, reach, allowed):
    distances = search.space.from_chords(np.sqrt(np.square(search.points - point).sum(axis=1)))
    scores = np.where((distances <= reach) & allowed[: len(distances)], distances + search.prices, np.inf)
    order = np.lexsort((search.turns[: len(scores)], scores))[:count]
    return order[scores[order] < np.inf].tolist()


@pytest.mark.parametrize("pricing", PRICES)
@pytest.mark.parametrize("kind", KINDS)
def test_ranking_equals_brute_force_while_servers_come_go_and_move(kind, pricing):
    rng = np.random.default_rng(len(kind))
    space, pool = embedded(KINDS[kind](rng, 5000))
    prices = PRICES[pricing](rng, pool, np.ptp(pool[:, 0]))
    search = Search(space, pool[:4000].copy(), prices[:4000].copy(), rng.integers(0, 3, 4000) + 0.0)
    for count, share, has_reach in [
        (1, 1, 0),
        (8, 1, 0),
        (300, 1, 0),
        (5, 0.4, 0),
        (5, 0.002, 0),
        (6, 1, 1),
    ] * 2:
        points, allowed = pool[rng.integers(0, 5000, 12)], rng.random(10_000) < share
        reach = (
            np.quantile(space.distances(points, pool), 0.003, axis=1) * rng.random(12) if has_reach else None
        )
        ranked = search.rank(points, count, reach, allowed.take if share < 1 else None)
        for number, (point, (servers, distances)) in enumerate(zip(points, ranked, strict=True)):
            assert servers == brute_force(
                search, point, count, reach[number] if has_reach else np.inf, allowed
            )
            assert np.allclose(
                distances, space.paired(point, search.points[servers]), rtol=1e-7, atol=1e-15 * prices.max()
            )
        search.remove(np.array([server for servers, _ in ranked for server in servers[:30]], np.int64))
        movers, places = rng.choice(4200, 60, replace=False), rng.integers(0, 5000, 60)
        search.put(movers, pool[places], prices[places], rng.integers(0, 5, 60))


def scored(monkeypatch, search, points, **filters):
    """How many servers are scored for each point."""
    sizes, convert = [], type(search.space).from_chords
    with monkeypatch.context() as patch:
        patch.setattr(
            type(search.space), "from_chords", lambda *args: sizes.append(args[1].size) or convert(*args)
        )
        search.rank(points, 6, **filters)
    return sum(sizes) / len(points)


@pytest.mark.parametrize("pricing", ["none", "sloping"])
@pytest.mark.parametrize("kind", ["town", "antimeridian", "line", "depots"])
def test_a_search_looks_at_a_small_part_of_a_large_fleet(monkeypatch, kind, pricing):
    rng = np.random.default_rng(0)
    space, points = embedded(KINDS[kind](rng, 30_050))
    search = Search(space, points[50:], PRICES[pricing](rng, points[50:], 0))
    assert scored(monkeypatch, search, points[:50]) < 1500
    assert scored(monkeypatch, search, points[:50], allowed=lambda servers: servers % 3 == 0) < 1500


def test_scanning_loose_servers_wears_the_index_out():
    space, points = embedded(town(np.random.default_rng(0), 10_000))
    search = Search(space, points.copy(), np.zeros(len(points)))
    search.rank(points[:500], 4)
    assert not search.is_worn
    search.put(np.arange(2000), points[-2000:], np.zeros(2000))
    search.rank(points[:10], 4)
    assert not search.is_worn
    search.rank(points[:500], 4)
    assert search.is_worn
