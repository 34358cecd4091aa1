"""Says how far ahead prices should look when servers come back, and how far they are needed at all.

The unit is the time that one job takes. By Little's law, as many requests arrive in it as there are busy
servers, so it needs no clock. With one, the forecast says how that number is about to change, and where.
"""

from dataclasses import replace

import numpy as np

from forematch.matching.demand import EDGES, Demand
from forematch.matching.history import Seen
from forematch.matching.planner import Situation, Turnover
from forematch.matching.spaces import Floats

# A detour pays off later, so a session looks ahead by a share of its age, from one job's time up to a few.
_AGE_SHARE = 0.3
_MOST_JOBS_AHEAD = 3.0

_SHORTEST_FORECAST_SECONDS = 300.0
_MOST_FORECAST_FACTOR = 3.0  # The forecast may raise or lower the number of requests by at most this.
_FORECAST_SAMPLES = 2048

_RETURN_PLACES_JOBS = 4  # Servers are expected back where they were released in this many jobs' time.

_MOVED_PICKUPS = 0.25  # A server has moved if it has gone this share of a mean pickup since its release.
_MOVED_SHARE_RANGE = (0.1, 0.3)  # The shares of such servers at which prices begin to fade, and are gone.
_ASSUMED_STILL_SERVERS = 2  # These are added to the count, so that a few servers say little of the fleet.


def with_turnover(
    situation: Situation, busy: int, releases: Seen, demand: Demand | None, drifts: Floats
) -> Situation:
    """The same situation, for a fleet whose servers come back.

    The times of `releases` count requests, as `arrived` does. `demand` is None if there is no clock.

    `drifts` say how far the servers that were released of late, and are still free, have gone since, in mean
    pickups. A fleet that moves mends its shortages at no cost to riders, so prices would only add detours.
    """
    arrived = situation.arrived
    samples = situation.samples
    requests_ahead = float(np.clip(_AGE_SHARE * arrived, busy, _MOST_JOBS_AHEAD * busy))
    if demand and demand.rate:
        seconds_ahead = np.clip(requests_ahead / demand.rate, _SHORTEST_FORECAST_SECONDS, EDGES[-1])
        expected = _expected_within(demand, seconds_ahead)
        if expected.sum():
            change = expected.sum() / (seconds_ahead * demand.rate)
            requests_ahead *= np.clip(change, 1 / _MOST_FORECAST_FACTOR, _MOST_FORECAST_FACTOR)
            samples = _draw_samples(situation, demand.places, expected)

    requests_a_job = max(1, min(busy, arrived))
    return_locations = releases.locations[releases.times >= arrived - _RETURN_PLACES_JOBS * requests_a_job]
    released_in_last_job = releases.weights[releases.times >= arrived - requests_a_job].sum()
    turnover = Turnover(
        requests=round(requests_ahead),
        returns=situation.space.embed(return_locations),
        share=min(1.0, released_in_last_job / requests_a_job),
        need=_need_for_prices(drifts),
    )
    return replace(situation, samples=samples, turnover=turnover)


def _expected_within(demand: Demand, seconds: float) -> Floats:
    """The requests that should come from each place in so many seconds from now."""
    shares_of_periods = ((seconds - EDGES[:-1]) / np.diff(EDGES)).clip(0, 1)
    expected: Floats = shares_of_periods @ demand.expected
    return expected


def _draw_samples(situation: Situation, places: Floats, expected: Floats) -> Floats:
    # The last number keeps these draws apart from the planner's own.
    rng = np.random.default_rng([situation.seed % 2**64, situation.arrived, 1])
    count = min(_FORECAST_SAMPLES, len(places))
    return places[rng.choice(len(places), count, p=expected / expected.sum())]


def _need_for_prices(drifts: Floats) -> float:
    moved_share = np.count_nonzero(drifts > _MOVED_PICKUPS) / (len(drifts) + _ASSUMED_STILL_SERVERS)
    return float(np.interp(moved_share, _MOVED_SHARE_RANGE, (1, 0)))
