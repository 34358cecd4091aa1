import tracemalloc

import numpy as np
import pytest

from forematch.matching import exact
from forematch.matching.reduction import match
from forematch.matching.spaces import Space
from tests.support.point_sets import point_sets, scipy_optimum

SHAPES = [
    *(f"uniform-{d}" for d in (1, 2, 3, 32)),
    *("grid", "collinear", "city", "depot", "repeated", "subset", "outliers", "world", "blob"),
]


def assert_optimal(space, rows, columns):
    matching = match(space, rows, columns, exact=True)
    assert matching.exact
    assert len(set(matching.partners)) == len(rows)
    assert matching.cost == pytest.approx(scipy_optimum(space, rows, columns), rel=1e-9, abs=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 40), (12, 3000), (400, 400), (400, 440), (210, 2500)])
def test_cost_equals_scipys(shape, n, m):
    assert_optimal(*point_sets(shape, n, m))


@pytest.mark.parametrize("shape", ["uniform-1", "uniform-2"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e150, 0), (1, 1e9)])
def test_any_scale(shape, scale, shift):
    space, rows, columns = point_sets(shape, 200, 230)
    assert_optimal(space, rows * scale + shift, columns * scale + shift)


@pytest.mark.parametrize("n", [20, 200])
def test_a_distant_spare_costs_no_precision(n):
    space, rows, columns = point_sets("uniform-2", n, n)
    assert_optimal(space, rows * 1e-9, np.vstack([columns * 1e-9, [1e150, 0]]))


def test_small_lines_with_ties():
    random = np.random.default_rng(0)
    for _ in range(300):
        n, surplus = random.integers(1, 12, size=2)
        rows, columns = (random.integers(-9, 9, (count, 1)).astype(float) for count in (n, n + surplus))
        assert_optimal(Space(1), rows, columns)


def test_an_unproven_matching_is_not_called_exact(monkeypatch):
    monkeypatch.setattr(exact, "_MAX_ROUNDS", 1)
    space, rows, columns = point_sets("blob", 500, 500)
    matching = match(space, rows, columns, exact=True)
    assert len(set(matching.partners)) == 500
    assert matching.cost > scipy_optimum(space, rows, columns) * (1 + 1e-9)
    assert not matching.exact


def test_no_dense_table_is_built():
    space, rows, columns = point_sets("uniform-2", 5000, 5500)
    tracemalloc.start()
    try:
        assert match(space, rows, columns, exact=True).exact
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * 5000 * 5500 / 5
