"""Ranks the servers of a view for requests. lua/lib/eligible.lua checks a choice by the same rules.

A server's *score* is its distance and its price, and for one that has a job to finish, the distance that it
could have driven meanwhile.
"""

import math
from collections import defaultdict
from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from forematch.dispatch.view import View
from forematch.matching.blocks import Allowed, Flags
from forematch.matching.spaces import Floats, Ints
from forematch.store.operations import ANYONE, Filter, Wish
from forematch.store.records import coordinates, form_of

# What rounding may add to a distance. The script allows twice this.
_RELATIVE, _METRES = 1e-14, 1e-8

Ranked = tuple[list[int], list[float]]  # Servers and their distances, the best first.


class Pool(NamedTuple):
    """Some servers as they stood at one moment, all of them available."""

    servers: Ints
    points: Floats
    prices: Floats
    waits: Floats  # Seconds until each can set off.
    turns: Floats  # Of servers that tie, the one with the least has been idle longest.

    def in_turn(self) -> "Pool":
        """The same servers, the longest idle first."""
        order = np.lexsort((self.servers, self.turns))
        return Pool._make(column[order] for column in self)


class Candidate(NamedTuple):
    """One server as it stood when it was ranked for a request. Of two that tie, the lesser goes first."""

    turn: float
    server: int
    place: tuple[float, ...]  # From which it would set off.
    distance: float
    price: float
    wait: float
    queued: bool


def pool_of(view: View, servers: Ints) -> Pool:
    """Those of the servers that a request could have now, in the same order."""
    search, returning = view.fleet.search, view.fleet.returning
    if fresh := view.fleet.allowed(ANYONE, view.oldest):
        servers = servers[fresh(servers)]
    free = search.are_free(servers)
    waits = np.where(free, 0.0, returning.waits(view.clock, servers) if returning else np.inf)
    kept = waits < np.inf
    servers, free, waits = servers[kept], free[kept], waits[kept]
    points, prices = np.empty((len(servers), search.points.shape[1])), np.empty(len(servers))
    points[free], prices[free] = search.points[servers[free]], search.prices[servers[free]]
    turns = np.full(len(servers), np.inf)
    turns[free] = search.turns[servers[free]]
    if returning:
        busy = servers[~free]
        points[~free], prices[~free] = returning.points[busy], returning.prices(busy, search.field)
    return Pool(servers, points, prices, waits, turns)


def _soon_free(view: View) -> Ints:
    returning = view.fleet.returning
    return np.flatnonzero(returning.waits(view.clock) < np.inf) if returning else np.zeros(0, np.int64)


def available(view: View, tags: bytes = b"") -> Ints:
    """The servers that a request with these tags and no other limit could have now."""
    servers = np.concatenate([_soon_free(view), np.flatnonzero(view.fleet.search.prices < np.inf)])
    allowed = view.fleet.allowed(Filter(tags), view.oldest)
    return servers[allowed(servers)] if allowed else servers


def _points(view: View, wishes: Sequence[Wish]) -> Floats:
    embed = view.fleet.search.space.embed_one
    return np.array([embed(coordinates(wish.location)) for wish in wishes])


def _max_eta(view: View, wish: Wish) -> float:
    """By speed. road_ranking.py applies a limit that is by road."""
    return wish.max_eta if wish.by_speed or not view.config.by_road else math.inf


def has_reach(view: View, wish: Wish) -> bool:
    return min(wish.reach, _max_eta(view, wish), view.config.reach) < math.inf


def _reach(view: View, wishes: Sequence[Wish], waits: Floats | float = 0.0) -> Floats | None:
    """How far each request (row) may be from servers with these waits, unless all may be anywhere."""
    if not any(has_reach(view, wish) for wish in wishes):
        return None
    reach = np.array([[view.config.reach if wish.reach == math.inf else wish.reach] for wish in wishes])
    if view.speed:
        reach = np.minimum(
            reach, (np.array([[_max_eta(view, wish)] for wish in wishes]) - waits) * view.speed
        )
    rounded: Floats = reach * (1 + _RELATIVE) + _METRES * (view.form == 0)
    return rounded


def _by_kind(view: View, wishes: Sequence[Wish]) -> dict[Filter, list[int]]:
    """Groups of requests that want the same tags and name. A request of the wrong form is in none."""
    groups = defaultdict(list)
    for number, wish in enumerate(wishes):
        if form_of(wish.location) == view.form:
            groups[wish.filter.kind].append(number)
    return groups


