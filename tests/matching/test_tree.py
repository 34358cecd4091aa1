import numpy as np
import pytest

from forematch.matching.tree import build_tree, default_height


@pytest.mark.parametrize(
    ("walk", "n", "dimension", "height"),
    [
        ("rs", 1024, 1, 10),
        ("rs", 1023, 1, 9),
        ("rs", 1024, 2, 4),
        ("rs", 100_000, 2, 7),
        ("bbgn", 1024, 2, 5),
        ("bbgn", 512, 3, 3),
        ("rs", 511, 3, 2),
        ("rs", 1000, 32, 0),
        ("bbgn", 1, 2, 0),
        ("rs", 0, 2, 0),
    ],
)
def test_heights_are_the_papers(walk, n, dimension, height):
    assert default_height(walk, n, dimension) == height


@pytest.mark.parametrize(("dimension", "height"), [(1, 6), (2, 3), (32, 2), (3, 0)])
def test_each_occupied_node_is_one_range_of_stand_ins(dimension, height):
    cells = np.random.default_rng(0).integers(0, 2**height, (200, dimension))
    tree = build_tree(cells, height)
    assert sorted(tree.order) == list(range(200))
    for number, level in enumerate(tree.levels):
        assert len(level.cells) == len(np.unique(cells >> number, axis=0))
        assert (np.repeat(level.cells, np.diff(level.starts), axis=0) == cells[tree.order] >> number).all()
