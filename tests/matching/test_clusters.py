import numpy as np
import pytest

from forematch.matching.clusters import cluster, thin


@pytest.mark.parametrize("dimension", [1, 2, 32])
def test_centres_are_the_means_of_their_points(dimension):
    points = np.random.default_rng(0).random((500, dimension))
    clusters = cluster(points, 20)
    assert len(clusters.centres) == 20
    for label, centre in enumerate(clusters.centres):
        members = points[clusters.labels == label]
        assert len(members) == clusters.sizes[label]
        assert centre == pytest.approx(members.mean(axis=0))


def test_an_outlier_gets_its_own_cluster():
    points = np.vstack([np.random.default_rng(0).random((999, 2)), [[1e6, 1e6]]])
    clusters = cluster(points, 8)
    assert clusters.sizes[clusters.labels[-1]] == 1


def test_equal_points_are_not_split():
    assert cluster(np.full((1000, 2), 0.1), 8).sizes.tolist() == [1000]


def test_thinning_takes_one_point_from_each_run():
    kept = thin(np.arange(1000.0)[:, None], 100, np.random.default_rng(0))
    assert (kept[:, 0] // 10).tolist() == list(range(100))
