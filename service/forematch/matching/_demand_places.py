"""Forecast where requests will come from, as a share for each place where one came before.

Each *source* of requests, a typical day or today, gives two guesses. The guesses are blended in the shares
that would best have predicted the regions of today's requests. Times are in seconds from now.
"""

from dataclasses import dataclass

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
_LAST_HOUR_PRIOR = 0.15
_WHOLE_DAY_PRIOR = 0.1
_PRIOR_WORTH_REQUESTS = 12.0  # Those shares weigh as much as this many of today's requests.
_FEW_REQUESTS = 3.0  # Today's guesses start with half their share if they rest on this many fresh requests.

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

    Samples have no tags, so each borrows those of one of the session's own requests in its region.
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


def guesses_from_past(day: Seen, rows: slice, regions: Ints, period_middles: Floats) -> list[Guess]:
    """Requests come from where they usually do: at this time of day, or at any. Untimed samples give one."""
    by_region = np.bincount(regions, day.weights, REGIONS).astype(np.float64)
    at_any_time = Guess(rows, _ANY_TIME_OF_DAY_PRIOR, past=by_region[None], coming=day.weights[None])
    if np.isnan(day.times[0]):
        return [at_any_time]

    half_day_steps = int(DAY / 2 / STEP_SECONDS)
    counts = count_by_step_and_region(day, regions, -half_day_steps, half_day_steps)
    seconds_from_step = np.abs(STEP_AGES[:, None] - middle_ages(-half_day_steps, half_day_steps))
    seconds_from_period = np.abs(day.times - period_middles[:, None])
    at_this_time = Guess(
        rows,
        _THIS_TIME_OF_DAY_PRIOR,
        past=np.exp(-seconds_from_step / _TIME_OF_DAY_FADE_SECONDS) @ counts,
        coming=day.weights * np.exp(-seconds_from_period / _TIME_OF_DAY_FADE_SECONDS),
    )
    return [at_this_time, at_any_time]


def guesses_from_today(today: Seen, rows: slice, regions: Ints) -> list[Guess]:
    """Requests come from where today's have: those of the last hour, or those of many."""
    day_steps = int(DAY / STEP_SECONDS)
    counts = count_by_step_and_region(today, regions, 0, day_steps)
    seconds_earlier = middle_ages(0, day_steps) - STEP_AGES[:, None]
    others_in_step = _SAME_STEP_WEIGHT * (counts[:STEPS] - 1).clip(0)
    fresh_requests = float(today.weights @ np.exp(today.times / _LAST_HOUR_FADE_SECONDS))

    def fading_guess(prior: float, fade_seconds: float) -> Guess:
        # To be judged fairly, each step is predicted only from earlier ones.
        step_weights = np.where(seconds_earlier > 0, np.exp(-np.abs(seconds_earlier) / fade_seconds), 0.0)
        request_weights = today.weights * np.exp((today.times - today.times.max()) / fade_seconds)
        return Guess(
            rows,
            prior * fresh_requests / (fresh_requests + _FEW_REQUESTS),
            past=step_weights @ counts + others_in_step,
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
    predictions = [np.broadcast_to(_normalised(guess.past), counts.shape) for guess in guesses]
    chances = np.array([prediction[steps, regions] for prediction in predictions])
    priors = _normalised(np.array([guess.prior for guess in guesses]))
    shares = priors
    for _ in range(_FITTING_ROUNDS):
        blended_chances = shares @ chances + 1e-9
        requests_explained = shares * (chances @ (observed / blended_chances))
        shares = _normalised(_PRIOR_WORTH_REQUESTS * priors + requests_explained)
    return shares


def _normalised(rows: Floats) -> Floats:
    """Each row as shares of its sum. A row of zeros stays so."""
    shares: Floats = rows / (rows.sum(axis=-1, keepdims=True) + 1e-300)
    return shares
