"""Turns requests of past days into one typical day, like the day in hand, on the local clock."""

from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from forematch.matching.spaces import Floats, Ints
from forematch.matching.tags import no_masks

DAY = 86_400.0
"""The seconds in a day."""

_QUARTER_SECONDS = 900.0  # Clocks change on the quarter hour.
# The Unix times that `datetime` takes on every platform.
_EARLIEST_TIME = 2 * DAY
_LATEST_TIME = 253_402_000_000.0
_FIRST_WEEKDAY = 3  # 1970 began on a Thursday, and Monday is 0.
_SATURDAY = 5

# What a past day is worth, beside one of the same weekday. Monday to Friday are one kind, the rest another.
_SAME_KIND_WORTH = 0.4
_OTHER_KIND_WORTH = 0.003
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
    days, day_of_request = np.unique(local // DAY, return_inverse=True)
    quarter_of_request = (local % DAY // _QUARTER_SECONDS).astype(np.int64)

    worths = _day_worths(days, local_now)
    has_request = np.zeros(worths.shape, np.bool_)
    has_request[day_of_request, quarter_of_request] = True
    total_worths = np.where(_was_recorded(days, has_request), worths, 0.0).sum(axis=0)
    shares = worths[day_of_request, quarter_of_request] / total_worths[quarter_of_request]
    return replace(seen, times=_within_half_a_day(local - local_now), weights=seen.weights * shares)


def _within_half_a_day(seconds: Floats) -> Floats:
    """The same times of day, moved by whole days to lie nearest to zero."""
    folded: Floats = (seconds + DAY / 2) % DAY - DAY / 2
    return folded


def _day_worths(days: Floats, local_now: float) -> Floats:
    """How well each past day (rows) stands for the present one, at each quarter hour (columns)."""
    quarter_middles = (np.arange(DAY // _QUARTER_SECONDS) + 0.5) * _QUARTER_SECONDS
    # The nearest time at which a quarter hour comes round may be yesterday or tomorrow.
    present_days = (local_now + _within_half_a_day(quarter_middles - local_now)) // DAY
    present_weekdays = (present_days + _FIRST_WEEKDAY) % 7
    past_weekdays = (days[:, None] + _FIRST_WEEKDAY) % 7
    is_same_kind = (past_weekdays < _SATURDAY) == (present_weekdays < _SATURDAY)
    by_kind = np.where(is_same_kind, _SAME_KIND_WORTH, _OTHER_KIND_WORTH)
    by_weekday = np.where(past_weekdays == present_weekdays, 1.0, by_kind)

    age_days = np.abs(days - local_now // DAY)
    halvings = np.minimum((age_days - age_days.min()) / _HALF_LIFE_DAYS, _MOST_HALVINGS)
    worths: Floats = by_weekday * 0.5 ** halvings[:, None]
    return worths


def _was_recorded(days: Floats, has_request: NDArray[np.bool_]) -> NDArray[np.bool_]:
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
