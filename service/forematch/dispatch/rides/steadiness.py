"""Decides which moves are worth an *order* to a driver, and sees from positions who follows them.

Moves are worked out afresh each minute, and a person cannot follow advice that changes that often. So an
order stands until its server arrives, unless the moves clearly point elsewhere. And each order has a *cost*,
the waiting that it must save, which rises while drivers get more orders than their riders are worth.

Lengths here are seconds of driving, and every array has a row for each server.
"""

import math
from typing import NamedTuple

import numpy as np

from forematch.matching.blocks import Flags
from forematch.matching.spaces import Floats

# The constants in this file were chosen on the real days in docs/moves.md.
ARRIVED_SECONDS = 20.0
SHORTEST_ORDER_SECONDS = 60.0
LEAST_COSINE = 0.3  # A move bears an order out if their directions are within some 70 degrees.
MOST_DOUBTS = 4  # An order ends once so many looks in a row have not borne it out.
NEVER_STOPPED_SECONDS = 400.0  # An order with less than this to go is finished regardless.

LEAST_PROGRESS_SHARE = 0.15  # Of the way that a server could have driven. Traffic and detours take the rest.
MOST_IGNORED = 3  # Looks in a row, after which a server is not counted on.
FORGIVEN_AFTER_SECONDS = 1200.0  # For each of those looks.

ORDERS_A_RIDER = {"low": 0.25, "normal": 0.46, "high": 0.9}
FIRST_COST_SECONDS = 60.0
COST_RANGE_SECONDS = (20.0, 300.0)  # At its highest, a server that is stranded far away is still called back.
FEWEST_SERVERS_FOR_COST = 20  # A smaller fleet's cost moves no faster than that of one of this size.


class Changes(NamedTuple):
    """What to tell the servers."""

    are_sent: Flags  # To the place that the moves give.
    are_stopped: Flags
    doubts: Floats  # For the orders that stand, how many looks in a row have not borne them out.


def count_ignored(
    ignored: Floats, seconds_before: Floats, seconds_now: Floats, elapsed_seconds: float
) -> Floats:
    """How many looks have found each server not following, given how far it was from its goal and now is.

    Those are NaN for a server with no order. Its count fades, so that it is tried again in the end.
    """
    expected = LEAST_PROGRESS_SHARE * np.minimum(elapsed_seconds, seconds_before)
    has_followed = (seconds_before - seconds_now >= expected) | (seconds_now <= ARRIVED_SECONDS)
    if_ordered = np.where(has_followed, 0, np.ceil(ignored) + 1)
    if_not_ordered = np.maximum(ignored - elapsed_seconds / FORGIVEN_AFTER_SECONDS, 0)
    return np.where(np.isnan(seconds_now), if_not_ordered, if_ordered)


def are_immovable(ignored: Floats) -> Flags:
    return ignored > MOST_IGNORED - 1


def next_cost_seconds(cost_seconds: float, effort: str, orders: int, riders: int, servers: int) -> float:
    """The cost after so many orders and riders. An order too many for each server makes it e times more."""
    excess = (orders - ORDERS_A_RIDER[effort] * riders) / max(servers, FEWEST_SERVERS_FOR_COST)
    lowest, highest = COST_RANGE_SECONDS
    return min(max(cost_seconds * math.exp(min(excess, 1.0)), lowest), highest)


def decide(to_goals: Floats, to_advised: Floats, doubts: Floats, are_given_up: Flags) -> Changes:
    """The first two are the vectors to each server's goal and to the place that the moves give, or NaN."""
    goal_seconds = np.linalg.norm(to_goals, axis=1)
    advised_seconds = np.linalg.norm(to_advised, axis=1)
    is_under_way = (goal_seconds > ARRIVED_SECONDS) & ~are_given_up

    agreement = np.einsum("ij,ij->i", to_goals, to_advised)
    is_borne_out = agreement >= LEAST_COSINE * goal_seconds * advised_seconds
    doubts = np.where(is_borne_out, 0, doubts + 1)
    is_outdated = (doubts >= MOST_DOUBTS) & (goal_seconds > NEVER_STOPPED_SECONDS)
    stands = is_under_way & ~is_outdated

    are_sent = (advised_seconds >= SHORTEST_ORDER_SECONDS) & ~stands
    are_stopped = ~np.isnan(goal_seconds) & ~stands & ~are_sent
    return Changes(are_sent, are_stopped, doubts=np.where(stands, doubts, 0))
