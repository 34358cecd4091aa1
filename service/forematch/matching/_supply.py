"""The servers of the next hours: those that are idle, and when and where the others should come free."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from forematch.matching._groups import TimedCells, cells_by_delay
from forematch.matching.demand import EDGES, MIDDLES, Demand
from forematch.matching.grid import Grid
from forematch.matching.spaces import Floats, Ints

DEMAND_MARGIN = 1.05
"""A factor for the forecast, since too few servers cost more than too many."""

# How the ends of jobs are guessed, when their servers have not said.
_LATEST_RELEASES = 256
_UNSEEN_ENDS = 3  # A few known ends say little, so they share the servers with this many that lie nowhere.
_SHORTEST_JOB_SECONDS = 60.0
_JOB_LENGTH_SHAPE = 2  # Of the gamma distribution that jobs' lengths are taken to have.
_JOB_START_STEPS = 36  # The jobs that are yet to begin are spread over this many moments.


class SupplyTags(NamedTuple):
    """The mask of the server at each point of a supply."""

    idle: Ints
    ends: Ints
    released: Ints


@dataclass(frozen=True)
class Supply:
    """The servers that are on duty."""

    idle: Floats
    ends: Floats
    """Where the busy servers that have said so will be free."""
    delays: Floats
    """In how many seconds."""
    silent: int
    """How many other servers are busy."""
    released: Floats
    """Where jobs have ended, the latest last."""
    tags: SupplyTags | None = None
    """None if no server has any."""


def busy_count(supply: Supply) -> int:
    return len(supply.ends) + supply.silent


def tags_of(supply: Supply) -> SupplyTags:
    points = (supply.idle, supply.ends, supply.released)
    return supply.tags or SupplyTags(*(np.zeros(len(some), np.int64) for some in points))


def announced_returns(supply: Supply, tags: SupplyTags, cells: int) -> list[TimedCells]:
    """The busy servers that have said when and where they will be free."""
    if not len(supply.ends):
        return []
    return cells_by_delay(Grid(supply.ends, tags.ends), supply.delays, cells)


def guessed_returns(demand: Demand, supply: Supply, tags: SupplyTags, cells: int) -> list[TimedCells]:
    """The servers of other jobs, begun or not. These should end where the latest do."""
    ends = np.concatenate([supply.ends, supply.released[-_LATEST_RELEASES:]])
    if not len(ends):
        return []
    grid = Grid(ends, np.concatenate([tags.ends, tags.released[-_LATEST_RELEASES:]]))
    usual_ends = grid.cells(np.full(len(ends), 1 / (len(ends) + _UNSEEN_ENDS)), cells)
    times = (MIDDLES[:-1] + MIDDLES[1:]) / 2
    counts = _jobs_ending_between_periods(demand, supply)
    return [TimedCells(usual_ends, time, count) for time, count in zip(times, counts, strict=True)]


def _jobs_ending_between_periods(demand: Demand, supply: Supply) -> Floats:
    """How many jobs with no announced end should end by the middle of each period, from the second on.

    Each job is counted once, in the first of those periods by which it has ended.
    """
    busy = busy_count(supply)
    mean_job_seconds = max(_SHORTEST_JOB_SECONDS, busy / max(demand.rate, 1e-9))  # By Little's law.

    step_edges = np.linspace(0, EDGES[-1], _JOB_START_STEPS + 1)
    requests_by_period_edge = np.append(0, DEMAND_MARGIN * demand.expected.sum(axis=1).cumsum())
    requests_in_step = np.diff(np.interp(step_edges, EDGES, requests_by_period_edge))
    # The silent servers' jobs are taken to begin now, and the forecast's in the middles of their steps.
    starts = np.append(0, (step_edges[1:] + step_edges[:-1]) / 2)
    jobs_started = np.append(supply.silent, requests_in_step)

    elapsed_seconds = np.maximum(MIDDLES[1:, None] - starts, 0)
    shares_ended = gammainc(_JOB_LENGTH_SHAPE, _JOB_LENGTH_SHAPE * elapsed_seconds / mean_job_seconds)
    counts: Floats = np.diff(shares_ended @ jobs_started, prepend=0)
    return counts
