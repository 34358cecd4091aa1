"""Sets the servers of the next hours against the forecast, to see who should serve which requests.

It is a transport problem in place and time, blurred by entropy. The blur stands for chance: requests will not
come just where they are expected, so a server is likely, not certain, to get one. It also makes the answer
change smoothly with the question, and quick to find by Sinkhorn's scaling. Costs are in seconds of waiting.
The constants were chosen on the days in docs/moves.md.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from forematch.matching._sinkhorn import blurred_flow
from forematch.matching.demand import EDGES, MIDDLES, Demand
from forematch.matching.grid import Cells, Grid
from forematch.matching.spaces import Floats, Ints, Space

_DRIVING_COST_A_SECOND = 0.45  # Of driving empty.
_DELAY_COST_A_SECOND = 0.05  # Until a busy server is free, since it may not turn up.
_UNSERVED_COST_SECONDS = 3000.0  # Of a request that gets nobody. This limits how far a server is called.
_BLUR_SECONDS = 30.0  # A pair that costs this much more is e times less likely.
_EARLY_SECONDS = 240.0  # A server should be there this long before the middle of a period.
_LONGEST_DRIVE_SECONDS = 1e6  # Stands for a drive with no route, as costs must be finite.

_DEMAND_MARGIN = 1.05  # A factor for the forecast, since too few servers cost more than too many.
_MOST_BUSY_SHARE = 0.95  # The share of the servers that requests may take up.
# A server is within reach of demand once it is so few seconds from one of so many centres of demand.
_WITHIN_REACH_SECONDS = 300.0
_DEMAND_CENTRES = 32

# How finely servers and requests are grouped. What lies further ahead is vaguer, and gets fewer cells.
_IDLE_CELLS_FACTOR = 2
_BUSY_CELLS_DIVISOR = 6
_PERIOD_CELLS_DIVISOR = 1.6  # Each period has this many times fewer cells than the one before.
_SAME_GROUP_SECONDS = 60.0  # Idle servers this near each other count as one group.
_DELAY_EDGES_SECONDS = (0, 150, 300, 600, 1000, 1500, 2200, 3000, 5400)  # Between groups of busy servers.

# How the ends of jobs are guessed, when their servers have not said.
_LATEST_RELEASES = 256
_UNSEEN_ENDS = 3  # A few known ends say little, so they share the servers with this many that lie nowhere.
_SHORTEST_JOB_SECONDS = 60.0
_JOB_LENGTH_SHAPE = 2  # Of the gamma distribution that jobs' lengths are taken to have.
_JOB_START_STEPS = 36  # The jobs that are yet to begin are spread over this many moments.

_CROSSING_SECONDS = 600.0  # Without a speed, the drive from the middle of the area to a typical place in it.

Singles = NDArray[np.float32]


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


@dataclass(frozen=True)
class Groups:
    """Servers or requests, merged into groups: where each is, in how many seconds, and how many it holds."""

    points: Floats
    times: Floats
    masses: Floats


class _TimedCells(NamedTuple):
    """Cells that become groups: they share a time, and a factor for their masses."""

    cells: Cells
    seconds: float
    factor: float = 1.0


def _as_groups(parts: list[_TimedCells]) -> Groups:
    return Groups(
        points=np.concatenate([part.cells.centres for part in parts]),
        times=np.concatenate([np.full(len(part.cells.masses), part.seconds) for part in parts]),
        masses=np.concatenate([part.factor * part.cells.masses for part in parts]),
    )


class Outlook:
    """The transport problem between a forecast and a fleet with at least one idle server.

    The first `idle_groups` of `servers` are idle, and `groups` has each idle server's. `requests` are in the
    grid's order.
    """

    def __init__(self, space: Space, speed: float, demand: Demand, supply: Supply, cells: int) -> None:
        """`speed` is 0 if it is unknown. `cells` sets the problem's size."""
        self.space = space
        self.demand = demand
        self.supply = supply
        self.speed = speed or _guess_speed(demand.places, supply.idle)

        grid = Grid(supply.idle)
        finest = _SAME_GROUP_SECONDS * self.speed
        idle = grid.cells(np.ones(len(supply.idle)), _IDLE_CELLS_FACTOR * cells, finest)
        self.groups: Ints = grid.labels(idle)
        self.idle_groups = len(idle.masses)
        announced = _announced_returns(supply, cells // _BUSY_CELLS_DIVISOR)
        guessed = _guessed_returns(demand, supply, cells // _BUSY_CELLS_DIVISOR)
        self.servers = _as_groups([_TimedCells(idle, seconds=0.0), *announced, *guessed])
        self.requests = self._group_requests(cells)

    def _group_requests(self, cells: int) -> Groups:
        """Each period keeps only as many requests as there are servers that could be in reach by its end.

        With more requests than servers, each server would find enough where it stands, however badly they
        are spread.
        """
        seconds_until_in_reach = self._seconds_until_in_reach()
        periods = []
        servers_taken = 0.0
        for period, expected in enumerate(self.demand.expected):
            total = expected.sum()
            if total <= 1e-9:
                continue
            servers_in_reach = self.servers.masses[seconds_until_in_reach < EDGES[period + 1]].sum()
            servers_left = _MOST_BUSY_SHARE * servers_in_reach - servers_taken
            kept = max(min(_DEMAND_MARGIN * total, servers_left), 1e-6)
            period_cells = self.demand.grid.cells(expected, int(cells / _PERIOD_CELLS_DIVISOR**period))
            periods.append(_TimedCells(period_cells, MIDDLES[period], factor=kept / total))
            servers_taken += kept
        groups = _as_groups(periods)
        order = np.argsort(np.concatenate([part.cells.starts for part in periods]), kind="stable")
        return Groups(groups.points[order], groups.times[order], groups.masses[order])

    def _seconds_until_in_reach(self) -> Floats:
        """For each group of servers, how soon it could be free and within reach of demand."""
        centres = self.demand.grid.cells(self.demand.expected.sum(axis=0), _DEMAND_CENTRES).centres
        seconds_away = self.space.distances(self.servers.points, centres).min(axis=1) / self.speed
        seconds: Floats = self.servers.times + np.maximum(seconds_away - _WITHIN_REACH_SECONDS, 0)
        return seconds

    def solve(self, by_road: Floats | None = None) -> tuple[Singles, Singles]:
        """How many servers of each idle group should serve each group of requests, and their time to spare.

        `by_road` has the seconds between the two, or NaN where a straight line must do.
        """
        drives = self._driving_seconds(by_road)
        delays = self.servers.times[:, None].astype(np.float32)
        due = (self.requests.times - _EARLY_SECONDS).astype(np.float32)
        lateness = np.maximum(drives + delays - due, 0)
        costs = _DRIVING_COST_A_SECOND * drives + lateness + _DELAY_COST_A_SECOND * delays
        flow = blurred_flow(
            costs,
            self.servers.masses,
            self.requests.masses,
            unserved_cost=_UNSERVED_COST_SECONDS,
            blur=_BLUR_SECONDS,
        )
        spare_seconds = np.maximum(due - drives[: self.idle_groups], 0)
        return flow[: self.idle_groups], spare_seconds

    def _driving_seconds(self, by_road: Floats | None) -> Singles:
        """From each group of servers (rows) to each group of requests."""
        seconds = self.space.distances(self.servers.points, self.requests.points) / self.speed
        if by_road is not None:
            has_route = np.isfinite(by_road)
            straight_total = seconds[: self.idle_groups][has_route].sum()
            if straight_total:
                # A pair with no road time takes as much longer than its straight line as the others do.
                seconds *= by_road[has_route].sum() / straight_total
            np.copyto(seconds[: self.idle_groups], by_road, where=~np.isnan(by_road))
        return np.minimum(seconds, _LONGEST_DRIVE_SECONDS).astype(np.float32)


def _guess_speed(places: Floats, idle: Floats) -> float:
    """A speed that suits the size of the area, so that its units do not matter."""
    middle = np.median(places, axis=0)
    radius = max(float(np.median(np.linalg.norm(points - middle, axis=1))) for points in (places, idle))
    return radius / _CROSSING_SECONDS or 1.0


def _announced_returns(supply: Supply, cells: int) -> list[_TimedCells]:
    """The busy servers that have said when and where they will be free."""
    if not len(supply.ends):
        return []
    grid = Grid(supply.ends)
    returns = []
    for earliest, latest in pairwise(_DELAY_EDGES_SECONDS):
        is_due = (supply.delays >= earliest) & (supply.delays < latest)
        if is_due.any():
            due_cells = grid.cells(np.where(is_due, 1.0, 0.0), cells)
            returns.append(_TimedCells(due_cells, supply.delays[is_due].mean()))
    return returns


def _guessed_returns(demand: Demand, supply: Supply, cells: int) -> list[_TimedCells]:
    """The servers of other jobs, begun or not. These should end where the latest do."""
    ends = np.concatenate([supply.ends, supply.released[-_LATEST_RELEASES:]])
    if not len(ends):
        return []
    usual_ends = Grid(ends).cells(np.full(len(ends), 1 / (len(ends) + _UNSEEN_ENDS)), cells)
    times = (MIDDLES[:-1] + MIDDLES[1:]) / 2
    counts = _jobs_ending_between_periods(demand, supply)
    return [_TimedCells(usual_ends, time, factor=count) for time, count in zip(times, counts, strict=True)]


def _jobs_ending_between_periods(demand: Demand, supply: Supply) -> Floats:
    """How many jobs with no announced end should end by the middle of each period, from the second on.

    Each job is counted once, in the first of those periods by which it has ended.
    """
    busy = len(supply.ends) + supply.silent
    mean_job_seconds = max(_SHORTEST_JOB_SECONDS, busy / max(demand.rate, 1e-9))  # By Little's law.

    step_edges = np.linspace(0, EDGES[-1], _JOB_START_STEPS + 1)
    requests_by_period_edge = np.append(0, _DEMAND_MARGIN * demand.expected.sum(axis=1).cumsum())
    requests_in_step = np.diff(np.interp(step_edges, EDGES, requests_by_period_edge))
    # The silent servers' jobs are taken to begin now, and the forecast's in the middles of their steps.
    starts = np.append(0, (step_edges[1:] + step_edges[:-1]) / 2)
    jobs_started = np.append(supply.silent, requests_in_step)

    elapsed_seconds = np.maximum(MIDDLES[1:, None] - starts, 0)
    shares_ended = gammainc(_JOB_LENGTH_SHAPE, _JOB_LENGTH_SHAPE * elapsed_seconds / mean_job_seconds)
    counts: Floats = np.diff(shares_ended @ jobs_started, prepend=0)
    return counts
