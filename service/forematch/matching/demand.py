"""Forecast how many requests the next hours will bring, and where.

Several *guesses* are blended: what the samples show at this time of day, and at any time; the same for the
session's own past days; and today's requests, of the last hour and of many. Each guess gets the share that
would best have predicted the last hours. How many and where are judged apart, so a history of the wrong part
of town still tells when the rush comes.

`_demand_places` forecasts where, and `_demand_rates` how many. Their constants were chosen on the days in
docs/moves.md.
"""

from dataclasses import dataclass, field, replace
from datetime import tzinfo

import numpy as np
from scipy.spatial import KDTree

from forematch.matching import _demand_places
from forematch.matching._demand_rates import forecast_rates
from forematch.matching.grid import Grid
from forematch.matching.history import DAY, Seen, typical_day
from forematch.matching.spaces import Floats, Ints, Space
from forematch.matching.tags import masks_or_zeros, no_masks

EDGES = np.array([0.0, 600, 1500, 3000, 5400])
"""The periods of a forecast, in seconds from now."""
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
"""The middle of each period, in seconds from now."""
LATER_SECONDS = 4 * 3600.0
"""How far the rough forecast that follows those periods reaches, from now."""

_ALL_EDGES = np.append(EDGES, LATER_SECONDS)
_ALL_MIDDLES = (_ALL_EDGES[1:] + _ALL_EDGES[:-1]) / 2
_NEGLIGIBLE_REQUESTS = 1e-3


@dataclass(frozen=True)
class Sure:
    """Requests that need no forecast: riders who are waiting now, and bookings."""

    locations: Floats
    delays: Floats
    """In how many seconds each wants its server: 0 for a rider who is waiting."""
    tags: Ints = field(default_factory=no_masks)
    """The mask that each needs, or empty if none needs any."""


@dataclass(frozen=True)
class Evidence:
    """All that a forecast depends on. Any of its sets of requests may be empty."""

    space: Space
    now: float
    zone: tzinfo
    samples: Seen
    """Their times are NaN if they have none."""
    learned: Seen
    """The session's own requests, over weeks."""
    recent: Seen
    """Its latest requests in more detail, served or not."""
    sure: Sure | None = None


@dataclass(frozen=True)
class Demand:
    """A forecast of requests, by period and by place.

    In period `k`, `expected[k, i]` requests should come from near `places[i]`, where one came before.
    """

    locations: Floats
    places: Floats
    """The same as points."""
    expected: Floats
    grid: Grid
    rate: float
    """Requests a second, of late."""
    later: Floats | None = None
    """The requests that should come from each place after the last period, until `LATER_SECONDS` from now."""
    tags: Ints = field(default_factory=no_masks)
    """The mask that the requests of each place need, or empty if none needs any."""
    sure_delays: Floats = field(default_factory=lambda: np.zeros(0))
    """The last places are those of the sure requests, which `expected` leaves out. These are their delays."""


def forecast_demand(evidence: Evidence, default_rate: float = 0.0) -> Demand | None:
    """None if no requests are expected. `default_rate` serves until anything shows how many come."""
    samples_have_times = not np.isnan(evidence.samples.times).any()
    days = _typical_days(evidence, samples_have_times)
    pasts = days if samples_have_times else [*days, evidence.samples]
    today = _today(evidence)
    sources = [*pasts, today] if len(today) else pasts
    sure = evidence.sure or Sure(evidence.samples.locations[:0], delays=np.zeros(0))
    if not sources and not len(sure.delays):
        return None

    # The forecast's places are the requests of every source, laid end to end, and then the sure ones.
    locations = np.concatenate([*(source.locations for source in sources), sure.locations])
    places = evidence.space.embed(locations)
    grid = Grid(places)
    tags = np.zeros(len(places), np.int64)
    seen_count = len(places) - len(sure.delays)
    tags[seen_count:] = masks_or_zeros(sure.tags, len(sure.delays))
    expected = np.zeros((len(_ALL_MIDDLES), len(places)))
    latest_rate = 0.0
    if sources:
        regions = _demand_places.regions_of(sources, grid)
        counts = _demand_places.count_by_step_and_region(today, regions[seen_count - len(today) :])
        shares = _demand_places.blend(_guesses(pasts, today, regions), counts, len(_ALL_MIDDLES), seen_count)
        latest_rate, rates = forecast_rates(days, today, counts.sum(axis=1), _ALL_EDGES)
        if not days and not len(today):
            rates += default_rate
        expected[:, :seen_count] = shares * (rates * np.diff(_ALL_EDGES))[:, None]
        tags[:seen_count] = _demand_places.tags_of(sources, regions)

    if expected.sum() <= _NEGLIGIBLE_REQUESTS and not len(sure.delays):
        return None
    return Demand(
        locations,
        places,
        expected[:-1],
        grid,
        latest_rate,
        later=expected[-1],
        tags=tags,
        sure_delays=sure.delays,
    )


def hot_spots(demand: Demand, periods: int, limit: int) -> tuple[Ints, Floats]:
    """At most `limit` rows of the places, and the requests that the first periods should bring near each."""
    expected = demand.expected[:periods].sum(axis=0)
    if not expected.any():
        return np.zeros(0, np.int64), np.zeros(0)
    cells = demand.grid.cells(expected, limit)
    _, nearest_places = KDTree(demand.places).query(cells.centres)
    spots, spot_of_cell = np.unique(nearest_places, return_inverse=True)
    counts = np.bincount(spot_of_cell, cells.masses).astype(np.float64)
    matters = counts > _NEGLIGIBLE_REQUESTS
    return spots[matters], counts[matters]


def _typical_days(evidence: Evidence, samples_have_times: bool) -> list[Seen]:
    """One from the samples and one from the session's own past days, if there are any of each."""
    before_today = evidence.learned.only(evidence.learned.times < evidence.now - DAY / 2)
    histories = [evidence.samples, before_today] if samples_have_times else [before_today]
    return [typical_day(history, evidence.now, evidence.zone) for history in histories if len(history)]


def _today(evidence: Evidence) -> Seen:
    """The requests of the last half day, with times in seconds from now."""
    today = evidence.recent.only(evidence.recent.times >= evidence.now - DAY / 2)
    return replace(today, times=np.minimum(today.times - evidence.now, 0))


def _guesses(pasts: list[Seen], today: Seen, regions: Ints) -> list[_demand_places.Guess]:
    """`regions` has the region of each request of the pasts, and then of today."""
    guesses = []
    first = 0
    for past in pasts:
        rows = slice(first, first + len(past))
        guesses += _demand_places.guesses_from_past(past, rows, regions[rows], _ALL_MIDDLES)
        first = rows.stop
    if len(today):
        rows = slice(first, len(regions))
        guesses += _demand_places.guesses_from_today(today, rows, regions[rows])
    return guesses
