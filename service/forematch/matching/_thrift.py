"""Says how sparing of driving the moves should be.

A fleet with servers to spare has short waits already, and moves could only buy a few seconds with much
driving. So the price of driving rises with the servers that even the day's busiest hour would leave idle. It
goes by that hour and not by the present one, since driving buys the most when its price is the same all day.
"""

import numpy as np

from forematch.matching._supply import Supply, busy_count
from forematch.matching.demand import LATEST_SECONDS, Demand
from forematch.matching.spaces import Floats

# Thrift begins, and is complete, at so many servers at hand for each that the busiest hour needs.
_AT_HAND_RATIOS = (1.7, 2.2)
_AT_HAND_SECONDS = 450.0  # An idle server that is further from demand is not one to spare.
_STEADYING_JOBS = 10  # Added to both sides of a ratio of counts, so that a quiet hour does not sway it.


def thrift_of(demand: Demand, supply: Supply, idle_counts: Floats, seconds_away: Floats) -> float:
    """From 0 to 1. `idle_counts` and `seconds_away` are each idle group's size and its drive to demand."""
    if not demand.peak_rate:
        return 0.0
    busy = busy_count(supply)
    job_seconds = LATEST_SECONDS * (busy + _STEADYING_JOBS) / (demand.latest_requests + _STEADYING_JOBS)
    busy_at_peak = demand.peak_rate * job_seconds  # Both steps are by Little's law.
    at_hand = busy + idle_counts[seconds_away <= _AT_HAND_SECONDS].sum()
    # Until some jobs have been seen, nothing shows how long one holds its server.
    sureness = min(1.0, (busy + len(supply.released)) / _STEADYING_JOBS)
    return sureness * float(np.interp(at_hand / busy_at_peak, _AT_HAND_RATIOS, (0, 1)))


def by_thrift(thrift: float, values: tuple[float, float]) -> float:
    """The value between that for no thrift and that for complete thrift."""
    return values[0] + thrift * (values[1] - values[0])
