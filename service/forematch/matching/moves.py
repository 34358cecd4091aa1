"""Tell idle servers where to drive.

The requests that a server is likely to get all pull at it. It moves if they pull one way hard enough to pay
for the driving, and only as far as they do. Setting out strengthens its claim to those requests, so the
advice is steady although nothing is remembered.

All points here are divided by the fleet's speed, so that lengths are seconds of driving. A server's *step* is
the vector by which it should move. The constants were chosen on the days in docs/moves.md.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from forematch.matching._thrift import by_thrift
from forematch.matching._weiszfeld import SHORTEST_MOVE_SECONDS, Costs, best_steps, lengths
from forematch.matching.dealing import deal
from forematch.matching.demand import LATER_SECONDS
from forematch.matching.grid import Grid
from forematch.matching.outlook import Outlook
from forematch.matching.spaces import Floats, Ints

Effort = Literal["low", "normal", "high"]

# The pull that it takes to move a server. One sure and urgent request pulls with 1.
_LEAST_PULLS = {"low": 0.45, "normal": 0.24, "high": 0.1}
_LEAST_SAVING_SECONDS = 8.0
_PULL_SHARE_WITH_ORDERS = 0.45  # Then the cost of an order stands in for the rest of that pull.
# With servers to spare, that pull rises by up to this share of the way to 1, as pickups get short: from the
# second of these usual pickups down to the first.
_MOST_THRIFT_RISE = 0.5
_SHORT_PICKUP_SECONDS = (60.0, 100.0)
_LONGEST_PICKUP_SECONDS = 900.0  # Any longer counts as this, so that a stray request does not sway the mean.
# A request pulls e times less for so much time to spare in reaching it, by thrift.
_SPARE_TIME_FADES_SECONDS = (1200.0, 850.0)
# Its pull also fades by this share for each second until it comes, by thrift.
_FADES_A_SECOND = (1 / 8000, 1 / 2000)
_RECALL_PULL = 0.7  # That of a place after the horizon. It moves a stranded server at any effort.
_SURE_SENDING_PULL = 0.5  # A sure request has a server sent to it once it pulls this hard.
_LEAST_CLAIM_REQUESTS = 2e-3  # The blur gives every pair some flow, and dropping the faintest saves work.

_MOST_MISS_SHARE = 0.8  # How far from its aim a move may end, as a share of its length.

# A group is pooled if its requests are on average so far away that its servers all see them the same way.
_FAR_SECONDS = 240.0
# A tight group, as at a depot, is pooled sooner: once its requests are so many times its own radius away.
_FAR_RADII = 12.0
_FEWEST_SERVERS_FOR_RADIUS = 3
_MOST_POOLS = 256


@dataclass(frozen=True)
class Moves:
    """The idle servers that should move, and where to."""

    servers: Ints
    """Rows of the idle servers, in rising order."""
    places: Ints
    """For each, a row of the demand's places."""


class _Layout(NamedTuple):
    """Where an outlook's idle servers and requests are, in seconds of driving."""

    servers: Floats
    group_of_server: Ints
    groups: Floats
    group_tags: Ints
    sites: Floats
    """The centre of each group of requests."""
    site_spreads: Floats


class _Claims(NamedTuple):
    """Group `groups[k]` should serve `amounts[k]` requests at site `sites[k]`, which pull by `pulls[k]`."""

    groups: Ints
    sites: Ints
    amounts: Floats
    pulls: Floats

    def only(self, chosen: NDArray[np.bool_]) -> "_Claims":
        return _Claims(self.groups[chosen], self.sites[chosen], self.amounts[chosen], self.pulls[chosen])


def advise(
    outlook: Outlook,
    effort: Effort = "normal",
    by_road: Floats | None = None,
    order_cost_seconds: float | None = None,
) -> Moves:
    """The moves for an outlook. `by_road` is as for `Outlook.solve`.

    If each move is an order to a person, `order_cost_seconds` is the waiting that it has to save. There are
    then fewer moves, and each goes further.
    """
    layout = _Layout(
        servers=outlook.supply.idle / outlook.speed,
        group_of_server=outlook.groups,
        groups=outlook.servers.points[: outlook.idle_groups] / outlook.speed,
        group_tags=outlook.servers.tags[: outlook.idle_groups],
        sites=outlook.requests.points / outlook.speed,
        site_spreads=outlook.requests.spreads / outlook.speed,
    )
    claims = _find_claims(outlook, by_road)
    is_sure = outlook.requests.are_sure[claims.sites]
    steps = _steps_towards_forecast(
        layout, claims.only(~is_sure), _costs(outlook, layout, effort, order_cost_seconds)
    )
    for server, site in _sent_to_sure_requests(layout, claims.only(is_sure)).items():
        step = layout.sites[site] - layout.servers[server]
        steps[server] = step if np.linalg.norm(step) > SHORTEST_MOVE_SECONDS else 0.0
    return _end_at_known_places(outlook, layout.servers, steps)


