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
    hand_centres = np.array([np.bincount(hands, parts.sizes * axis[parts.amounts]) for axis in sites.T]).T
    server_of_hand = servers_by_pool.copy()
    for start, server_count, hand_count in zip(
        pool_starts.tolist(), server_counts.tolist(), hand_counts.tolist(), strict=True
    ):
        batches = min(math.ceil(server_count / _MOST_SERVERS_A_BATCH), hand_count)
        for first in range(start, start + batches):
            batch_hands = slice(first, start + hand_count, batches)
            batch_servers = servers_by_pool[first : start + server_count : batches]
            # With squared distances, a server that drives towards its hand gets the same one next time.
            costs = cdist(hand_centres[batch_hands], points[batch_servers], "sqeuclidean")
            _, chosen = linear_sum_assignment(costs)
            server_of_hand[batch_hands] = batch_servers[chosen]
    return server_of_hand[hands], parts.amounts, parts.shares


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
