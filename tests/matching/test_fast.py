import numpy as np
import pytest

from forematch.matching import fast
from forematch.matching.reduction import match
from tests.support.point_sets import point_sets


@pytest.fixture(autouse=True)
def coarse_at_small_sizes(monkeypatch):
    """Make a thousand points take the path of a large fleet, with as many points to a cell."""
    monkeypatch.setattr(fast, "DIRECT_SITES", 0)
    monkeypatch.setattr(fast, "_COARSE_CELLS", 40)


@pytest.mark.parametrize(
    "shape", ["uniform-2", "uniform-8", "city", "one-city", "outliers", "repeated", "depot"]
)
@pytest.mark.parametrize("m", [800, 880, 4000])
def test_cost_is_near_the_optimum(shape, m):
    space, rows, columns = point_sets(shape, 800, m)
    matching = match(space, rows, columns, exact=False)
    assert not matching.exact
    assert len(set(matching.partners)) == 800
    assert matching.cost <= 1.05 * match(space, rows, columns, exact=True).cost


@pytest.mark.parametrize("scale", [1e-9, 1e150])
def test_any_scale(scale):
    space, rows, columns = point_sets("uniform-2", 600, 700)
    cost = match(space, rows, columns, exact=False).cost
    assert match(space, rows * scale, columns * scale, exact=False).cost / scale == pytest.approx(
        cost, rel=0.02
    )


def test_the_seed_decides_the_result():
    problem = point_sets("uniform-2", 1000, 1000)
    first, again, other = (match(*problem, exact=False, seed=seed).partners for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_blocks_never_spoil_an_optimum():
    space, rows, columns = point_sets("city", 600, 900)
    optimum = match(space, rows, columns, exact=True)
    partners = fast.improve(space, rows, columns, optimum.partners, 0, lambda _: None)
    assert space.paired(rows, columns[partners]).sum() == pytest.approx(optimum.cost, rel=1e-9)