def _sent_to_sure_requests(layout: _Layout, claims: _Claims) -> dict[int, int]:
    """The site of each server that is sent. A site gets as many as it has claims on, the likeliest first.

    Such a request is no matter of chance. Were it shared among many servers, none might be pulled enough.
    """
    claims = claims.only(claims.pulls > _SURE_SENDING_PULL * claims.amounts)
    if not len(claims.sites):
        return {}
    group_sizes = np.bincount(layout.group_of_server)
    members = np.split(np.argsort(layout.group_of_server, kind="stable"), group_sizes.cumsum())
    wanted = np.rint(np.bincount(claims.sites, claims.amounts)).astype(np.int64)
    sent: dict[int, int] = {}
    for claim in np.argsort(-claims.amounts / group_sizes[claims.groups], kind="stable").tolist():
        group = claims.groups[claim]
        site = claims.sites[claim]
        count = min(wanted[site], math.ceil(claims.amounts[claim]), len(members[group]))
        if count:
            seconds = lengths((layout.servers[members[group]] - layout.sites[site]).T)
            chosen, members[group] = np.split(members[group][seconds.argsort(kind="stable")], [count])
            sent |= dict.fromkeys(chosen.tolist(), int(site))
            wanted[site] -= count
    return sent


def _steps_towards_forecast(layout: _Layout, claims: _Claims, costs: Costs) -> Floats:
    group_count = len(layout.groups)
    group_sizes = np.bincount(layout.group_of_server)
    offsets = (layout.sites[claims.sites] - layout.groups[claims.groups]).T
    is_pooled = _groups_to_pool(layout, group_sizes, claims, lengths(offsets))

    # A group that is among its requests takes one step together, with its pulls shared by its servers.
    is_near = ~is_pooled[claims.groups]
    near = claims.only(is_near)
    pulls_a_server = near.pulls / group_sizes[near.groups]
    group_steps = best_steps(
        near.groups,
        offsets[:, is_near],
        layout.site_spreads[near.sites],
        pulls_a_server,
        group_count,
        costs,
    )
    steps = group_steps[layout.group_of_server]
    if is_pooled.any():
        steps += _pooled_steps(layout, claims.only(~is_near), is_pooled, costs)
    return steps


def _costs(outlook: Outlook, layout: _Layout, effort: Effort, order_cost_seconds: float | None) -> Costs:
    if order_cost_seconds is None:
        return Costs(_with_thrift(outlook, layout, _LEAST_PULLS[effort]), _LEAST_SAVING_SECONDS)
    least_pull = _PULL_SHARE_WITH_ORDERS * _LEAST_PULLS[effort]
    return Costs(_with_thrift(outlook, layout, least_pull), order_cost_seconds)


def _with_thrift(outlook: Outlook, layout: _Layout, least_pull: float) -> float:
    """A wait that is short already is not worth much driving to shorten further."""
    stands_for_all = outlook.requests.times == LATER_SECONDS
    if not outlook.thrift or not stands_for_all.any():
        return least_pull
    pickups = cdist(layout.sites[stands_for_all], layout.groups).min(axis=1).clip(max=_LONGEST_PICKUP_SECONDS)
    usual_pickup = np.average(pickups, weights=outlook.requests.masses[stands_for_all])
    rise = outlook.thrift * float(np.interp(usual_pickup, _SHORT_PICKUP_SECONDS, (_MOST_THRIFT_RISE, 0)))
    return least_pull + rise * (1 - least_pull)


