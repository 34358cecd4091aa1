"""Sets the servers of the next hours against the forecast, to see who should serve which requests.

It is a transport problem in place and time, blurred by entropy. The blur stands for chance: requests will not
come just where they are expected, so a server is likely, not certain, to get one. It also makes the answer
change smoothly with the question, and quick to find by Sinkhorn's scaling. Costs are in seconds of waiting.

A server's place is worth something after the horizon too. So the servers that this problem has no use for
enter a second one, in `_recall`. The constants were chosen on the days in docs/moves.md.
"""

import numpy as np

from forematch.matching import _recall
from forematch.matching._groups import Groups, TimedCells, as_groups, cells_by_delay
from forematch.matching._sinkhorn import Singles, blurred_flow
from forematch.matching._supply import (
    DEMAND_MARGIN,
    Supply,
    SupplyTags,
    announced_returns,
    guessed_returns,
    tags_of,
)
from forematch.matching.demand import EDGES, LATER_SECONDS, MIDDLES, Demand
from forematch.matching.grid import Cells, Grid
from forematch.matching.spaces import Floats, Ints, Space
from forematch.matching.tags import can_serve, masks_or_zeros, telling_bits

__all__ = ["Groups", "Outlook", "Singles", "Supply", "SupplyTags"]

_DRIVING_COST_A_SECOND = 0.45  # Of driving empty.
_DELAY_COST_A_SECOND = 0.05  # Until a busy server is free, since it may not turn up.
_UNSERVED_COST_SECONDS = 3000.0  # Of a request that gets nobody. This limits how far a server is called.
_BLUR_SECONDS = 30.0  # A pair that costs this much more is e times less likely.
_EARLY_SECONDS = 240.0  # A server should be there this long before the middle of a period.
_LONGEST_DRIVE_SECONDS = 1e9  # Anything longer counts as no route, which keeps costs within float32.

_MOST_BUSY_SHARE = 0.95  # The share of the servers that requests may take up.
_LEAST_REQUESTS = 1e-6
# A server is within reach of demand once it is so few seconds from one of so many centres of demand.
_WITHIN_REACH_SECONDS = 300.0
_DEMAND_CENTRES = 32

# How finely servers and requests are grouped. What lies further ahead is vaguer, and gets fewer cells.
_IDLE_CELLS_FACTOR = 2
_BUSY_CELLS_DIVISOR = 6
_SURE_CELLS_DIVISOR = 4
_LATER_CELLS_DIVISOR = 4
_PERIOD_CELLS_DIVISOR = 1.6  # Each period has this many times fewer cells than the one before.
_SAME_GROUP_SECONDS = 60.0  # Idle servers this near each other count as one group.

_CROSSING_SECONDS = 600.0  # Without a speed, the drive from the middle of the area to a typical place in it.


