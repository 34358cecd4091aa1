"""Forecast how many requests will come, as a rate for each period.

The *sources* are the rate of each typical day at that time, and today's latest rate. Each gets the factor
that would best have predicted today's counts. The factors need not add up to 1, since samples may be only a
part of all trips. Times are in seconds from now, and rates in requests a second.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from forematch.matching._steps import STEP_AGES, STEP_SECONDS, STEPS, steps_of
from forematch.matching.history import DAY, Seen
from forematch.matching.spaces import Floats

# Each of these is the time in which a weight falls by a factor of e.
_LATEST_RATE_FADE_SECONDS = 1200.0  # The weight of a request, in today's latest rate.
_JUDGING_FADE_SECONDS = 6 * 3600.0  # That of a step, when the factors are fitted.

_SMOOTHING_SECONDS = 600.0  # A typical day's rate is a mean that reaches this much further either way.
# Today's rate counts half if it rests on this many requests, and on one more for so many seconds ahead.
_DOUBTED_REQUESTS = 2.0
_SECONDS_A_DOUBTED_REQUEST = 300.0
_STEPS_AN_HOUR = round(3600 / STEP_SECONDS)
_LEAST_WATCHED_SECONDS = 60  # A step that has only just begun would otherwise show a huge rate.

# The factors are fitted from two starts, so that a wrong history is dropped soon. Each start is the sum of
# the past days' factors, and today's latest rate has the rest.
_TRUSTING_START = 0.9
_DOUBTING_START = 0.02
_LOG_ODDS_OF_TRUST = 3.0  # Before any request, trust is about twenty times as likely as doubt.
_PRIOR_WORTH_REQUESTS = 30.0  # A start weighs as much as this many of today's requests.
_FITTING_ROUNDS = 48
_LEAST_RATE = 1e-12  # Keeps logarithms and quotients finite.


class Rates(NamedTuple):
    """The forecast of how many requests come, in requests a second."""

    latest: float
    by_period: Floats
    peak: float
    """The rate in the day's busiest hour, as far as any source shows it."""


