"""Sets the servers of the next hours against the forecast, to see who should serve which requests.

It is a transport problem in place and time, blurred by entropy. The blur stands for chance: requests will not
come just where they are expected, so a server is likely, not certain, to get one. It also makes the answer
change smoothly with the question, and quick to find by Sinkhorn's scaling. Costs are in seconds of waiting.

A server's place is worth something after the horizon too. So the servers that this problem has no use for
enter a second one, in `_recall`. The constants were chosen on the days in docs/moves.md.
"""

import numpy as np
from scipy.spatial.distance import cdist

from forematch.matching import _recall, _requests
from forematch.matching._groups import Groups, TimedCells, as_groups
from forematch.matching._sinkhorn import Singles, blurred_flow
from forematch.matching._supply import (
    Supply,
    SupplyTags,
    announced_returns,
    busy_count,
    guessed_returns,
    tags_of,
)
from forematch.matching._thrift import by_thrift, thrift_of
from forematch.matching.demand import LATER_SECONDS, Demand
from forematch.matching.grid import Grid
from forematch.matching.spaces import Floats, Ints, Space
from forematch.matching.tags import can_serve, masks_or_zeros, telling_bits

__all__ = ["Groups", "Outlook", "Singles", "Supply", "SupplyTags"]

# Each pair has the value for a fleet that is just large enough, and for one with servers to spare.
_DRIVING_COSTS_A_SECOND = (0.7, 1.0)  # Of driving empty.
_UNSERVED_COSTS_SECONDS = (4200.0, 3000.0)  # Of a request that gets nobody. It limits how far it calls.

_DELAY_COST_A_SECOND = 0.1  # Until a busy server is free, since it may not turn up.
# When servers are short, one with a rare tag should go to the riders who need it, whom no other can serve.
_TAGGED_UNSERVED_FACTOR = 2.0
_BLUR_SECONDS = 12.0  # A pair that costs this much more is e times less likely.
_EARLY_SECONDS = 150.0  # A server should be there this long before the middle of a period.
_LONGEST_DRIVE_SECONDS = 1e9  # Anything longer counts as no route, which keeps costs within float32.

# How finely servers are grouped. The busy ones are vaguer, and get fewer cells.
_IDLE_CELLS_FACTOR = 2
_BUSY_CELLS_DIVISOR = 6
_SAME_GROUP_SECONDS = 60.0  # Idle servers this near each other count as one group.

_CROSSING_SECONDS = 600.0  # Without a speed, the drive from the middle of the area to a typical place in it.


class Outlook:
    """The transport problem between a forecast and a fleet with at least one idle server.

    The first `idle_groups` of `servers` are idle, and `groups` has each idle server's. `requests` are in the
    grid's order. Those whose time is `LATER_SECONDS` stand for all that come until then. `thrift` runs from 0
    for a fleet that is just large enough, to 1 for one with servers to spare.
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
        seconds_away = _requests.seconds_from_demand(self.servers.points, demand, self.speed)
        self.requests = _requests.group_requests(
            demand, request_grid, self.servers, seconds_away, self.speed, cells
        )
        self.thrift = thrift_of(demand, supply, idle.masses, seconds_away[: self.idle_groups])

    def solve(self, by_road: Floats | None = None) -> tuple[Singles, Singles]:
        """How many servers of each idle group should serve each group of requests, and their time to spare.

        `by_road` has the seconds between the two, or NaN where a straight line must do.
        """
        drives = self._driving_seconds(by_road)
        idle_drives = drives[: self.idle_groups]
        due = (self.requests.times - _EARLY_SECONDS).astype(np.float32)
        is_later = self.requests.times == LATER_SECONDS
        soon = np.flatnonzero(~is_later)
        later = np.flatnonzero(is_later)
        flow = np.zeros_like(idle_drives)
        if len(soon):
            flow[:, soon] = self._flow_within_horizon(drives.take(soon, axis=1), due[soon], soon)
        if len(later):
            flow[:, later] = _recall.recalls(
                idle_drives.take(later, axis=1),
                servers=self.servers.masses[: self.idle_groups],
                used=flow.sum(axis=1),
                busy=busy_count(self.supply),
                requests=self.requests.masses[later],
                thrift=self.thrift,
            )
        return flow, np.maximum(due - idle_drives, 0)

    def _flow_within_horizon(self, drives: Singles, due: Singles, columns: Ints) -> Singles:
        """The flow from the idle groups, once the busy ones have taken their part, to those `columns`."""
        delays = self.servers.times[:, None].astype(np.float32)
        lateness = np.maximum(drives + delays - due, 0)
        driving_cost = by_thrift(self.thrift, _DRIVING_COSTS_A_SECOND)
        costs = driving_cost * drives + lateness + _DELAY_COST_A_SECOND * delays
        factors = np.where(self.requests.tags[columns], _TAGGED_UNSERVED_FACTOR, 1).astype(np.float32)
        unserved_costs = by_thrift(self.thrift, _UNSERVED_COSTS_SECONDS) * factors
        requests = self.requests.masses[columns]
        flow = blurred_flow(
            costs, self.servers.masses, requests, unserved_costs=unserved_costs, blur=_BLUR_SECONDS
        )
        return flow[: self.idle_groups]

    def _driving_seconds(self, by_road: Floats | None) -> Singles:
        """From each group of servers (rows) to each of requests. No route, or a lacking tag, is infinite."""
        seconds: Floats = cdist(self.servers.points / self.speed, self.requests.points / self.speed)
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
