"""Forecast how many requests the next hours will bring, and where.

Several *guesses* are blended: what the samples show at this time of day, and at any time; the same for the
session's own past days; today's requests, of the last hour and of many; and where the latest jobs ended,
since riders come back. Each guess gets the share that would best have predicted the last hours. How many and
where are judged apart, so a history of the wrong part of town still tells when the rush comes.

`_demand_places` forecasts where, and `_demand_rates` how many. Their constants were chosen on the days in
docs/moves.md.
"""

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from forematch.matching import _demand_places
from forematch.matching._demand_rates import Rates, forecast_rates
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
LATEST_SECONDS = 900.0
"""The span of a forecast's `latest_requests`, which is about as long as a usual job."""

_ALL_EDGES = np.append(EDGES, LATER_SECONDS)
_ALL_MIDDLES = (_ALL_EDGES[1:] + _ALL_EDGES[:-1]) / 2
_NEGLIGIBLE_REQUESTS = 1e-3
_LATEST_ENDS = 400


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
    released: Floats | None = None
    """The locations where jobs have ended, the latest last."""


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
    peak_rate: float = 0.0
    """Requests a second in the day's busiest hour, or 0 if that is not known."""
    latest_requests: float = 0.0
    """How many came in the last `LATEST_SECONDS`."""


class _Sources(NamedTuple):
    """The sets of places from which guesses are drawn. Times are in seconds from now."""

    days: list[Seen]
    untimed: list[Seen]
    """The samples, if they have no times."""
    ends: Seen
    """Where the latest jobs ended."""
    today: Seen

    @property
    def all(self) -> list[Seen]:
        """Those that are not empty, in the order of the forecast's places."""
        return [source for source in (*self.days, *self.untimed, self.ends, self.today) if len(source)]


class _Forecast(NamedTuple):
    """What the sources say, before it is put together with the sure requests."""

    expected: Floats
    """By period, the later one included, and by request of the sources."""
    tags: Ints
    rates: Rates


def forecast_demand(evidence: Evidence, default_rate: float = 0.0) -> Demand | None:
    """None if no requests are expected. `default_rate` serves until anything shows how many come."""
    sources = _sources(evidence)
    sure = evidence.sure or Sure(evidence.samples.locations[:0], delays=np.zeros(0))
    sure_count = len(sure.delays)
    if not sources.all and not sure_count:
        return None

    # The forecast's places are the requests of every source, laid end to end, and then the sure ones.
    locations = np.concatenate([*(source.locations for source in sources.all), sure.locations])
    places = evidence.space.embed(locations)
    grid = Grid(places)
    forecast = _forecast(sources, grid, default_rate)
    if forecast.expected.sum() <= _NEGLIGIBLE_REQUESTS and not sure_count:
        return None

    expected = np.hstack([forecast.expected, np.zeros((len(_ALL_MIDDLES), sure_count))])
    return Demand(
        locations,
        places,
        expected[:-1],
        grid,
        forecast.rates.latest,
        later=expected[-1],
        tags=np.concatenate([forecast.tags, masks_or_zeros(sure.tags, sure_count)]),
        sure_delays=sure.delays,
        peak_rate=forecast.rates.peak,
        latest_requests=sources.today.weights[sources.today.times > -LATEST_SECONDS].sum(),
    )


def _forecast(sources: _Sources, grid: Grid, default_rate: float) -> _Forecast:
    if not sources.all:
        return _Forecast(np.zeros((len(_ALL_MIDDLES), 0)), no_masks(), Rates(0.0, np.zeros(0), 0.0))
    today = sources.today
    regions = _demand_places.regions_of(sources.all, grid)
    counts = _demand_places.count_by_step_and_region(today, regions[len(regions) - len(today) :])
    shares = _demand_places.blend(_guesses(sources, regions), counts, len(_ALL_MIDDLES), len(regions))
    rates = forecast_rates(sources.days, today, counts.sum(axis=1), _ALL_EDGES)
    if not sources.days and not len(today):
        rates = rates._replace(by_period=rates.by_period + default_rate)
    expected = shares * (rates.by_period * np.diff(_ALL_EDGES))[:, None]
    return _Forecast(expected, _demand_places.tags_of(sources.all, regions), rates)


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


def _sources(evidence: Evidence) -> _Sources:
    before_today = evidence.learned.only(evidence.learned.times < evidence.now - DAY / 2)
    samples_have_times = not np.isnan(evidence.samples.times).any()
    histories = [evidence.samples, before_today] if samples_have_times else [before_today]
    ends = evidence.samples.locations[:0] if evidence.released is None else evidence.released[-_LATEST_ENDS:]
    return _Sources(
        days=[typical_day(history, evidence.now, evidence.zone) for history in histories if len(history)],
        untimed=[] if samples_have_times else [evidence.samples],
        ends=Seen(ends, np.full(len(ends), np.nan), np.ones(len(ends))),
        today=_today(evidence),
    )


def _today(evidence: Evidence) -> Seen:
    """The requests of the last half day, with times in seconds from now."""
    today = evidence.recent.only(evidence.recent.times >= evidence.now - DAY / 2)
    return replace(today, times=np.minimum(today.times - evidence.now, 0))


def _guesses(sources: _Sources, regions: Ints) -> list[_demand_places.Guess]:
    """`regions` has the region of each request of the sources."""
    guesses = []
    first = 0
    for source in sources.all:
        rows = slice(first, first + len(source))
        if source is sources.today:
            guesses += _demand_places.guesses_from_today(source, rows, regions[rows])
        elif source is sources.ends:
            guesses.append(_demand_places.guess_from_ends(source, rows, regions))
        else:
            guesses += _demand_places.guesses_from_past(source, rows, regions[rows], _ALL_MIDDLES)
        first = rows.stop
    return guesses
