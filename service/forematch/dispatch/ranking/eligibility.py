"""Says which servers are eligible for a request: available, within its reach, and let through by its filter.

lua/lib/eligible.lua has the same rule, by which the script checks every proposal. A new kind of filter goes
into both, and tests/store/test_eligibility.py holds the one to the other.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import numpy as np

from forematch.dispatch.ranking.pool import Pool
from forematch.dispatch.travel.interface import Eta
from forematch.dispatch.views.view import View
from forematch.matching.blocks import Allowed, Flags
from forematch.matching.spaces import Floats, Ints
from forematch.store.records import form_of
from forematch.store.requests import Filter, Request

# What rounding may add to a distance. The script allows twice this, so it never refuses what a view allows.
_RELATIVE_ERROR = 1e-14
_ERROR_METRES = 1e-8


def by_kind(view: View, requests: Sequence[Request]) -> dict[Filter, list[int]]:
    """The indices of the requests with each kind of filter. A request of the wrong form is left out."""
    indices = defaultdict(list)
    for index, request in enumerate(requests):
        if form_of(request.location) == view.form:
            indices[request.filter.kind].append(index)
    return indices


def filter_test(view: View, kind: Filter) -> Allowed | None:
    """The test of which servers a kind of filter lets through, or None if it lets all through.

    A kind leaves out the exclusions, which differ from request to request. The test also rules out stale
    servers, so that it is all that the search needs: that holds every free server, however long silent.
    """
    fleet = view.fleet
    tests: list[Allowed] = []
    if view.config.max_age:
        availability = view.availability
        tests.append(lambda servers: availability.are_fresh(fleet.seen_at.take(servers)))
    if kind.tags:
        satisfying = fleet.tag_sets.satisfying(kind.tags)
        tests.append(lambda servers: satisfying.take(fleet.tag_set_numbers.take(servers)))
    if kind.named:
        tests.append(lambda servers: fleet.id_hashes.take(servers) == hash(kind.named))
    if not tests:
        return None
    return lambda servers: reduce(np.logical_and, (test(servers) for test in tests))


def let_through(view: View, kind: Filter, servers: Ints) -> Ints:
    """Those of the servers that pass `filter_test`."""
    test = filter_test(view, kind)
    return servers[test(servers)] if test else servers


def excluded_indices(view: View, requests: Sequence[Request], servers: Ints) -> list[list[int]]:
    """For each request, the indices in `servers` of those that it excludes."""
    ids = {server_id for request in requests for server_id in request.filter.excluded}
    indices = view.fleet.indices_of(ids, servers) if ids else {}
    return [
        [index for server_id in request.filter.excluded for index in indices.get(server_id, ())]
        for request in requests
    ]


def max_distance(view: View, request: Request) -> float:
    """The request's own, or else its session's."""
    return view.config.reach if request.max_distance == math.inf else request.max_distance


def _max_eta_by_speed(view: View, request: Request) -> float:
    """A limit that is by road is no radius, and is left to `is_in_time`."""
    return math.inf if view.config.by_road and not request.by_speed else request.max_eta


def has_reach(view: View, request: Request) -> bool:
    """Whether a server can be too far from the request, in a straight line."""
    return max_distance(view, request) < math.inf or _max_eta_by_speed(view, request) < math.inf


def reach(view: View, requests: Sequence[Request], waits: Floats | float = 0.0) -> Floats | None:
    """How far each request (row) may be from servers with these waits. None if all may be anywhere."""
    if not any(has_reach(view, request) for request in requests):
        return None
    farthest = np.array([[max_distance(view, request)] for request in requests])
    if view.by_speed.has_etas:
        seconds_to_drive = np.array([[_max_eta_by_speed(view, request)] for request in requests]) - waits
        farthest = np.minimum(farthest, view.by_speed.distance_in(seconds_to_drive))
    error = _ERROR_METRES if view.fleet.search.space.geographic else 0.0
    rounded: Floats = farthest * (1 + _RELATIVE_ERROR) + error
    return rounded


def is_in_time(request: Request, eta: Eta) -> bool:
    """Whether an ETA meets the request's `max_eta`. A server from which no road leads meets none."""
    if request.max_eta == math.inf:
        return True
    return eta.seconds <= request.max_eta and eta.fallback != "no_route"


def are_eligible(view: View, requests: Sequence[Request], pool: Pool, distances: Floats) -> Flags:
    """Whether each request (row) may have each server of a pool, given the distances between them."""
    farthest = reach(view, requests, pool.waits)
    eligible = np.ones(distances.shape, np.bool_) if farthest is None else distances <= farthest
    for kind, rows in by_kind(view, requests).items():
        if test := filter_test(view, kind):
            eligible[rows] &= test(pool.servers)
    for row, indices in enumerate(excluded_indices(view, requests, pool.servers)):
        if indices:
            eligible[row, indices] = False
    return eligible
