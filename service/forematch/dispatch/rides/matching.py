"""The strategy that matches a round's rides together: as many as can be served, at the least net cost.

The riders of a *crowd*, as at a stadium, all want the same servers, and it hardly matters which gets which.
That is the slowest case for a matching. So only a crowd's first riders are matched with everyone else, and
the others then take the best servers that are left, in turn, from one search.
"""

import asyncio
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import KDTree

from forematch.dispatch.assign.joint import propose_matches
from forematch.dispatch.assign.joint_by_distance import match_by_distance
from forematch.dispatch.assign.loop import Attempt
from forematch.dispatch.ranking.by_distance import points_of, rank, scores_in, surcharges
from forematch.dispatch.ranking.pool import Ranked, pool_of
from forematch.dispatch.views.view import View
from forematch.matching.spaces import Floats, Ints
from forematch.store.proposals import Proposal
from forematch.store.requests import Filter, Request

MOST_SOLVES = 2  # A ride that keeps losing its server has the next round.
CROWD_RADIUS_SECONDS = 60.0
MATCHED_OF_A_CROWD = 48
SPARE_SERVERS = 32  # A crowd's search goes this much deeper, for the riders who exclude some.
RIDERS_A_STEP = 100  # Other calls are answered between steps.

_NO_MATCH = Ranked([], [])


def _crowds_of_one_kind(points: Floats, radius: float) -> list[Ints]:
    """Each is all that lie within `radius` of its first, and are in no earlier one."""
    tree = KDTree(points)
    neighbours, _ = tree.query(points, [MATCHED_OF_A_CROWD + 1], distance_upper_bound=radius)
    is_left = np.ones(len(points), np.bool_)
    crowds = []
    for first in np.flatnonzero(neighbours[:, 0] < np.inf).tolist():
        if is_left[first]:
            near = np.array(tree.query_ball_point(points[first], radius, return_sorted=True))
            crowds.append(near[is_left[near]])
            is_left[near] = False
    return crowds


def _backs_of_crowds(view: View, requests: Sequence[Request]) -> list[list[int]]:
    """For each crowd, the indices of its riders behind the first, in order."""
    by_kind: defaultdict[Filter, list[int]] = defaultdict(list)
    for index, request in enumerate(requests):
        by_kind[request.filter.kind].append(index)
    radius = view.by_speed.distance_in(CROWD_RADIUS_SECONDS)
    backs = []
    for indices in by_kind.values():
        if len(indices) > MATCHED_OF_A_CROWD:
            points = points_of(view, [requests[index] for index in indices])
            for crowd in _crowds_of_one_kind(points, radius):
                backs.append([indices[member] for member in crowd[MATCHED_OF_A_CROWD:].tolist()])
    return [back for back in backs if back]


async def _serve_in_turn(view: View, riders: Sequence[Request], taken: set[int]) -> list[Ranked]:
    """Each rider of one crowd gets its best server that is not `taken`, which then is."""
    left_out = np.zeros(view.fleet.count, np.bool_)
    left_out[list(taken)] = True
    loosest = riders[0]._replace(
        max_distance=max(rider.max_distance for rider in riders),
        max_eta=max(rider.max_eta for rider in riders) + 2 * CROWD_RADIUS_SECONDS,
        filter=riders[0].filter.kind,
    )
    (nearest,) = rank(view, [loosest], len(riders) + SPARE_SERVERS, left_out)
    pool = pool_of(view, np.array(nearest.servers, np.int64)).in_turn()
    if not len(pool.servers):
        return [_NO_MATCH] * len(riders)

    extras = surcharges(view, pool)
    penalties = np.zeros(len(pool.servers))
    matches = []
    for first in range(0, len(riders), RIDERS_A_STEP):
        for scores in scores_in(view, riders[first : first + RIDERS_A_STEP], pool):
            column = int((scores + penalties).argmin())
            if scores[column] + penalties[column] == math.inf:
                matches.append(_NO_MATCH)
                continue
            penalties[column] = math.inf
            server = int(pool.servers[column])
            taken.add(server)
            matches.append(Ranked([server], [float(scores[column] - extras[column])]))
        await asyncio.sleep(0)
    return matches


async def match_round(view: View, requests: Sequence[Request], credit_seconds: Floats) -> list[Ranked]:
    """Each request's match by straight line. The requests are in order of their credits, the most first."""
    backs = _backs_of_crowds(view, requests)
    at_the_back = {index for back in backs for index in back}
    front = [index for index in range(len(requests)) if index not in at_the_back]
    credits = view.by_speed.distance_in(credit_seconds[front])
    matched = await match_by_distance(view, [requests[index] for index in front], credits)

    matches = dict(zip(front, matched, strict=True))
    taken = {server for match in matched for server in match.servers}
    for back in backs:
        served = await _serve_in_turn(view, [requests[index] for index in back], taken)
        matches.update(zip(back, served, strict=True))
    return [matches[index] for index in range(len(requests))]


class RoundMatching:
    """Proposes to each ride its server in a round's matching, and leaves the rest undecided."""

    ends_by_speed = False

    def __init__(self, credit_seconds: Mapping[str, float]) -> None:
        self._credit_seconds = credit_seconds  # By the rides' ids.

    def most_attempts(self, requests: int) -> int:
        return MOST_SOLVES

    async def propose(self, attempt: Attempt) -> list[Proposal | None]:
        credit_seconds = np.array([self._credit_seconds[request.id] for request in attempt.requests])
        matches = await match_round(attempt.view, attempt.requests, credit_seconds)
        return await propose_matches(attempt, matches, credit_seconds)
