"""Says which servers are available: those that a request with no limits could be given now.

`eligible.wait` in lua/lib/eligible.lua has the same rule, by which the script checks every proposal.
"""

import math
from typing import NamedTuple

import numpy as np

from forematch.matching.blocks import Flags
from forematch.matching.spaces import Floats
from forematch.store.log import Rows, are_free, are_returning
from forematch.store.records import LONGEST_OVERDUE_MS
from forematch.store.state import Config

FREE_NOW = -math.inf
NOT_IN_SIGHT = math.nan  # It is off duty, has a next job, or has not said when its job ends.


def free_times(rows: Rows) -> Floats:
    """When each server should be free to set off: a time on the session's clock, or one of the above."""
    if_busy = np.where(are_returning(rows), rows["standing"], NOT_IN_SIGHT)
    return np.where(are_free(rows), FREE_NOW, if_busy)


class Availability(NamedTuple):
    """A session's rule as it stands at one moment. Times are milliseconds on the session's clock."""

    clock_ms: float
    lookahead_ms: float  # 0 if no busy server may be given a next job.
    max_age_ms: float  # 0 if no server goes stale.

    @classmethod
    def of(cls, config: Config, clock_ms: float) -> "Availability":
        return cls(clock_ms, config.lookahead, config.max_age)

    def are_fresh(self, seen_at: Floats) -> Flags:
        """Whether servers that last reported at these times have done so lately enough."""
        oldest = self.clock_ms - self.max_age_ms if self.max_age_ms else -math.inf
        return seen_at >= oldest

    def waits(self, free_at: Floats, seen_at: Floats) -> Floats:
        """The seconds until each server can set off, or infinity for one that is not available.

        `free_at` comes from `free_times`. A job that is overdue is expected to take as long again.
        """
        waits = np.where(free_at == FREE_NOW, 0.0, np.inf)
        if self.lookahead_ms:
            left_ms = free_at - self.clock_ms
            most_overdue_ms = min(self.lookahead_ms, LONGEST_OVERDUE_MS)
            ends_soon = (left_ms <= self.lookahead_ms) & (-left_ms <= most_overdue_ms)
            waits[ends_soon] = np.abs(left_ms[ends_soon]) / 1000
        if self.max_age_ms:
            waits[~self.are_fresh(seen_at)] = np.inf
        return waits

    def waits_of_rows(self, rows: Rows) -> Floats:
        return self.waits(free_times(rows), rows["seen"])
