from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.stats import chisquare

from tests.support.trees import bare_walk, choices, meeting_level, tree_distance


def shadow_levels(session, height):
    """L(s) for each stand-in that has been taken, by its partner's index. The records and bits must agree."""
    stand_ins, levels = session.stand_ins(), {}
    bits = np.unpackbits(np.frombuffer(session.store.client.get(session.keys["bits"]), np.uint8))
    columns = bits[: (height + 1) * len(stand_ins)].reshape(height + 1, -1).T.tolist()
    for (_, recorded, partner, _), column in zip(stand_ins, columns, strict=True):
        level = recorded if any(column) else 0
        if level > height:
            assert column == [0] * height + [1]
        else:
            assert column == [1] * level + [0] * (height + 1 - level)
            levels[partner - 1] = level
    return levels


@pytest.mark.parametrize(("dimension", "height"), [(1, 5), (2, 3), (2, 6), (3, 2), (2, 0), (10, 1)])
@pytest.mark.parametrize("seed", range(2))
def test_shadow_matching_is_optimal_on_the_tree_after_every_arrival(store, dimension, height, seed):
    rng = np.random.default_rng([dimension, height, seed])
    points, requests = (rng.random((30, dimension)) ** 2).tolist(), rng.random((30, dimension)).tolist()
    costs = np.array([[tree_distance(meeting_level(r, s, height), height) for s in points] for r in requests])
    session = bare_walk(store, "bbgn", points, height, seed=seed)
    dispatched = []
    for arrived, request in enumerate(requests, start=1):
        dispatched.append(int(session.assign(request)["server_id"][1:]))
        levels = shadow_levels(session, height)
        assert sorted(levels) == sorted(dispatched)

        optimum = costs[:arrived][linear_sum_assignment(costs[:arrived])].sum()
        assert sum(tree_distance(level, height) for level in levels.values()) == optimum
        # Owners are not stored, so show that a matching exists in which each stand-in has its level.
        misfits = np.array(
            [costs[:arrived, s] != tree_distance(level, height) for s, level in levels.items()]
        )
        assert not misfits[linear_sum_assignment(misfits)].any()


def test_is_uniform_over_stand_ins_not_children(store):
    points = [[0.1, 0.9]] + [[0.9, 0.1]] * 2 + [[0.6, 0.6]] + [[0.9, 0.9]] * 8
    picks = Counter(pick for (pick,) in choices(bare_walk(store, "bbgn", points, 2), [[0.1, 0.1]], 480))
    assert chisquare([picks[f"s{number}"] for number in range(len(points))]).pvalue > 0.01


def test_a_stand_in_taken_from_afar_is_as_eligible_as_a_free_one(store):
    # The first request takes s0, s1 or s2 at the root. The second lands on s0 and s1. If one of them is
    # taken, it picks that one half of the time, and the displaced request then finds s2 half of the time.
    session = bare_walk(store, "bbgn", [[0.9], [0.9], [0.6]], 2)
    runs = Counter((first == "s2", second == "s2") for first, second in choices(session, [[0.1], [0.9]], 480))
    observed = [runs[True, False], runs[False, True], runs[False, False]]
    assert chisquare(observed, [480 / 3, 480 / 6, 480 / 2]).pvalue > 0.01
