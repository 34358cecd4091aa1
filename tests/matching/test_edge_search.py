import numpy as np
import pytest

from forematch.matching.edge_search import cheapest_edges
from tests.support.point_sets import point_sets


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize(
    ("shape", "n", "m"),
    [("city", 900, 1200), ("world", 900, 1200), ("uniform-8", 300, 900), ("uniform-2", 150, 60_000)],
)
def test_search_equals_brute_force(shape, n, m, count):
    space, points, targets = point_sets(shape, n, m)
    table = space.distances(points, targets)
    duals = -np.random.default_rng(1).random(m) * table.mean() / 5
    table -= duals

    found, least = cheapest_edges(space, points, targets, duals, count)

    expected = np.sort(np.partition(table, count)[:, :count])
    assert np.allclose(np.sort(np.take_along_axis(table, found, axis=1)), expected, rtol=1e-12)
    assert np.allclose(least, expected[:, 0], rtol=1e-12)


def test_only_points_above_their_ceiling_are_skipped():
    space, points, targets = point_sets("uniform-2", 2000, 1000)
    targets /= 3
    nearest = space.distances(points, targets).min(axis=1)

    _, least = cheapest_edges(space, points, targets, np.zeros(1000), 3, np.full(2000, 0.2))

    skipped = np.isinf(least)
    assert skipped.any() and (nearest[skipped] >= 0.2).all()
    assert np.allclose(least[~skipped], nearest[~skipped])
