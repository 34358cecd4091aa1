"""Chooses and groups the requests that an outlook plans for: sure ones, forecast ones, and later ones."""

import numpy as np
from scipy.spatial.distance import cdist

from forematch.matching._groups import Groups, TimedCells, as_groups, cells_by_delay
from forematch.matching._supply import DEMAND_MARGIN
from forematch.matching.demand import EDGES, LATER_SECONDS, MIDDLES, Demand
from forematch.matching.grid import Grid
from forematch.matching.spaces import Floats
from forematch.matching.tags import can_serve

_MOST_BUSY_SHARE = 0.9  # The share of the servers that requests may take up.
_MOST_SURE_SHARE = 0.5  # Of those, the most that are kept back for sure requests, which may be out of reach.
_LEAST_REQUESTS = 1e-6
# A server is within reach of demand once it is so few seconds from one of so many centres of demand.
_WITHIN_REACH_SECONDS = 300.0
_DEMAND_CENTRES = 32

# A neighbourhood that expects n requests in the first periods plans for this many times the root of n more.
_SAFETY_DEVIATIONS = 1.0
_SAFETY_PERIODS = 2
_NEIGHBOURHOOD_SECONDS = 300.0
_NEIGHBOURHOOD_CELLS = 128
_FEWEST_NEARBY_REQUESTS = 0.3  # Added to each n, so that a place with next to none is not made much of.

# What lies further ahead is vaguer, and gets fewer cells.
_PERIOD_CELLS_DIVISOR = 1.6  # Each period has this many times fewer than the one before.
_SURE_CELLS_DIVISOR = 4
_LATER_CELLS_DIVISOR = 4


def seconds_from_demand(points: Floats, demand: Demand, speed: float) -> Floats:
    """The drive from each point to the nearest centre of demand. It is infinite if none is forecast."""
    centres = demand.grid.cells(demand.expected.sum(axis=0), _DEMAND_CENTRES).centres
    seconds: Floats = cdist(points, centres).min(axis=1, initial=np.inf) / speed
    return seconds


def group_requests(
    demand: Demand, grid: Grid, servers: Groups, seconds_away: Floats, speed: float, cells: int
) -> Groups:
    """In the order of `grid`, which has the demand's places. `seconds_away` is each server's from demand."""
    sure = cells_by_delay(grid, demand.sure_delays, cells // _SURE_CELLS_DIVISOR)
    parts = [part._replace(are_sure=True) for part in sure]
    within_horizon = demand.expected.sum(axis=0)
    if within_horizon.any():
        expected = demand.expected * _safety_factors(demand, speed)
        seconds_until_in_reach = servers.times + np.maximum(seconds_away - _WITHIN_REACH_SECONDS, 0)
        parts += _periods(expected, grid, servers, seconds_until_in_reach, demand.sure_delays, cells)
    until_later = within_horizon if demand.later is None else within_horizon + demand.later
    parts.append(TimedCells(grid.cells(until_later, cells // _LATER_CELLS_DIVISOR), LATER_SECONDS))

    groups = as_groups(parts)
    order = np.argsort(np.concatenate([part.cells.starts for part in parts]), kind="stable")
    return Groups(*(column[order] for column in vars(groups).values()))


def _safety_factors(demand: Demand, speed: float) -> Floats:
    """A factor for each place's requests, like a shop's safety stock.

    Counts vary by their root. So a quiet neighbourhood needs more servers for each request than a busy one,
    where chance evens out. Factors are relative to that of the whole town, were it one neighbourhood.
    """
    soon = demand.expected[:_SAFETY_PERIODS].sum(axis=0) + 1e-12  # Every place must fall in a cell.
    cells = demand.grid.cells(soon, _NEIGHBOURHOOD_CELLS)
    centres = cells.centres / (_NEIGHBOURHOOD_SECONDS * speed)
    nearby_requests = np.exp(-cdist(centres, centres, "sqeuclidean").clip(max=100) / 2) @ cells.masses
    factors: Floats = _with_safety(nearby_requests) / _with_safety(soon.sum())
    return factors[demand.grid.labels(cells)]


def _with_safety(requests: Floats) -> Floats:
    factors: Floats = 1 + _SAFETY_DEVIATIONS / np.sqrt(requests + _FEWEST_NEARBY_REQUESTS)
    return factors


def _periods(
    expected: Floats,
    grid: Grid,
    servers: Groups,
    seconds_until_in_reach: Floats,
    sure_delays: Floats,
    cells: int,
) -> list[TimedCells]:
    """Each period keeps only as many requests as there are servers that could be in reach by its end.

    With more requests than servers, each server would find enough where it stands, however badly they are
    spread. That holds for the requests of each mask, as well as for all together.
    """
    periods = [grid.cells(row, int(cells / _PERIOD_CELLS_DIVISOR**k)) for k, row in enumerate(expected)]
    kinds = np.unique(np.concatenate([period.tags for period in periods]))
    able = can_serve(servers.tags, kinds)
    taken = np.zeros(len(kinds))
    parts = []
    for period, middle, end in zip(periods, MIDDLES, EDGES[1:], strict=True):
        kind_of_cell = np.searchsorted(kinds, period.tags)
        totals = np.maximum(np.bincount(kind_of_cell, period.masses, len(kinds)), _LEAST_REQUESTS)
        usable = _MOST_BUSY_SHARE * servers.masses * (seconds_until_in_reach < end)
        kept = np.minimum(DEMAND_MARGIN * totals, usable @ able - taken).clip(_LEAST_REQUESTS)
        for_sure = min(np.count_nonzero(sure_delays < end), _MOST_SURE_SHARE * usable.sum())
        servers_left = max(usable.sum() - for_sure - taken.sum(), _LEAST_REQUESTS)
        kept *= min(1.0, servers_left / kept.sum())
        parts.append(TimedCells(period, middle, (kept / totals)[kind_of_cell]))
        taken += kept
    return parts
