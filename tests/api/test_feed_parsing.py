"""A feed has its own, faster schema, which must take and refuse just what `Position` does."""

import itertools
import json
import math

import pytest
from pydantic import TypeAdapter, ValidationError

from forematch.api.feeds import parse_feed
from forematch.api.inputs import Position
from forematch.settings import Settings

ODD = [None, True, 0, -1, 1.5, 10**400, math.nan, math.inf, "", "1", [], {}]
NAMES = ["lat", "latitude", "lon", "lng", "longitude", "height"]
VALUES = {
    "id": [
        *ODD,
        ".",
        "..",
        "...",
        "a.",
        "\n",
        *(letter * size for letter in "aé" for size in (64, 128, 129)),
    ],
    "location": [
        *ODD,
        *([value] for value in [*ODD, 1e150, 1e151]),
        *([0] * size for size in (32, 33)),
        *({"lat": value, "lon": 2} for value in [*ODD, 90, 91]),
        *({name: NAMES.index(name) for name in names} for names in itertools.combinations(NAMES, 3)),
    ],
    "reported_at": [*ODD, 32_503_680_000, 32_503_680_001, "2026-01-05T08:00:00Z", "2026-01-05T08:00:00"],
}
POSITION = TypeAdapter(Position)


def as_position(report):
    try:
        return POSITION.validate_json(json.dumps(report), extra="ignore")
    except ValidationError:
        return None


@pytest.mark.parametrize("field", Position.__annotations__)
def test_a_feed_takes_just_the_reports_that_are_positions(field):
    sound = {"id": "a", "location": [1], "reported_at": 1}
    reports = [sound | {field: value} for value in VALUES[field]]
    reports.append({name: value for name, value in sound.items() if name != field})
    parsed = parse_feed(json.dumps({"positions": reports}).encode(), Settings())
    assert list(map(repr, parsed)) == [repr(as_position(report)) for report in reports]
