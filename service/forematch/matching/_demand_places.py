"""Forecast where requests will come from, as a share for each place where one came before.

Each *source* of requests, such as a typical day or today, gives a guess or two. These are blended in the
shares that would best have predicted the regions of today's requests. Times are in seconds from now.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from forematch.matching._steps import STEP_AGES, STEP_SECONDS, STEPS, middle_ages, steps_of
from forematch.matching.grid import Grid
from forematch.matching.history import DAY, Seen
from forematch.matching.spaces import Floats, Ints
from forematch.matching.tags import masks_or_zeros

REGIONS = 64
"""Guesses are judged by region, since no two requests come from the very same place."""

# Each of these is the time in which a weight falls by a factor of e.
_TIME_OF_DAY_FADE_SECONDS = 5000.0  # The weight of a past day's request, for another time of day.
_LAST_HOUR_FADE_SECONDS = 2400.0  # That of today's request, in the guess that follows the last hour.
_WHOLE_DAY_FADE_SECONDS = 6 * 3600.0  # The same, in the guess that follows many hours.
_JUDGING_FADE_SECONDS = 7200.0  # That of a step, when the guesses are judged.

# The shares that guesses start with, before any request has tested them.
_THIS_TIME_OF_DAY_PRIOR = 0.7
_ANY_TIME_OF_DAY_PRIOR = 0.04
_LAST_HOUR_PRIOR = 0.3
_WHOLE_DAY_PRIOR = 0.1
_ENDS_PRIOR = 0.3
_PRIOR_WORTH_REQUESTS = 6.0  # Those shares weigh as much as this many of today's requests.
_FEW_REQUESTS = 10.0  # Today's guesses start with half their share if they rest on this many fresh requests.

_HALF_DAY_STEPS = int(DAY / 2 / STEP_SECONDS)
_MOST_ENDS_RATIO = 3.0  # A region's share of the ends counts up to this many times its share of the requests.
_SAME_STEP_WEIGHT = 1e-3  # So small that it counts only in a step with no earlier requests to go by.
_FITTING_ROUNDS = 24

_PLAIN_PRIOR_REQUESTS = 3  # In lending tags to samples, each region is taken to have had so many with none.
_GOLDEN_RATIO = 0.6180339887498949  # Its multiples serve as draws, since they fall evenly.


@dataclass(frozen=True)
class Guess:
    """One opinion of where requests come from, drawn from one source."""

    rows: slice
    """Where the source's requests are among the forecast's places."""
    prior: float
    past: Floats
    """What it would have said of each step and region, up to a factor for the step."""
    coming: Floats
    """What it says of each period and row, up to a factor for the period."""


def regions_of(sources: list[Seen], grid: Grid) -> Ints:
    """The region of each of the sources' requests, which are the grid's first points."""
    equal_by_source = np.concatenate([np.full(len(source), 1 / len(source)) for source in sources])
    weights = np.zeros(len(grid.order))
    weights[: len(equal_by_source)] = equal_by_source
    return grid.labels(grid.cells(weights, REGIONS))[: len(equal_by_source)]


def tags_of(sources: list[Seen], regions: Ints) -> Ints:
    """The mask of each of the sources' requests.

    Samples and ends have no tags, so each borrows those of one of the session's own requests in its region.
    """
    tags = np.concatenate([masks_or_zeros(source.tags, len(source)) for source in sources])
    if not tags.any():
        return tags
    is_known = np.concatenate([np.full(len(source), len(source.tags) > 0) for source in sources])
    lenders = np.flatnonzero(is_known)
    lenders = lenders[np.argsort(regions[lenders], kind="stable")]
    lender_counts = np.bincount(regions[lenders], minlength=REGIONS)
    first_lenders = lender_counts.cumsum() - lender_counts

    borrowers = np.flatnonzero(~is_known)
    homes = regions[borrowers]
    draws = (borrowers * _GOLDEN_RATIO % 1 * (lender_counts[homes] + _PLAIN_PRIOR_REQUESTS)).astype(np.int64)
    has_lender = draws < lender_counts[homes]
    tags[borrowers[has_lender]] = tags[lenders[(first_lenders[homes] + draws)[has_lender]]]
    return tags


def count_by_step_and_region(seen: Seen, regions: Ints, first: int = 0, end: int = STEPS) -> Floats:
    """A table of requests, with a row for each step from `first` until `end`."""
    steps = end - first
    # Requests outside those steps are counted in an extra row at either end, which is then dropped.
    rows = (steps_of(seen.times) - first).clip(-1, steps) + 1
    table = np.bincount(rows * REGIONS + regions, seen.weights, (steps + 2) * REGIONS)
    return table.reshape(-1, REGIONS)[1:-1].astype(np.float64)


def guess_from_ends(ends: Seen, rows: slice, regions: Ints) -> Guess:
    """Requests come from where jobs have ended. In a young session, those show places that no request has.

    `regions` are those of all the sources. Ends count for little in one that riders go to and hardly leave.
    """
    end_counts = np.bincount(regions[rows], minlength=REGIONS)
    request_counts = np.bincount(regions, minlength=REGIONS) - end_counts
    most_ends = _MOST_ENDS_RATIO * len(ends) * _normalised(request_counts.astype(np.float64))
    weights = np.minimum(most_ends / end_counts.clip(1), 1)[regions[rows]]
    return _timeless_guess(replace(ends, weights=weights), rows, regions[rows], _ENDS_PRIOR)


def _timeless_guess(source: Seen, rows: slice, regions: Ints, prior: float) -> Guess:
    by_region = np.bincount(regions, source.weights, REGIONS).astype(np.float64)
    return Guess(rows, prior, past=by_region[None], coming=source.weights[None])


def guesses_from_past(day: Seen, rows: slice, regions: Ints, period_middles: Floats) -> list[Guess]:
    """Requests come from where they usually do: at this time of day, or at any. Untimed samples give one."""
    at_any_time = _timeless_guess(day, rows, regions, _ANY_TIME_OF_DAY_PRIOR)
    if np.isnan(day.times[0]):
        return [at_any_time]

    counts = count_by_step_and_region(day, regions, -_HALF_DAY_STEPS, _HALF_DAY_STEPS)
    seconds_from_period = np.abs(day.times - period_middles[:, None])
    at_this_time = Guess(
        rows,
        _THIS_TIME_OF_DAY_PRIOR,
        past=_weights_by_time_of_day() @ counts,
        coming=day.weights * np.exp(-seconds_from_period / _TIME_OF_DAY_FADE_SECONDS),
    )
    return [at_this_time, at_any_time]


@cache
def _weights_by_time_of_day() -> Floats:
    """How much each step of a typical day (columns) says of each of today's."""
    seconds_apart = np.abs(STEP_AGES[:, None] - middle_ages(-_HALF_DAY_STEPS, _HALF_DAY_STEPS))
    weights: Floats = np.exp(-seconds_apart / _TIME_OF_DAY_FADE_SECONDS)
    return weights


