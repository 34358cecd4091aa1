"""Matches a joint batch by road time.

Each request has its first servers timed, and its match by straight line, so that as many can be served as
without roads. After each solve it adds those that could beat the best server that nobody has been given.
"""

import asyncio
from collections.abc import Sequence

import numpy as np

from forematch.dispatch.candidates import Candidate, candidates_of
from forematch.dispatch.road_ranking import FIRST, NOBODY, WIDER, Option, Ranking
from forematch.dispatch.road_times import Place, RoadTimes
from forematch.dispatch.view import View
from forematch.matching.clusters import cluster
from forematch.matching.serving import serve_most
from forematch.store.operations import Timing, Wish

REQUESTS_A_STEP = 10
NEIGHBOURS = 16


async def _breathe(count: int) -> None:
    if count % REQUESTS_A_STEP == REQUESTS_A_STEP - 1:
        await asyncio.sleep(0)


async def _solve(options: Sequence[list[Option]]) -> tuple[list[Option | None], list[float]]:
    """Each request's option, and the least score among those that are left."""
    longest_idle_first = sorted(
        {(each.candidate.turn, each.candidate.server) for own in options for each in own}
    )
    servers = dict.fromkeys(server for _, server in longest_idle_first)
    columns = {server: column for column, server in enumerate(servers)}
    rows = []
    for row, own in enumerate(options):
        rows.append([columns[each.candidate.server] for each in own])
        await _breathe(row)
    scores = np.full((len(options), len(columns)), np.inf)
    for row, own in enumerate(options):
        scores[row, rows[row]] = [each.score for each in own]
    chosen, fallbacks = await asyncio.to_thread(serve_most, scores)
    found = zip(options, rows, chosen.tolist(), strict=True)
    return [own[row.index(column)] if column >= 0 else None for own, row, column in found], fallbacks.tolist()


async def match_by_road(
    view: View, wishes: Sequence[Wish], matches: Sequence[tuple[int, float] | None], times: RoadTimes
) -> list[list[Timing]]:
    """Each request's server, or none. `matches` are the servers and distances by straight line."""
    rankings, lists = [Ranking(view, wish, times) for wish in wishes], list[dict[int, Candidate]]()
    for row, (ranking, match) in enumerate(zip(rankings, matches, strict=True)):
        own = candidates_of(view, ([match[0]], [match[1]])) if match else []
        lists.append({each.server: each for each in (*own, *ranking.first())})
        await _breathe(row)
    # Neighbours want the same servers, so they belong in the same table.
    places = np.array([ranking.place for ranking in rankings])
    nearby = cluster(places, 1 + len(wishes) // NEIGHBOURS).labels.argsort(kind="stable").tolist()
    for count in (FIRST, *WIDER):
        needs: dict[Place, list[Place]] = {}
        for row in nearby:
            needs.setdefault(rankings[row].place, []).extend(rankings[row].untimed(list(lists[row].values())))
        if count == FIRST:
            plans = await times.fetch_with_pace(view, needs)
        elif not await times.fetch_if_possible(needs):
            break
        paces, options = [], []
        for row, ranking in enumerate(rankings):
            paces.append(ranking.pace(ranking.first(), plans))
            options.append(ranking.options(list(lists[row].values()), paces[row]))
            await _breathe(row)
        chosen, fallbacks = await _solve(options)
        wider, size = next((each for each in WIDER if each > count), 0), sum(map(len, lists))
        for row, ranking in enumerate(rankings if wider else ()):
            for rival in ranking.rivals(wider, NOBODY, paces[row], plans is not None, fallbacks[row]):
                lists[row].setdefault(rival.server, rival)
            await _breathe(row)
        if size == sum(map(len, lists)):
            break
    return [
        ranking.timings([option] if option else []) for ranking, option in zip(rankings, chosen, strict=True)
    ]