def score(view: View, wishes: Sequence[Wish], pool: Pool) -> tuple[Floats, Floats]:
    """Each request's (row's) distance to each server, and its score: infinite if it may not have it."""
    distances = view.fleet.search.space.distances(_points(view, wishes), pool.points)
    scores = distances + (pool.prices + view.speed * pool.waits)
    if (reach := _reach(view, wishes, pool.waits)) is not None:
        scores[distances > reach] = np.inf
    for wanted, rows in _by_kind(view, wishes).items():
        if allowed := view.fleet.allowed(wanted):
            barred = ~allowed(pool.servers)
            for row in rows:
                np.putmask(scores[row], barred, np.inf)
    if excluded := {server_id for wish in wishes for server_id in wish.filter.excluded}:
        columns = view.fleet.places_of(excluded, pool.servers)
        for row, wish in enumerate(wishes):
            own = [column for server_id in wish.filter.excluded for column in columns.get(server_id, ())]
            scores[row, own] = np.inf
    return distances, scores


def rank_among(view: View, wishes: Sequence[Wish], count: int, pool: Pool) -> list[Ranked]:
    """`rank` by looking at every server of a pool."""
    found = []
    for distances, scores in zip(*score(view, wishes, pool), strict=True):
        ceiling = np.partition(scores, count - 1)[count - 1] if count < len(scores) else np.inf
        (columns,) = ((scores <= ceiling) & (scores < np.inf)).nonzero()
        order = np.lexsort((pool.servers[columns], pool.turns[columns], scores[columns]))
        columns = columns[order[:count]]
        found.append((pool.servers[columns].tolist(), distances[columns].tolist()))
    return found


def _leaving_out(allowed: Allowed | None, without: Flags | None) -> Allowed | None:
    if without is None:
        return allowed
    flags = np.append(~without, True)  # For servers that have joined since.
    if allowed is None:
        return lambda servers: flags.take(servers, mode="clip")
    return lambda servers: flags.take(servers, mode="clip") & allowed(servers)


def _rank_free(view: View, wishes: Sequence[Wish], count: int, without: Flags | None) -> list[Ranked]:
    """Requests of one kind share a search, which goes deep enough to make up for those whom each excludes."""
    fleet = view.fleet
    reach = _reach(view, wishes)
    allowed = _leaving_out(fleet.allowed(wishes[0].filter, view.oldest), without)
    depth = count + max(len(wish.filter.excluded) for wish in wishes)
    found = fleet.search.rank(_points(view, wishes), depth, None if reach is None else reach[:, 0], allowed)
    if depth == count:
        return found

    def less_excluded(ranked: Ranked, excluded: Set[bytes]) -> Ranked:
        servers, distances = ranked
        kept = [place for place, server in enumerate(servers) if fleet.ids[server] not in excluded][:count]
        return [servers[place] for place in kept], [distances[place] for place in kept]

    return [less_excluded(own, set(wish.filter.excluded)) for own, wish in zip(found, wishes, strict=True)]


def _pool_without(view: View, servers: Ints, without: Flags | None) -> Pool:
    kept = _leaving_out(None, without)
    return pool_of(view, servers[kept(servers)] if kept else servers)


def rank(view: View, wishes: Sequence[Wish], count: int, without: Flags | None = None) -> list[Ranked]:
    """Each request's best `count` servers by score, or all there are. Ties go to the longest idle.

    `without` marks servers to leave out.
    """
    found: list[Ranked] = [([], [])] * len(wishes)
    searched: list[int] = []
    for kind, numbers in _by_kind(view, wishes).items():
        alike = [wishes[number] for number in numbers]
        if kind.named:
            pool = _pool_without(view, view.fleet.named(kind.named), without)
            ranked = rank_among(view, alike, count, pool)
        else:
            ranked = _rank_free(view, alike, count, without)
            searched += numbers
        for number, own in zip(numbers, ranked, strict=True):
            found[number] = own

    if searched and view.fleet.returning and len(soon_free := _soon_free(view)):
        # The search holds only free servers. The rest are scanned, once for requests of all kinds.
        best_free = np.array(list({server for number in searched for server in found[number][0]}), np.int64)
        pool = _pool_without(view, np.concatenate([soon_free, best_free]), without)
        ranked = rank_among(view, [wishes[number] for number in searched], count, pool)
        for number, own in zip(searched, ranked, strict=True):
            found[number] = own
    return found


def candidates_of(view: View, ranked: Ranked) -> list[Candidate]:
    """The clock has run on, so a server at the edge of being available may drop out."""
    pool, distances = pool_of(view, np.array(ranked[0], np.int64)), dict(zip(*ranked, strict=True))
    places, free = view.fleet.locations[pool.servers], view.fleet.search.are_free(pool.servers)
    columns = (each.tolist() for each in (pool.turns, pool.servers, places, pool.prices, pool.waits, ~free))
    return [
        Candidate(turn, server, tuple(place), distances[server], *rest)
        for turn, server, place, *rest in zip(*columns, strict=True)
    ]


def best_for(view: View, wish: Wish, count: int) -> list[Candidate]:
    return candidates_of(view, *rank(view, [wish], count))
