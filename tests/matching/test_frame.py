import numpy as np
import pytest

from forematch.matching.frame import Frame, bounding_box, centred, find_outliers
from forematch.matching.spaces import EARTH, Space


def test_cells_are_half_open_with_a_closed_top_and_clamp_what_lies_outside():
    frame = Frame.around(Space(1), np.array([[10.0], [18.0]]))
    points = np.array([[10.0], [11.999], [12.0], [18.0], [-1e150], [1e150]])
    assert frame.cells(points, 2).ravel().tolist() == [0, 0, 1, 3, 0, 3]
    assert not frame.cells(points, 0).any()


def test_all_axes_share_one_scale():
    frame = Frame.around(Space(2), np.array([[0.0, 0.0], [8.0, 1.0]]))
    assert frame.cells(np.array([[8.0, 1.0]]), 3).tolist() == [[7, 1]]


@pytest.mark.parametrize("share", [0.01, 0.3])
def test_rows_without_a_fix_are_outliers_and_a_distant_airport_is_not(share):
    rng = np.random.default_rng(0)
    locations = rng.normal([48.1, 11.5], 0.01, (1000, 2))
    locations[-1] = 48.35, 11.79
    locations[: int(1000 * share)] = 0
    assert find_outliers(EARTH, locations).tolist() == (locations[:, 0] == 0).tolist()


@pytest.mark.parametrize(
    "locations", [[[0, 0]], [[0, 0], [0.01, 0.01]], [[48, 11], [-33, 151]], [[5, 5]] * 9]
)
def test_small_or_spread_out_data_has_no_outliers(locations):
    assert not find_outliers(EARTH, np.array(locations, dtype=float)).any()


def test_a_box_takes_the_short_way_across_the_antimeridian():
    box = bounding_box(EARTH, np.array([[-17.0, 179.9], [-16.9, -179.9]]))
    assert box.tolist() == [[-17.0, 179.9], [-16.9, -179.9]]
    assert Frame.around(centred(EARTH, box), box).side == pytest.approx(21_270, rel=0.01)


@pytest.mark.parametrize("box", [[[48, 11], [49, 12]], [[89, -180], [90, 180]], [[-90, -180], [90, 180]]])
def test_the_projection_never_stretches_a_distance(box):
    box = np.array(box, dtype=float)
    space = centred(EARTH, box)
    a, b = (space.embed(rows) for rows in np.random.default_rng(1).uniform(*box, (2, 500, 2)))
    frame = Frame.from_bytes(Frame.around(space, box).to_bytes())
    flat = np.linalg.norm(frame.cells(a, 30) - frame.cells(b, 30), axis=1) * frame.side / 2**30
    assert (flat <= EARTH.paired(a, b) + 0.05).all()
    assert np.median(flat / EARTH.paired(a, b)) > 0.5
