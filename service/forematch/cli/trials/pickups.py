"""Summarises pickup distances."""

import math
import statistics
from collections.abc import Sequence
from typing import TypedDict


class Pickups(TypedDict):
    """How far servers drove to their requests: in all, on average and at the 95th percentile."""

    total_distance: float
    mean_pickup: float
    p95_pickup: float


def summarise(distances: Sequence[float]) -> Pickups:
    """The percentile is interpolated, as in a session's report."""
    total = math.fsum(distances)
    p95 = statistics.quantiles(distances, n=20, method="inclusive")[-1] if len(distances) > 1 else total
    return {"total_distance": total, "mean_pickup": total / len(distances), "p95_pickup": p95}


def saving(distance: float, greedy: float) -> float | None:
    """The fraction of `greedy`'s distance that was saved; negative if it was exceeded."""
    return 1 - distance / greedy if greedy else 0.0 if not distance else None
