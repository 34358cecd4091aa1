import numpy as np
import pytest

from forematch.matching.reduction import choose_stand_ins, match
from forematch.matching.spaces import Space
from tests.support.point_sets import point_sets

both_solvers = pytest.mark.parametrize("exact", [True, False])


def test_as_many_samples_as_stand_ins_are_used_as_they_are():
    for seed in range(20):
        assert choose_stand_ins(7, 7, seed).tolist() == list(range(7))


@pytest.mark.parametrize(("samples", "n"), [(1, 5), (3, 10), (10, 3), (1000, 999), (300, 1000), (5, 0)])
def test_samples_are_repeated_or_thinned_evenly_and_in_order(samples, n):
    for seed in range(10):
        chosen = choose_stand_ins(samples, n, seed)
        assert len(chosen) == n and ((chosen >= 0) & (chosen < samples)).all()
        assert set(np.diff(chosen)) <= {samples // max(n, 1), samples // max(n, 1) + 1}
        assert np.ptp(np.bincount(chosen, minlength=samples)) <= 1
        assert np.array_equal(chosen, choose_stand_ins(samples, n, seed))


def test_thinning_favours_no_sample():
    uses = np.bincount(np.concatenate([choose_stand_ins(10, 3, seed) for seed in range(1000)]))
    assert np.allclose(uses, 300, atol=60)


def test_stand_ins_need_samples():
    with pytest.raises(ValueError, match="no samples"):
        choose_stand_ins(0, 3, 0)


@both_solvers
@pytest.mark.parametrize("m", [0, 3])
def test_no_rows(exact, m):
    matching = match(*point_sets("uniform-2", 0, m), exact=exact)
    assert len(matching.partners) == 0 and matching.cost == 0


@both_solvers
def test_servers_that_stand_in_for_themselves_are_their_own_partners(exact):
    space, servers, _ = point_sets("repeated", 5000, 5000)
    matching = match(space, servers, servers, exact=exact)
    assert np.array_equal(matching.partners, np.arange(5000))
    assert matching.cost == 0


def test_distances_are_those_to_the_partners():
    matching = match(
        Space(2), np.array([[0.0, 0], [10, 0]]), np.array([[10.0, 1], [99, 0], [3, 4]]), exact=True
    )
    assert matching.partners.tolist() == [2, 0]
    assert matching.distances.tolist() == [5, 1]
    assert matching.cost == 6


@both_solvers
def test_progress_rises_to_one(exact):
    seen = []
    match(*point_sets("one-city", 2000, 2400), exact=exact, progress=seen.append)
    assert len(seen) > 2 and seen[0] > 0 and seen[-1] == 1
    assert (np.diff(seen) > 0).all()


def test_more_rows_than_columns_are_refused():
    with pytest.raises(ValueError, match="3 rows to only 2 columns"):
        match(*point_sets("uniform-2", 3, 2), exact=True)


def test_coordinates_must_be_finite():
    with pytest.raises(ValueError, match="not finite"):
        match(Space(2), np.array([[np.nan, 0]]), np.zeros((1, 2)), exact=True)
