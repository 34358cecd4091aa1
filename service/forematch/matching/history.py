"""Turns requests of past days into one typical day, like the day in hand, on the local clock."""

from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from forematch.matching import _weekdays
from forematch.matching.spaces import Floats, Ints
from forematch.matching.tags import no_masks

DAY = 86_400.0
"""The seconds in a day."""

_QUARTER_SECONDS = 900.0  # Clocks change on the quarter hour.
# The Unix times that `datetime` takes on every platform.
_EARLIEST_TIME = 2 * DAY
_LATEST_TIME = 253_402_000_000.0
_FIRST_WEEKDAY = 3  # 1970 began on a Thursday, and Monday is 0.
_QUARTERS_AN_HOUR = 4
_QUARTERS = 96

# A day with no requests is evidence that nobody came, unless a whole week has none: then nobody was watching.
_LONGEST_GAP_DAYS = 7
_HALF_LIFE_DAYS = 21.0
_MOST_HALVINGS = 20  # However old a day is, it still counts at an hour for which there is no other.


@dataclass(frozen=True)
class Seen:
    """Requests that were made. Each row stands for `weights[i]` of them, at a time in Unix seconds."""

    locations: Floats
    times: Floats
    weights: Floats
    tags: Ints = field(default_factory=no_masks)
    """The mask that each needed, or empty if that is not known."""

    def __len__(self) -> int:
        return len(self.times)

    def only(self, rows: NDArray[np.bool_ | np.int64]) -> Self:
        tags = self.tags[rows] if len(self.tags) else self.tags
        return type(self)(self.locations[rows], self.times[rows], self.weights[rows], tags)

    def thinned(self, limit: int) -> Self:
        """At most `limit` rows, evenly through time, that weigh as much as all did."""
        if len(self) <= limit:
            return self
        by_time = np.argsort(self.times, kind="stable")
        kept = self.only(by_time[np.arange(limit) * len(self) // limit])
        weights = kept.weights * (self.weights.sum() / kept.weights.sum())
        return replace(kept, weights=weights)


def local_times(times: Floats, zone: tzinfo) -> Floats:
    """Seconds since 1970 began, as the zone's wall clocks count them."""
    midnights, day_of_time = np.unique(times // DAY * DAY, return_inverse=True)
    opening_offsets = _utc_offsets(midnights, zone)
    closing_offsets = _utc_offsets(midnights + DAY, zone)
    offsets = opening_offsets[day_of_time]
    # Looking an offset up is slow, so only the days on which the clocks change are looked at more closely.
    on_changing_day = (opening_offsets != closing_offsets)[day_of_time]
    quarter_starts = times[on_changing_day] // _QUARTER_SECONDS * _QUARTER_SECONDS
    offsets[on_changing_day] = _utc_offsets(quarter_starts, zone)
    local: Floats = times + offsets
    return local


def _utc_offsets(times: Floats, zone: tzinfo) -> Floats:
    return np.array([_utc_offset(time, zone) for time in times.tolist()])


@lru_cache(maxsize=8192)
def _utc_offset(time: float, zone: tzinfo) -> float:
    offset = datetime.fromtimestamp(min(max(time, _EARLIEST_TIME), _LATEST_TIME), zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def typical_day(seen: Seen, now: float, zone: tzinfo) -> Seen:
    """The same requests, of which there must be one, folded onto the 24 hours around now.

    Their times become seconds from now. Their weights make each quarter hour a weighted mean of the days.
    """
    local = local_times(seen.times, zone)
    local_now = local_times(np.array([now]), zone)[0]
    quarters = np.floor(local / _QUARTER_SECONDS).astype(np.int64)
    dates, quarter_of_request = np.divmod(quarters, _QUARTERS)
    days = _days_watched(np.unique(dates))
    day_of_request = np.searchsorted(days, dates)

    has_request = np.zeros((len(days), _QUARTERS), np.bool_)
    has_request[day_of_request, quarter_of_request] = True
    was_recorded = _was_recorded(days, has_request)
    worths = _worths_by_age(days, local_now)[:, None] * was_recorded
    if len(days) > 1:
        hours = quarter_of_request // _QUARTERS_AN_HOUR
        counts = _weekdays.count_by_hour_and_part(
            seen.locations, seen.weights, day_of_request, hours, len(days)
        )
        worths *= _worths_by_weekday(days, counts, was_recorded, local_now, seen.weights.mean())
    shares = worths[day_of_request, quarter_of_request] / worths.sum(axis=0)[quarter_of_request]
    return replace(seen, times=_within_half_a_day(local - local_now), weights=seen.weights * shares)


def _days_watched(days_with_requests: Ints) -> Ints:
    """Those days, and the ones in the short gaps between them, in order."""
    gaps = np.diff(days_with_requests, append=days_with_requests[-1] + 1)
    lengths = np.where(gaps <= _LONGEST_GAP_DAYS, gaps, 1)
    offsets = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
    days: Ints = np.repeat(days_with_requests, lengths) + offsets
    return days


def _within_half_a_day(seconds: Floats) -> Floats:
    """The same times of day, moved by whole days to lie nearest to zero."""
    folded: Floats = (seconds + DAY / 2) % DAY - DAY / 2
    return folded


def _worths_by_age(days: Ints, local_now: float) -> Floats:
    age_days = np.abs(days - local_now // DAY)
    worths: Floats = 0.5 ** np.minimum((age_days - age_days.min()) / _HALF_LIFE_DAYS, _MOST_HALVINGS)
    return worths


def _worths_by_weekday(
    days: Ints, counts: Floats, was_recorded: NDArray[np.bool_], local_now: float, row_weight: float
) -> Floats:
    """How well each past day (rows) stands for the present one, at each quarter hour (columns)."""
    hour_middles = (np.arange(_weekdays.HOURS) + 0.5) * _QUARTERS_AN_HOUR * _QUARTER_SECONDS
    # The nearest time at which an hour comes round may be yesterday or tomorrow.
    present_days = ((local_now + _within_half_a_day(hour_middles - local_now)) // DAY).astype(np.int64)
    weekdays = _weekday(days)
    watched = was_recorded.reshape(len(days), _weekdays.HOURS, _QUARTERS_AN_HOUR).mean(axis=2)
    chances = _weekdays.chances_alike(counts, watched, weekdays, _weekday(present_days), row_weight)
    return np.repeat(chances[weekdays], _QUARTERS_AN_HOUR, axis=1)


def _weekday(days: Ints) -> Ints:
    return (days + _FIRST_WEEKDAY) % 7


def _was_recorded(days: Ints, has_request: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """By day and quarter hour, whether a request would have been seen if it had come.

    A run of days says nothing of the hours before its first request, or after its last.
    """
    is_adjacent = np.diff(days) <= 1
    follows_a_day = np.append(False, is_adjacent)
    precedes_a_day = np.append(is_adjacent, False)
    since_first_request = np.maximum.accumulate(has_request, axis=1)
    until_last_request = np.maximum.accumulate(has_request[:, ::-1], axis=1)[:, ::-1]
    has_begun = since_first_request | follows_a_day[:, None]
    has_not_ended = until_last_request | precedes_a_day[:, None]
    was_recorded: NDArray[np.bool_] = has_begun & has_not_ended
    return was_recorded