def _find_claims(outlook: Outlook, by_road: Floats | None) -> _Claims:
    flow, spare_seconds = outlook.solve(by_road)
    groups, sites = np.nonzero(flow > _LEAST_CLAIM_REQUESTS)
    amounts = flow[groups, sites].astype(np.float64)
    times = outlook.requests.times[sites]
    fade_a_second = by_thrift(outlook.thrift, _FADES_A_SECOND)
    spare_time_fade = by_thrift(outlook.thrift, _SPARE_TIME_FADES_SECONDS)
    fading = spare_seconds[groups, sites] / spare_time_fade + times * fade_a_second
    urgencies = np.where(times < LATER_SECONDS, np.exp(-fading), _RECALL_PULL)
    return _Claims(groups, sites, amounts, pulls=amounts * urgencies)


def _groups_to_pool(
    layout: _Layout, group_sizes: Ints, claims: _Claims, claim_seconds: Floats
) -> NDArray[np.bool_]:
    """Marks the groups whose requests are far away. `claim_seconds` is each claim's drive."""
    seconds_from_centre = lengths((layout.servers - layout.groups[layout.group_of_server]).T)
    radii = np.bincount(layout.group_of_server, seconds_from_centre) / group_sizes
    far_by_radius = np.minimum(_FAR_RADII * radii, _FAR_SECONDS)
    far_seconds = np.where(group_sizes >= _FEWEST_SERVERS_FOR_RADIUS, far_by_radius, _FAR_SECONDS)
    seconds_beyond_far = claims.amounts * (claim_seconds - far_seconds[claims.groups])
    return np.bincount(claims.groups, seconds_beyond_far, len(layout.groups)) > 0


def _pooled_steps(layout: _Layout, claims: _Claims, is_pooled: NDArray[np.bool_], costs: Costs) -> Floats:
    """Each server's step, given the claims of the pooled groups. It is zero for the servers of other groups.

    Servers that see the same pulls would all drive to one spot. So each pool's claims are merged and dealt
    out afresh, which gives each server a neighbourhood of its own.
    """
    pool_of_group = _pools_by_destination(layout, claims, is_pooled)
    site_count = len(layout.sites)
    pairs, pair_of_claim = np.unique(
        pool_of_group[claims.groups] * site_count + claims.sites, return_inverse=True
    )
    pools, sites = np.divmod(pairs, site_count)
    amounts = np.bincount(pair_of_claim, claims.amounts).astype(np.float64)
    pulls = np.bincount(pair_of_claim, claims.pulls).astype(np.float64)

    pool_of_server = pool_of_group[layout.group_of_server]
    servers, dealt, shares = deal(pools, layout.sites[sites], amounts, pool_of_server, layout.servers)
    offsets = (layout.sites[sites[dealt]] - layout.servers[servers]).T
    return best_steps(
        servers,
        offsets,
        layout.site_spreads[sites[dealt]],
        pulls[dealt] * shares,
        len(layout.servers),
        costs,
    )


def _pools_by_destination(layout: _Layout, claims: _Claims, is_pooled: NDArray[np.bool_]) -> Ints:
    """Each group's pool, or -1. Groups share one if their tags are the same and their claims are close."""
    group_count = len(layout.groups)
    site_sums = [
        np.bincount(claims.groups, claims.amounts * axis[claims.sites], group_count)
        for axis in layout.sites.T
    ]
    totals = np.bincount(claims.groups, claims.amounts, group_count)
    centres = np.array(site_sums).T[is_pooled] / totals[is_pooled, None]
    grid = Grid(centres, layout.group_tags[is_pooled])
    pools = np.full(group_count, -1)
    pools[is_pooled] = grid.labels(grid.cells(np.ones(len(centres)), _MOST_POOLS, _FAR_SECONDS))
    return pools


def _end_at_known_places(outlook: Outlook, servers: Floats, steps: Floats) -> Moves:
    """A step may end in a lake, so each move goes to a place near its aim where a rider has been."""
    movers = np.flatnonzero(steps.any(axis=1))
    if not len(movers):
        return Moves(movers, movers)
    # The tree is searched only once, so these options make it quick to build.
    tree = KDTree(outlook.demand.places, leafsize=64, balanced_tree=False, compact_nodes=False)
    misses, places = tree.query((servers + steps)[movers] * outlook.speed)
    is_near_aim = misses < _MOST_MISS_SHARE * lengths(steps[movers].T) * outlook.speed
    return Moves(movers[is_near_aim], places[is_near_aim])
