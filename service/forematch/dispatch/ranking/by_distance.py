"""Ranks a view's servers for requests, by straight line.

A server's *score* is its distance plus its price. One that has a job to finish adds the distance that it
could have driven meanwhile. The least score is the best, and a tie goes to the longest idle.
"""

from collections.abc import Sequence

import numpy as np

from forematch.dispatch.ranking import eligibility
from forematch.dispatch.ranking.pool import (
    Candidate,
    Pool,
    Ranked,
    available,
    candidates_of,
    pool_of,
    soon_free,
)
from forematch.dispatch.views.view import View
from forematch.matching.blocks import Allowed, Flags
from forematch.matching.spaces import Floats, Ints
from forematch.store.records import coordinates
from forematch.store.requests import Request, Shortlist

# A listed server that has since moved this many times as far away as the farthest on its list is passed over.
MOST_DRIFT = 2.0
_SPARE_METRES = 1e-6  # For rounding, which keeps even equal lat/lon points a little apart.


def points_of(view: View, requests: Sequence[Request]) -> Floats:
    embed = view.fleet.search.space.embed_one
    return np.array([embed(coordinates(request.location)) for request in requests])


def distances_to(view: View, requests: Sequence[Request], pool: Pool) -> Floats:
    """From each request (row) to each server of a pool."""
    return view.fleet.search.space.distances(points_of(view, requests), pool.points)


def surcharges(view: View, pool: Pool) -> Floats:
    """What each server's score has besides its distance."""
    return pool.prices + view.by_speed.distance_in(pool.waits)


def _scores(view: View, requests: Sequence[Request], pool: Pool, distances: Floats) -> Floats:
    eligible = eligibility.are_eligible(view, requests, pool, distances)
    return np.where(eligible, distances + surcharges(view, pool), np.inf)


def scores_in(view: View, requests: Sequence[Request], pool: Pool) -> Floats:
    """Each request's (row's) score for each server of a pool, which is infinite if it may not have it."""
    return _scores(view, requests, pool, distances_to(view, requests, pool))


def _scan(view: View, requests: Sequence[Request], count: int, pool: Pool) -> list[Ranked]:
    """Rank by looking at every server of a pool."""
    all_distances = distances_to(view, requests, pool)
    found = []
    for distances, scores in zip(all_distances, _scores(view, requests, pool, all_distances), strict=True):
        ceiling = np.partition(scores, count - 1)[count - 1] if count < len(scores) else np.inf
        (columns,) = ((scores <= ceiling) & (scores < np.inf)).nonzero()
        order = np.lexsort((pool.servers[columns], pool.turns[columns], scores[columns]))
        best = columns[order[:count]]
        found.append(Ranked(pool.servers[best].tolist(), distances[best].tolist()))
    return found


def _leaving_out(test: Allowed | None, left_out: Flags | None) -> Allowed | None:
    if left_out is None:
        return test
    are_kept = np.append(~left_out, True)  # The last stands for all servers that have joined since.
    if test is None:
        return lambda servers: are_kept.take(servers, mode="clip")
    return lambda servers: are_kept.take(servers, mode="clip") & test(servers)


def _pool_leaving_out(view: View, servers: Ints, left_out: Flags | None) -> Pool:
    is_kept = _leaving_out(None, left_out)
    return pool_of(view, servers[is_kept(servers)] if is_kept else servers)


def _without_excluded(view: View, request: Request, ranked: Ranked, count: int) -> Ranked:
    (excluded,) = eligibility.excluded_indices(view, [request], np.array(ranked.servers, np.int64))
    kept = sorted(set(range(len(ranked.servers))).difference(excluded))[:count]
    return Ranked([ranked.servers[index] for index in kept], [ranked.distances[index] for index in kept])


def _search(view: View, requests: Sequence[Request], count: int, left_out: Flags | None) -> list[Ranked]:
    """Rank the free servers for requests of one kind. It goes deep enough to make up for their exclusions."""
    reach = eligibility.reach(view, requests)
    test = _leaving_out(eligibility.filter_test(view, requests[0].filter), left_out)
    depth = count + max([len(request.filter.excluded) for request in requests])
    found = view.fleet.search.rank(
        points_of(view, requests), depth, None if reach is None else reach[:, 0], test
    )
    ranked = list(map(Ranked._make, found))
    if depth == count:
        return ranked
    return [_without_excluded(view, *each, count) for each in zip(requests, ranked, strict=True)]


def rank(view: View, requests: Sequence[Request], count: int, left_out: Flags | None = None) -> list[Ranked]:
    """Each request's best `count` eligible servers, or all there are, but for those marked `left_out`."""
    found = [Ranked([], [])] * len(requests)
    searched: list[int] = []
    for kind, indices in eligibility.by_kind(view, requests).items():
        alike = [requests[index] for index in indices]
        if kind.named:
            pool = _pool_leaving_out(view, view.fleet.with_id(kind.named), left_out)
            ranked = _scan(view, alike, count, pool)
        else:
            ranked = _search(view, alike, count, left_out)
            searched += indices
        for index, own in zip(indices, ranked, strict=True):
            found[index] = own

    # The search holds only free servers. The best of those are scanned again, together with the busy ones.
    if searched and view.fleet.looks_ahead and len(busy := soon_free(view)):
        best_free = np.array(
            list({server for index in searched for server in found[index].servers}), np.int64
        )
        pool = _pool_leaving_out(view, np.concatenate([busy, best_free]), left_out)
        ranked = _scan(view, [requests[index] for index in searched], count, pool)
        for index, own in zip(searched, ranked, strict=True):
            found[index] = own
    return found


def best_for(view: View, request: Request, count: int) -> list[Candidate]:
    (ranked,) = rank(view, [request], count)
    return candidates_of(view, ranked)


def nearest_to(view: View, request: Request, count: int) -> list[Candidate]:
    """`best_for`, as if there were no prices."""
    if not view.config.guided:
        return best_for(view, request, count)
    pool = pool_of(view, eligibility.let_through(view, request.filter.kind, available(view)))
    (ranked,) = _scan(view, [request], count, pool._replace(prices=np.zeros(len(pool.servers))))
    return [candidate._replace(price=0.0) for candidate in candidates_of(view, ranked)]


def shortlist_of(view: View, ranked: Ranked) -> Shortlist:
    """The same servers as the script knows them. It passes over one that has moved far beyond them all."""
    spare = _SPARE_METRES if view.fleet.search.space.geographic else 0.0
    return Shortlist(view.fleet.slots_of(ranked.servers), MOST_DRIFT * max(ranked.distances) + spare)
