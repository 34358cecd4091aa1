import struct
import subprocess
import sys

import numpy as np
import pytest

from forematch.matching.prices import PriceField
from forematch.matching.spaces import EARTH, Space


@pytest.mark.parametrize("space", [Space(1), Space(9), EARTH])
def test_a_price_is_the_same_singly_in_bulk_and_after_storage(space):
    rng = np.random.default_rng(0)
    anchors, points = (space.embed(rng.uniform(-90, 90, (n, space.dimension))) for n in (50, 20_000))
    field = PriceField(anchors, rng.random(50))
    stored = PriceField.from_bytes(field.to_bytes())
    singly = [stored.price(space, point[None])[0] for point in points[::50]]
    assert singly == field.price(space, points)[::50].tolist()


def test_prices_follow_the_anchors_without_jumps():
    anchors = np.arange(40.0)[:, None]
    points = np.linspace(10, 30, 2001)
    prices = PriceField(anchors, anchors[:, 0] / 2).price(Space(1), points[:, None])
    assert prices == pytest.approx(points / 2, abs=0.05)
    assert np.abs(np.diff(prices)).max() < 0.01


def test_the_stored_layout():
    data = struct.pack("<II3d", 1, 3, 1.0, 2.0, 7.0)
    field = PriceField.from_bytes(data)
    assert field.price(Space(2), np.array([[1.0, 2.0], [5.0, 5.0]])) == pytest.approx([7.0, 7.0])
    assert field.to_bytes() == data


def test_no_bytes_mean_zero_prices():
    field = PriceField.from_bytes(b"")
    assert field.price(Space(3), np.ones((2, 3))).tolist() == [0.0, 0.0]
    assert field.to_bytes() == b""


def test_pricing_does_not_load_the_solver():
    code = "import sys, forematch.matching.prices; sys.exit('ot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
