from itertools import permutations

import numpy as np
import pytest

from forematch.matching.serving import serve_most


@pytest.mark.parametrize("shape", [(0, 2), (2, 0), (3, 5), (5, 3), (4, 4)])
def test_it_serves_most_and_then_costs_least(shape):
    rng = np.random.default_rng(shape)
    for scale in (0, 1e-9, 1, 1e150) * 3:
        costs = np.where(rng.random(shape) < 0.5, np.inf, scale * rng.random(shape))

        def worth(columns, costs=costs):
            paid = [row[column] for row, column in zip(costs, columns, strict=True) if column >= 0]
            return -sum(np.isfinite(paid)), sum(filter(np.isfinite, paid))

        chosen, fallbacks = serve_most(costs)
        every = set(permutations([*range(shape[1]), *[-1] * max(0, shape[0] - shape[1])], shape[0]))
        assert worth(chosen) == pytest.approx(min(map(worth, every)), rel=1e-9, abs=0)
        assert fallbacks.tolist() == np.delete(costs, chosen[chosen >= 0], 1).min(1, initial=np.inf).tolist()


def test_no_row_has_a_column_while_an_earlier_one_of_the_same_cost_is_left():
    rng = np.random.default_rng(0)
    for _ in range(200):
        costs = rng.choice([1.0, 2.0, 3.0, np.inf], (4, 7))
        chosen, _ = serve_most(costs)
        for row, column in zip(costs, chosen, strict=True):
            assert all(row[earlier] != row[column] for earlier in set(range(column)) - set(chosen))