@cache
def _weights_of_earlier_steps(fade_seconds: float) -> Floats:
    """How much each step (columns) says of each later one. A step is judged fairly only by earlier ones."""
    seconds_earlier = middle_ages(0, _HALF_DAY_STEPS + 1) - STEP_AGES[:, None]
    return np.where(seconds_earlier > 0, np.exp(-np.abs(seconds_earlier) / fade_seconds), 0.0)


def guesses_from_today(today: Seen, rows: slice, regions: Ints) -> list[Guess]:
    """Requests come from where today's have: those of the last hour, or those of many."""
    counts = count_by_step_and_region(today, regions, 0, _HALF_DAY_STEPS + 1)
    others_in_step = _SAME_STEP_WEIGHT * (counts[:STEPS] - 1).clip(0)
    fresh_requests = float(today.weights @ np.exp(today.times / _LAST_HOUR_FADE_SECONDS))

    def fading_guess(prior: float, fade_seconds: float) -> Guess:
        request_weights = today.weights * np.exp((today.times - today.times.max()) / fade_seconds)
        return Guess(
            rows,
            prior * fresh_requests / (fresh_requests + _FEW_REQUESTS),
            past=_weights_of_earlier_steps(fade_seconds) @ counts + others_in_step,
            coming=request_weights[None],
        )

    return [
        fading_guess(_LAST_HOUR_PRIOR, _LAST_HOUR_FADE_SECONDS),
        fading_guess(_WHOLE_DAY_PRIOR, _WHOLE_DAY_FADE_SECONDS),
    ]


def blend(guesses: list[Guess], counts: Floats, periods: int, places: int) -> Floats:
    """Each place's share of each period's requests. `counts` are today's, by step and region."""
    blended = np.zeros((periods, places))
    for guess, share in zip(guesses, _likeliest_shares(guesses, counts), strict=True):
        blended[:, guess.rows] += share * _normalised(guess.coming)
    return _normalised(blended)


def _likeliest_shares(guesses: list[Guess], counts: Floats) -> Floats:
    """The shares of the guesses that make the counts likeliest, by expectation-maximisation."""
    steps, regions = np.nonzero(counts)
    observed = counts[steps, regions] * np.exp(-STEP_AGES[steps] / _JUDGING_FADE_SECONDS)
    # A guess that says the same of every step has only one row.
    chances = np.array([_normalised(guess.past)[steps % len(guess.past), regions] for guess in guesses])
    priors = _normalised(np.array([guess.prior for guess in guesses]))
    shares = priors
    for _ in range(_FITTING_ROUNDS):
        blended_chances = shares @ chances + 1e-9
        requests_explained = shares * (chances @ (observed / blended_chances))
        shares = _PRIOR_WORTH_REQUESTS * priors + requests_explained
        shares /= shares.sum()
    return shares


def _normalised(rows: Floats) -> Floats:
    """Each row as shares of its sum. A row of zeros stays so."""
    shares: Floats = rows / (rows.sum(axis=-1, keepdims=True) + 1e-300)
    return shares