class Outlook:
    """The transport problem between a forecast and a fleet with at least one idle server.

    The first `idle_groups` of `servers` are idle, and `groups` has each idle server's. `requests` are in the
    grid's order. Those whose time is `LATER_SECONDS` stand for all that come until then.
    """

    def __init__(self, space: Space, speed: float, demand: Demand, supply: Supply, cells: int) -> None:
        """`speed` is 0 if it is unknown. `cells` sets the problem's size."""
        self.space = space
        self.demand = demand
        self.supply = supply
        self.speed = speed or _guess_speed(demand.places, supply.idle)

        request_tags = masks_or_zeros(demand.tags, len(demand.places))
        bits = telling_bits(np.concatenate(tags_of(supply)), request_tags)
        server_tags = SupplyTags(*(masks & bits for masks in tags_of(supply)))

        grid = Grid(supply.idle, server_tags.idle)
        finest = _SAME_GROUP_SECONDS * self.speed
        idle = grid.cells(np.ones(len(supply.idle)), _IDLE_CELLS_FACTOR * cells, finest)
        self.groups: Ints = grid.labels(idle)
        self.idle_groups = len(idle.masses)
        announced = announced_returns(supply, server_tags, cells // _BUSY_CELLS_DIVISOR)
        guessed = guessed_returns(demand, supply, server_tags, cells // _BUSY_CELLS_DIVISOR)
        self.servers = as_groups([TimedCells(idle, seconds=0.0), *announced, *guessed])
        request_grid = Grid(demand.places, request_tags & bits) if bits else demand.grid
        self.requests = self._group_requests(request_grid, cells)

    def _group_requests(self, grid: Grid, cells: int) -> Groups:
        demand = self.demand
        parts = cells_by_delay(grid, demand.sure_delays, cells // _SURE_CELLS_DIVISOR)
        within_horizon = demand.expected.sum(axis=0)
        if within_horizon.any():
            parts += self._forecast_requests(grid, grid.cells(within_horizon, _DEMAND_CENTRES), cells)
        until_later = within_horizon if demand.later is None else within_horizon + demand.later
        parts.append(TimedCells(grid.cells(until_later, cells // _LATER_CELLS_DIVISOR), LATER_SECONDS))

        groups = as_groups(parts)
        order = np.argsort(np.concatenate([part.cells.starts for part in parts]), kind="stable")
        return Groups(groups.points[order], groups.times[order], groups.masses[order], groups.tags[order])

    def _forecast_requests(self, grid: Grid, centres: Cells, cells: int) -> list[TimedCells]:
        """Each period keeps only as many requests as there are servers that could be in reach by its end.

        With more requests than servers, each server would find enough where it stands, however badly they
        are spread. That holds for the requests of each mask, as well as for all together.
        """
        seconds_until_in_reach = self._seconds_until_in_reach(centres.centres)
        kinds = np.unique(centres.tags)
        able = can_serve(self.servers.tags, kinds)
        taken = np.zeros(len(kinds))
        periods = []
        for period, expected in enumerate(self.demand.expected):
            if expected.sum() < _LEAST_REQUESTS:
                continue
            period_cells = grid.cells(expected, int(cells / _PERIOD_CELLS_DIVISOR**period))
            kind_of_cell = np.searchsorted(kinds, period_cells.tags)
            totals = np.bincount(kind_of_cell, period_cells.masses, len(kinds)).clip(_LEAST_REQUESTS)

            usable = _MOST_BUSY_SHARE * self.servers.masses * (seconds_until_in_reach < EDGES[period + 1])
            kept = np.minimum(DEMAND_MARGIN * totals, usable @ able - taken).clip(_LEAST_REQUESTS)
            servers_left = max(usable.sum() - taken.sum(), _LEAST_REQUESTS)
            kept *= min(1.0, servers_left / kept.sum())
            periods.append(TimedCells(period_cells, MIDDLES[period], (kept / totals)[kind_of_cell]))
            taken += kept
        return periods

    def _seconds_until_in_reach(self, centres: Floats) -> Floats:
        """For each group of servers, how soon it could be free and within reach of demand."""
        seconds_away = self.space.distances(self.servers.points, centres).min(axis=1) / self.speed
        seconds: Floats = self.servers.times + np.maximum(seconds_away - _WITHIN_REACH_SECONDS, 0)
        return seconds

    def solve(self, by_road: Floats | None = None) -> tuple[Singles, Singles]:
        """How many servers of each idle group should serve each group of requests, and their time to spare.

        `by_road` has the seconds between the two, or NaN where a straight line must do.
        """
        drives = self._driving_seconds(by_road)
        idle_drives = drives[: self.idle_groups]
        due = (self.requests.times - _EARLY_SECONDS).astype(np.float32)
        is_later = self.requests.times == LATER_SECONDS
        flow = np.zeros_like(idle_drives)
        if not is_later.all():
            soon = ~is_later
            flow[:, soon] = self._flow_within_horizon(drives[:, soon], due[soon], self.requests.masses[soon])
        if is_later.any():
            flow[:, is_later] = _recall.recalls(
                idle_drives[:, is_later],
                servers=self.servers.masses[: self.idle_groups],
                used=flow.sum(axis=1),
                busy=len(self.supply.ends) + self.supply.silent,
                requests=self.requests.masses[is_later],
            )
        return flow, np.maximum(due - idle_drives, 0)

    def _flow_within_horizon(self, drives: Singles, due: Singles, requests: Floats) -> Singles:
        """The flow from the idle groups, once the busy ones have taken their part."""
        delays = self.servers.times[:, None].astype(np.float32)
        lateness = np.maximum(drives + delays - due, 0)
        costs = _DRIVING_COST_A_SECOND * drives + lateness + _DELAY_COST_A_SECOND * delays
        flow = blurred_flow(
            costs, self.servers.masses, requests, unserved_cost=_UNSERVED_COST_SECONDS, blur=_BLUR_SECONDS
        )
        return flow[: self.idle_groups]

    def _driving_seconds(self, by_road: Floats | None) -> Singles:
        """From each group of servers (rows) to each of requests. No route, or a lacking tag, is infinite."""
        seconds = self.space.distances(self.servers.points, self.requests.points) / self.speed
        if by_road is not None:
            has_route = np.isfinite(by_road)
            straight_total = seconds[: self.idle_groups][has_route].sum()
            if straight_total:
                # A pair with no road time takes as much longer than its straight line as the others do.
                seconds *= by_road[has_route].sum() / straight_total
            np.copyto(seconds[: self.idle_groups], by_road, where=~np.isnan(by_road))
        seconds[seconds > _LONGEST_DRIVE_SECONDS] = np.inf
        if self.requests.tags.any():
            seconds[~can_serve(self.servers.tags, self.requests.tags)] = np.inf
        return seconds.astype(np.float32)


def _guess_speed(places: Floats, idle: Floats) -> float:
    """A speed that suits the size of the area, so that its units do not matter."""
    middle = np.median(places, axis=0)
    radius = max(float(np.median(np.linalg.norm(points - middle, axis=1))) for points in (places, idle))
    return radius / _CROSSING_SECONDS or 1.0
