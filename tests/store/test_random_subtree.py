from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from tests.support.data import cube
from tests.support.trees import bare_walk, cell, choices, meeting_level, tree_distance


@pytest.mark.parametrize(("dimension", "height"), [(1, 7), (2, 4), (3, 2), (2, 0), (12, 1), (32, 3), (1, 30)])
def test_stays_in_the_lowest_ancestor_with_a_free_stand_in(store, dimension, height):
    rng = np.random.default_rng(dimension)
    points = (rng.random((80, dimension)) ** 2).round(2).tolist()
    requests = (rng.random((80, dimension)) * 1.2 - 0.1).tolist()
    free = {f"s{number}": point for number, point in enumerate(points)}
    for request, got in zip(
        requests, bare_walk(store, "rs", points, height).assign_all(requests), strict=True
    ):
        lowest = min(meeting_level(request, point, height) for point in free.values())
        assert meeting_level(request, free.pop(got["server_id"]), height) == lowest


def test_is_uniform_over_children_not_servers(store):
    # The request's quadrant is empty. The others hold 1, 2 and 13 servers, and the last is lopsided again.
    points = [[0.1, 0.9]] + [[0.9, 0.1]] * 2 + [[0.6, 0.6]] + [[0.9, 0.9]] * 12
    shares = np.array([1 / 3] + [1 / 6] * 2 + [1 / 6] + [1 / 72] * 12)
    runs = 720
    picks = Counter(pick for (pick,) in choices(bare_walk(store, "rs", points, 2), [[0.1, 0.1]], runs))
    observed = [picks[f"s{number}"] for number in range(len(points))]
    assert chisquare(observed, shares * runs).pvalue > 0.01
    assert chisquare(observed).pvalue < 1e-9


@pytest.mark.parametrize(("dimension", "height"), [(1, 4), (2, 3), (3, 2)])
def test_mean_tree_cost_respects_lemma_3_2(store, dimension, height):
    rng = np.random.default_rng(dimension)
    points = cube(rng, 40, dimension)
    # Nearly the same points make the lemma's bound small, so that a walk which wanders breaks it.
    requests = cube(rng, 1, dimension) + rng.permutation(points[1:]).tolist()

    harmonic = sum(1 / k for k in range(1, 2**dimension + 1))
    bound = 0.0
    for level in range(height):
        excess = Counter(cell(r, height, level) for r in requests) - Counter(
            cell(s, height, level) for s in points
        )
        cascade = sum((harmonic / 2) ** step for step in range(level + 1))
        bound += 3 * harmonic * excess.total() / 2 ** (height - level - 1) * cascade

    def cost(chosen):
        levels = (meeting_level(r, s, height) for r, s in zip(requests, chosen, strict=True))
        return sum(tree_distance(level, height) for level in levels)

    runs = choices(bare_walk(store, "rs", points, height), requests, 30)
    mean = np.mean([cost([points[int(name[1:])] for name in run]) for run in runs])
    assert 0 < mean <= bound < cost(points)
