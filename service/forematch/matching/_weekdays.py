"""Judges from past requests how well one weekday stands for another, hour by hour.

Monday to Friday start as likely to be alike, and so do the days of the weekend. Their counts of requests, by
part of town, then move those odds either way, by Bayes' rule.
"""

import numpy as np
from scipy.special import expit, logit

from forematch.matching.spaces import Floats, Ints

HOURS = 24
_WEEKDAYS = 7
_SATURDAY = 5

# The chance that two weekdays are alike, before any request has shown it.
_SAME_KIND_CHANCE = 0.4
_OTHER_KIND_CHANCE = 0.003
_LEAST_CHANCE = 1e-6  # Even an unlike day still says where riders come from, if no other does.

# Beyond chance, the count of one part of town varies by these shares of itself.
_DAY_TO_DAY_SPREAD = 0.25  # Between two dates that are alike.
_UNLIKE_SPREAD = 0.6  # And by this much more between weekdays that are not.

_PARTS_AN_AXIS = 3
_MOST_AXES = 2
_MOST_QUANTILE_POINTS = 1000


def count_by_hour_and_part(
    locations: Floats, weights: Floats, day_of_request: Ints, hours: Ints, days: int
) -> Floats:
    """A table of requests by day, hour of the day, and part of town."""
    parts = np.zeros(len(locations), np.int64)
    for axis in locations.T[:_MOST_AXES]:
        some = np.sort(axis[:: len(axis) // _MOST_QUANTILE_POINTS + 1])
        borders = some[np.arange(1, _PARTS_AN_AXIS) * len(some) // _PARTS_AN_AXIS]
        parts = parts * _PARTS_AN_AXIS + np.searchsorted(borders, axis)
    part_count = _PARTS_AN_AXIS**_MOST_AXES
    cells = (day_of_request * HOURS + hours) * part_count + parts
    counts = np.bincount(cells, weights, days * HOURS * part_count)
    return counts.reshape(days, HOURS, part_count).astype(np.float64)


def chances_alike(
    counts: Floats, watched: Floats, weekdays: Ints, present: Ints, row_weight: float
) -> Floats:
    """For each weekday (rows) and hour, the chance that it is like that hour's `present` weekday.

    `counts` are by day, hour and part, `watched` is the share of each day's hours that was recorded, and
    `weekdays` has each day's. A thinned record is noisier, by the `row_weight` of a typical request in it.
    """
    is_weekday = (weekdays == np.arange(_WEEKDAYS)[:, None]).astype(np.float64)
    totals = _with_neighbouring_hours(np.tensordot(is_weekday, counts, 1))
    hours_watched = _with_neighbouring_hours(is_weekday @ watched)[:, :, None]
    dates = (is_weekday @ watched).clip(1)[:, :, None]
    own = (present, np.arange(HOURS))

    # Rates are in requests an hour, and the variances are those of the gap between two weekdays' rates.
    can_compare = (hours_watched > 0) & (hours_watched[own] > 0)
    hours_watched = hours_watched.clip(1e-9)
    rates = totals / hours_watched
    mean_rates = (rates + rates[own]) / 2
    by_chance = row_weight * mean_rates * (1 / hours_watched + 1 / hours_watched[own])
    if_alike = by_chance + (_DAY_TO_DAY_SPREAD * mean_rates) ** 2 * (1 / dates + 1 / dates[own]) + 1e-12
    if_unlike = if_alike + (_UNLIKE_SPREAD * mean_rates) ** 2
    squared_gaps = (rates - rates[own]) ** 2
    log_ratios = (np.log(if_unlike / if_alike) - squared_gaps * (1 / if_alike - 1 / if_unlike)) / 2

    all_weekdays = np.arange(_WEEKDAYS)[:, None]
    is_same_kind = (all_weekdays < _SATURDAY) == (present < _SATURDAY)
    priors = np.where(is_same_kind, _SAME_KIND_CHANCE, _OTHER_KIND_CHANCE)
    chances = expit(logit(priors) + (log_ratios * can_compare).sum(axis=2)).clip(_LEAST_CHANCE)
    return np.where(all_weekdays == present, 1.0, chances)


def _with_neighbouring_hours(by_hour: Floats) -> Floats:
    """Adds to each hour (second axis) the one before and the one after, as one hour alone says little."""
    return by_hour + np.roll(by_hour, 1, axis=1) + np.roll(by_hour, -1, axis=1)