def forecast_rates(days: list[Seen], today: Seen, counts: Floats, period_edges: Floats) -> Rates:
    """`days` are typical days, and `counts` are today's requests in each step."""
    age_seconds = -today.times.min(initial=0.0)
    running_rates = _running_rates(today, age_seconds)
    latest_rate = running_rates[0]
    if_unchanged = latest_rate * _trusted_shares(today.weights.sum(), period_edges)
    todays_peak = _busiest_rate(counts)
    if not days:
        return Rates(latest_rate, if_unchanged, peak=todays_peak)

    rates_before_step = running_rates[1:]
    watched_seconds = np.zeros(STEPS)  # Hours without one request may be a pause, and are no evidence.
    if counts.any():
        watched_seconds = (age_seconds - STEP_AGES + STEP_SECONDS / 2).clip(0, STEP_SECONDS)
        first_step = int(age_seconds // STEP_SECONDS)
        if first_step < STEPS:
            # Today's first step has no rate before it, so it is credited with half of its own.
            watched_seconds[first_step] = max(watched_seconds[first_step], _LEAST_WATCHED_SECONDS)
            rates_before_step[first_step] = counts[first_step] / watched_seconds[first_step] / 2

    # Each source predicts the past steps, and then the coming periods.
    starts = np.append(-STEP_AGES - STEP_SECONDS / 2, period_edges[:-1])
    ends = np.append(-STEP_AGES + STEP_SECONDS / 2, period_edges[1:])
    typical_rates = [_typical_rates(day, starts, ends) for day in days]
    predictions = np.array([*typical_rates, np.append(rates_before_step, if_unchanged)])
    step_weights = np.exp(-STEP_AGES / _JUDGING_FADE_SECONDS)
    factors = _likeliest_factors(
        predictions[:, :STEPS], counts * step_weights, watched_seconds * step_weights
    )
    by_period = factors @ predictions[:, STEPS:]
    past_counts = [np.bincount(steps_of(day.times - DAY), day.weights).astype(np.float64) for day in days]
    past_peaks = map(_busiest_rate, past_counts)
    return Rates(latest_rate, by_period, peak=max(todays_peak, *past_peaks, *by_period))


def _trusted_shares(requests: float, period_edges: Floats) -> Floats:
    """The share of today's latest rate that each period is given, when it rests on so many requests.

    The first few always seem to come faster than they do, and one rider alone must not call a fleet.
    """
    middles = (period_edges[1:] + period_edges[:-1]) / 2
    return requests / (requests + _DOUBTED_REQUESTS + middles / _SECONDS_A_DOUBTED_REQUEST)


def _busiest_rate(counts: Floats) -> float:
    """The rate in the busiest hour of some steps."""
    return float(np.convolve(counts, np.ones(_STEPS_AN_HOUR)).max()) / (_STEPS_AN_HOUR * STEP_SECONDS)


def _running_rates(today: Seen, age_seconds: float) -> Floats:
    """Today's latest rate as it stands now, and as it stood when each step began.

    It is the requests until then ÷ the time watched until then, with both fading exponentially.
    """
    fade_seconds = _LATEST_RATE_FADE_SECONDS
    seconds_ago = np.append(0, STEP_AGES + STEP_SECONDS / 2)
    watched_seconds = np.maximum(age_seconds - seconds_ago, STEP_SECONDS / 2)
    faded_seconds = fade_seconds * -np.expm1(-watched_seconds / fade_seconds)

    steps = np.minimum(steps_of(today.times), STEPS)
    faded_by_step = np.bincount(steps, today.weights * np.exp(today.times / fade_seconds), STEPS + 1)
    # The weights have faded until now, so the fading since each moment is undone.
    faded_requests = faded_by_step[::-1].cumsum()[::-1] * np.exp(seconds_ago / fade_seconds)
    rates: Floats = faded_requests / faded_seconds
    return rates


def _typical_rates(day: Seen, starts: Floats, ends: Floats) -> Floats:
    """A typical day's rate between each start and end."""
    day_minutes = int(DAY // 60)
    minutes = ((day.times + DAY / 2) // 60).astype(np.int64)
    by_minute = np.bincount(minutes, day.weights, day_minutes + 1)[:day_minutes]
    minute_edges = np.arange(day_minutes + 1) * 60 - DAY / 2
    running_totals = np.append(0, by_minute.cumsum())
    before_start = np.interp(starts - _SMOOTHING_SECONDS, minute_edges, running_totals)
    before_end = np.interp(ends + _SMOOTHING_SECONDS, minute_edges, running_totals)
    rates: Floats = (before_end - before_start) / (ends - starts + 2 * _SMOOTHING_SECONDS)
    return rates


def _likeliest_factors(predictions: Floats, counts: Floats, watched_seconds: Floats) -> Floats:
    """The factors for the rows of predicted rates, today's last, that best explain the counts.

    The counts are taken as Poisson draws. Both starts are fitted at once, one a row, by
    expectation-maximisation, and are then blended by how likely each fit is.
    """
    days = len(predictions) - 1
    priors = np.array([[trust / days] * days + [1 - trust] for trust in (_TRUSTING_START, _DOUBTING_START)])
    requests_predicted = predictions @ watched_seconds
    factors = priors
    for _ in range(_FITTING_ROUNDS):
        rates = factors @ predictions + _LEAST_RATE
        requests_explained = factors * ((counts / rates) @ predictions.T)
        factors = (_PRIOR_WORTH_REQUESTS * priors + requests_explained) / (
            _PRIOR_WORTH_REQUESTS + requests_predicted
        )

    rates = factors @ predictions + _LEAST_RATE
    log_likelihoods = np.log(rates) @ counts - rates @ watched_seconds
    divergences_from_start = (factors - priors - priors * np.log(factors / priors)).sum(axis=1)
    log_posteriors = (
        log_likelihoods - _PRIOR_WORTH_REQUESTS * divergences_from_start + (_LOG_ODDS_OF_TRUST, 0)
    )
    blended: Floats = softmax(log_posteriors) @ factors
    return blended
