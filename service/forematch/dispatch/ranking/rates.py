"""Measures *rates*: the seconds that a metre of straight line takes.

Prices are in metres and ETAs in seconds, so a rate is needed to add them. A rate also says how soon a server
that has not been timed could be there.
"""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from forematch.dispatch.ranking.pool import Candidate
from forematch.dispatch.travel.interface import Drives, Eta, Place, Travel
from forematch.dispatch.views.view import View
from forematch.matching.prices import PriceField
from forematch.matching.spaces import EARTH

SHORTEST_MEASURED_METRES = 300.0  # Shorter drives say more about turns than about speed.
MEASURED_ANCHORS = 16
PRICE_QUANTILE = 0.3  # It is below the median, as a river may lie between half of the anchors.

_price_rates: WeakKeyDictionary[PriceField, float] = WeakKeyDictionary()


def _rates(drives: Sequence[tuple[Eta | None, float]]) -> list[float]:
    """The rates of those drives that can tell one. Each is given as its ETA and its metres."""
    return [
        eta.drive_seconds / metres
        for eta, metres in drives
        if eta and not eta.fallback and eta.drive_seconds > 0 and metres > SHORTEST_MEASURED_METRES
    ]


async def time_with_price_rate(view: View, travel: Travel, drives: Drives) -> float | None:
    """Time the drives. Returns the rate of the prices in force, or None if there are none.

    It is measured once for each plan, in the same call, between anchors from all over the plan's area.
    A request's own short drives would make it much too high.
    """
    search = view.fleet.search
    field = search.field
    if not len(field.anchors) or field in _price_rates:
        await travel.time(drives)
        return _price_rates.get(field)

    spread = np.unique(np.linspace(0, len(field.anchors) - 1, MEASURED_ANCHORS).astype(int))
    anchors = search.space.locate(field.anchors[spread])
    starts: list[Place] = list(map(tuple, anchors[::2].tolist()))
    ends: list[Place] = list(map(tuple, anchors[1::2].tolist()))
    await travel.time({**drives, **{end: [*drives.get(end, ()), *starts] for end in ends}})

    distances = EARTH.distances(EARTH.embed(anchors[1::2]), EARTH.embed(anchors[::2])).tolist()
    measured = [
        (travel.eta(start, end, metres), metres)
        for end, row in zip(ends, distances, strict=True)
        for start, metres in zip(starts, row, strict=True)
    ]
    rates = _rates(measured)
    _price_rates[field] = (
        float(np.quantile(rates, PRICE_QUANTILE)) if rates else travel.least_seconds_per_metre
    )
    return _price_rates[field]


def rate_near(
    view: View, travel: Travel, place: Place, nearest: Sequence[Candidate], price_rate: float | None
) -> float:
    """The rate for a request at `place`, whose nearest servers have been timed.

    It is that of the prices. With no prices, it is the quickest that is likely, so that no server which could
    win is left untimed. For a request that is off the map, it is that of the session's speed.
    """
    drives = [(travel.eta(each.place, place, each.distance), each.distance) for each in nearest]
    if all(eta and eta.fallback == "off_road" for eta, _ in drives):
        return view.by_speed.least_seconds_per_metre
    return price_rate or min([travel.least_seconds_per_metre, *_rates(drives)])
