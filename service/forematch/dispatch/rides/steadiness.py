"""Decides which moves are worth an *order* to a driver, and sees from positions who follows them.

Moves are worked out afresh each minute, and a person cannot follow advice that changes that often. So an
order stands until its server arrives, unless the moves clearly point elsewhere. Lengths here are seconds of
driving, and every array has a row for each idle server.
"""

from typing import NamedTuple

import numpy as np

from forematch.matching.blocks import Flags
from forematch.matching.spaces import Floats

SHORTEST_ORDER_SECONDS = 90.0
LEAST_COSINE = 0.3
MOST_DOUBTS = 2
NEVER_STOPPED_SECONDS = 180.0
MOST_IGNORED = 3
ARRIVED_SECONDS = 20.0
LEAST_PROGRESS_SHARE = 0.15  # Of the way that a server could have driven. Traffic and detours take the rest.
FORGIVEN_A_MINUTE = 1 / 20


class Changes(NamedTuple):
    """What to tell the servers."""

    are_sent: Flags  # To the place that the moves give.
    are_stopped: Flags
    doubts: Floats  # For the orders that stand, how many looks in a row have not borne them out.


def count_ignored(
    ignored: Floats, seconds_before: Floats, seconds_now: Floats, elapsed_seconds: Floats
) -> Floats:
    """How many looks have found each server not following, given how far it was from its goal and now is.

    Those are NaN for a server with no order. Its count fades, so that it is tried again in the end.
    """
    expected = LEAST_PROGRESS_SHARE * np.minimum(elapsed_seconds, seconds_before)
    has_followed = (seconds_before - seconds_now >= expected) | (seconds_now <= ARRIVED_SECONDS)
    faded = np.maximum(ignored - FORGIVEN_A_MINUTE * elapsed_seconds / 60, 0)
    counts: Floats = np.where(np.isnan(seconds_now), faded, np.where(has_followed, 0, np.ceil(ignored) + 1))
    return counts


def are_not_counted_on(ignored: Floats) -> Flags:
    return ignored > MOST_IGNORED - 1


def decide(to_goals: Floats, to_advised: Floats, doubts: Floats, are_given_up: Flags) -> Changes:
    """The first two are the vectors to each server's goal and to the place that the moves give, or NaN."""
    goal_seconds = np.linalg.norm(to_goals, axis=1)
    advised_seconds = np.linalg.norm(to_advised, axis=1)
    has_order = ~np.isnan(goal_seconds)
    is_under_way = (goal_seconds > ARRIVED_SECONDS) & ~are_given_up
    is_worth_an_order = advised_seconds >= SHORTEST_ORDER_SECONDS

    agreement = np.einsum("ij,ij->i", to_goals, to_advised)
    is_borne_out = agreement >= LEAST_COSINE * goal_seconds * advised_seconds
    doubts = np.where(is_under_way & ~is_borne_out, doubts + 1, 0)
    is_outdated = (doubts >= MOST_DOUBTS) & (goal_seconds > NEVER_STOPPED_SECONDS)
    stands = is_under_way & ~is_outdated

    are_sent = is_worth_an_order & ~stands
    return Changes(are_sent, are_stopped=has_order & ~stands & ~are_sent, doubts=np.where(stands, doubts, 0))
