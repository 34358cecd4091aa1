import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from forematch.matching import transport
from forematch.matching.transport import SolverError, solve_sparse_transport, solve_transport


def problem(seed=0):
    """Masses, some of them zero, and costs."""
    random = np.random.default_rng(seed)
    return (
        random.multinomial(40, [1 / 20] * 20),
        random.multinomial(40, [1 / 30] * 30),
        random.random((20, 30)),
    )


@pytest.mark.parametrize("scale", [1e-12, 1.0, -1.0, 1e150])
@pytest.mark.parametrize("seed", range(3))
def test_flow_is_optimal_and_duals_prove_it(scale, seed):
    supply, demand, costs = problem(seed)
    costs *= scale
    units = costs.repeat(supply, axis=0).repeat(demand, axis=1)
    optimum = pytest.approx(units[linear_sum_assignment(units)].sum(), rel=1e-9, abs=0)

    result = solve_transport(supply, demand, costs)

    assert (result.flow.sum(axis=1) == supply).all() and (result.flow.sum(axis=0) == demand).all()
    assert (result.flow * costs).sum() == optimum
    assert result.row_duals @ supply + result.column_duals @ demand == optimum
    assert (result.row_duals[:, None] + result.column_duals <= costs + 1e-9 * abs(scale)).all()


def test_all_zero_costs():
    supply, demand, costs = problem()
    result = solve_transport(supply, demand, 0 * costs)
    assert (result.flow.sum(axis=1) == supply).all()
    assert np.allclose(result.row_duals[:, None] + result.column_duals, 0)


def test_no_mass_moves_nothing():
    supply, demand, costs = problem()
    result = solve_transport(0 * supply, 0 * demand, costs)
    assert not result.flow.any()
    assert (result.row_duals[:, None] + result.column_duals <= costs).all()


@pytest.mark.parametrize(
    ("supply", "cost", "message"),
    [([1, 2], 1.0, "totals 3"), ([3, -1], 1.0, "negative"), ([1, 1], np.nan, "not finite")],
)
def test_bad_problems_are_refused(supply, cost, message):
    with pytest.raises(SolverError, match=message):
        solve_transport(np.array(supply), np.array([1, 1]), np.full((2, 2), cost))


def test_an_unfinished_solve_is_an_error(monkeypatch):
    monkeypatch.setattr(transport, "_PIVOT_LIMIT", 2)
    with pytest.raises(SolverError, match="no optimum"):
        solve_transport(*problem())


def test_sparse_flow_keeps_to_its_edges():
    rows, columns, costs = np.array([0, 0, 1]), np.array([0, 1, 0]), np.array([0.0, 5.0, 7.0])
    flow, _, _ = solve_sparse_transport(np.array([3, 1]), np.array([2, 2]), rows, columns, costs)
    assert set(zip(flow.rows, flow.columns, flow.amounts, strict=True)) == {(0, 0, 1), (0, 1, 2), (1, 0, 1)}


def test_edges_that_cannot_carry_the_mass_are_an_error():
    with pytest.raises(SolverError, match="no optimum"):
        solve_sparse_transport(np.array([3, 1]), np.array([2, 2]), np.arange(2), np.arange(2), np.ones(2))
