"""Deals a pool's requests out to its servers, one request's worth to each.

So a depot sends out as many servers as are needed, each to a neighbourhood of its own, and the rest stay.
The requests that one server gets are its *hand*.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from forematch.matching.spaces import Floats, Ints

_MOST_SERVERS_A_BATCH = 32  # Matching takes cubic time, so a larger pool is dealt in interleaved batches.
_MOST_SERVERS_MATCHED = 10_000  # With more in all the pools, even those batches would be most of a solve.


class _Parts(NamedTuple):
    """The amounts, cut wherever one hand ends and the next begins."""

    amounts: Ints
    """The index of the amount that each part was cut from."""
    hands: Ints
    """Its hand, counted from 0 in each pool."""
    sizes: Floats
    """Its share of that hand."""
    shares: Floats
    """Its share of that amount."""


def deal(
    pools: Ints, sites: Floats, amounts: Floats, homes: Ints, points: Floats
) -> tuple[Ints, Ints, Floats]:
    """Pool `pools[k]` is to serve `amounts[k]` requests at `sites[k]`; listed by pool, neighbours together.

    The server at `points[i]` belongs to pool `homes[i]`, or to none if that is negative.
    Returns a server, a `k` and a share of that amount, for each part.
    """
    servers_by_pool = np.argsort(homes, kind="stable")[np.count_nonzero(homes < 0) :]
    server_counts = np.bincount(homes[servers_by_pool])
    totals = np.bincount(pools, amounts)
    hand_counts = np.ceil(totals).clip(1, server_counts).astype(np.int64)
    parts = _cut_into_hands(pools, amounts * (hand_counts / totals)[pools], hand_counts)

    # A pool's hands are numbered from the same start as its servers.
    pool_starts = _starts(server_counts)
    hands = pool_starts[pools[parts.amounts]] + parts.hands
    sums = [np.bincount(hands, parts.sizes * axis[parts.amounts]) for axis in sites.T]
    hand_centres = np.array(sums, np.float64).T
    server_of_hand = servers_by_pool.copy()
    choose = _choose_by_matching if len(servers_by_pool) <= _MOST_SERVERS_MATCHED else _choose_by_sorting
    for start, server_count, hand_count in zip(
        pool_starts.tolist(), server_counts.tolist(), hand_counts.tolist(), strict=True
    ):
        own_hands = slice(start, start + hand_count)
        own_servers = servers_by_pool[start : start + server_count]
        server_of_hand[own_hands] = own_servers[choose(hand_centres[own_hands], points[own_servers])]
    return server_of_hand[hands], parts.amounts, parts.shares


def _choose_by_matching(hands: Floats, servers: Floats) -> Ints:
    """The row of `servers` for each hand. There are no more hands than servers."""
    chosen = np.empty(len(hands), np.int64)
    batches = min(math.ceil(len(servers) / _MOST_SERVERS_A_BATCH), len(hands))
    for first in range(batches):
        # With squared distances, a server that drives towards its hand gets the same one next time.
        costs = cdist(hands[first::batches], servers[first::batches], "sqeuclidean")
        _, columns = linear_sum_assignment(costs)
        chosen[first::batches] = first + batches * columns
    return chosen


def _choose_by_sorting(hands: Floats, servers: Floats) -> Ints:
    """The same, roughly: the nearest servers go, and keep their places relative to each other."""
    nearest = np.square(servers - hands.mean(axis=0)).sum(axis=1).argsort(kind="stable")[: len(hands)]
    axes = np.argsort(-np.ptp(hands, axis=0), kind="stable")[:2]
    chosen = np.empty(len(hands), np.int64)
    chosen[_in_strips(hands[:, axes])] = nearest[_in_strips(servers[nearest][:, axes])]
    return chosen


def _in_strips(points: Floats) -> Ints:
    """The points' rows in equal strips along their first axis, and within each strip along their last."""
    strips = np.empty(len(points), np.int64)
    strips[points[:, 0].argsort(kind="stable")] = np.arange(len(points)) // math.isqrt(len(points))
    return np.lexsort((points[:, -1], strips))


def _cut_into_hands(pools: Ints, widths: Floats, hand_counts: Ints) -> _Parts:
    """Lay each pool's amounts end to end, and cut at each whole number. `widths` are the amounts in hands."""
    highs = widths.cumsum() - _starts(hand_counts)[pools]
    lows = highs - widths
    first_hands = lows.astype(np.int64).clip(0, hand_counts[pools] - 1)
    last_hands = highs.astype(np.int64).clip(0, hand_counts[pools] - 1)
    part_counts = last_hands - first_hands + 1

    amounts = np.repeat(np.arange(len(pools)), part_counts)
    hands = first_hands[amounts] + np.arange(len(amounts)) - _starts(part_counts)[amounts]
    sizes = np.maximum(np.minimum(highs[amounts], hands + 1) - np.maximum(lows[amounts], hands), 0)
    return _Parts(amounts, hands, sizes, shares=sizes / widths[amounts])


def _starts(lengths: Ints) -> Ints:
    """Where each run begins, if runs of these lengths are laid end to end."""
    starts: Ints = lengths.cumsum() - lengths
    return starts
