"""Matches a joint batch by time, for a travel that does not follow distance.

Each request has its first servers timed, and its match by straight line, so that as many can be served as
without roads. After each solve it adds those that could beat the best server that nobody has been given.
"""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forematch.dispatch.ranking.by_time import WIDER_TIMED, Option, TimedRanking
from forematch.dispatch.ranking.pool import Candidate, Ranked, candidates_of
from forematch.dispatch.ranking.rates import time_with_price_rate
from forematch.dispatch.ranking.widening import Provisional, drives_to, widen
from forematch.dispatch.tasks import in_turns
from forematch.dispatch.travel.interface import Drives, Travel
from forematch.dispatch.views.view import View
from forematch.matching.clusters import cluster
from forematch.matching.serving import serve_most
from forematch.matching.spaces import Floats
from forematch.store.requests import Request

REQUESTS_A_TURN = 10  # Other calls are answered between turns.
REQUESTS_A_NEIGHBOURHOOD = 16


class _Row(NamedTuple):
    """One request of the batch, and the servers that it could be matched with so far."""

    ranking: TimedRanking
    candidates: dict[int, Candidate]  # By server.


class _Solution(NamedTuple):
    """The best matching among the rows' options."""

    chosen: list[Option | None]
    best_unmatched: list[float]  # Each request's least score among the servers that nobody was given.


async def _solve(options: Sequence[list[Option]], credit_seconds: Floats | None) -> _Solution:
    turns = sorted({(option.candidate.turn, option.candidate.server) for own in options for option in own})
    longest_idle_first = dict.fromkeys(server for _, server in turns)
    column_of = {server: column for column, server in enumerate(longest_idle_first)}
    by_column = await in_turns(
        ({column_of[option.candidate.server]: option for option in own} for own in options), REQUESTS_A_TURN
    )
    scores = np.full((len(options), len(column_of)), np.inf)
    for row, own in enumerate(by_column):
        scores[row, list(own)] = [option.score_seconds for option in own.values()]
    columns, best_unmatched = await asyncio.to_thread(serve_most, scores, credit_seconds)
    chosen = [own.get(column) for own, column in zip(by_column, columns.tolist(), strict=True)]
    return _Solution(chosen, best_unmatched.tolist())


class _Matcher:
    """Solves a batch again and again, each time with more rivals."""

    def __init__(self, rows: Sequence[_Row], credit_seconds: Floats | None) -> None:
        self._rows = rows
        self._credit_seconds = credit_seconds
        self._widths = list(WIDER_TIMED)  # Those that have yet to be searched for rivals.
        self.price_rate: float | None = None
        # Neighbours want the same servers, so they belong in the same call to the router.
        places = np.array([row.ranking.place for row in rows])
        neighbourhoods = cluster(places, 1 + len(rows) // REQUESTS_A_NEIGHBOURHOOD).labels
        self._by_neighbourhood = [rows[number] for number in neighbourhoods.argsort(kind="stable").tolist()]

    def untimed(self) -> Drives:
        rows = self._by_neighbourhood
        return drives_to((row.ranking.place, row.ranking.untimed(row.candidates.values())) for row in rows)

    async def choose(self) -> Provisional[list[Option | None]]:
        rows = self._rows
        rates = await in_turns(
            (row.ranking.rate(row.ranking.first(), self.price_rate) for row in rows), REQUESTS_A_TURN
        )
        options = await in_turns(
            (
                row.ranking.options(row.candidates.values(), rate)
                for row, rate in zip(rows, rates, strict=True)
            ),
            REQUESTS_A_TURN,
        )
        solution = await _solve(options, self._credit_seconds)
        if not self._widths:
            return Provisional(solution.chosen, None)

        width = self._widths.pop(0)
        searches = zip(rows, rates, solution.best_unmatched, strict=True)
        added = await in_turns((self._add_rivals(width, *search) for search in searches), REQUESTS_A_TURN)
        return Provisional(solution.chosen, self.untimed() if any(added) else None)

    def _add_rivals(self, width: int, row: _Row, rate: float, score_seconds: float) -> int:
        """Returns how many of them are new."""
        before = len(row.candidates)
        for rival in row.ranking.rivals(width, score_seconds, rate, self.price_rate):
            row.candidates.setdefault(rival.server, rival)
        return len(row.candidates) - before


async def match_by_time(
    view: View,
    requests: Sequence[Request],
    travel: Travel,
    matches: Sequence[Ranked],
    credit_seconds: Floats | None = None,
) -> list[Option | None]:
    """Each request's option, or None. `matches` are those by straight line."""

    def first_row(request: Request, match: Ranked) -> _Row:
        ranking = TimedRanking(view, request, travel)
        candidates = (*candidates_of(view, match), *ranking.first())
        return _Row(ranking, {candidate.server: candidate for candidate in candidates})

    matcher = _Matcher(await in_turns(map(first_row, requests, matches), REQUESTS_A_TURN), credit_seconds)
    matcher.price_rate = await time_with_price_rate(view, travel, matcher.untimed())
    return await widen(travel, matcher.choose)
