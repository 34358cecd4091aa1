"""The strategy that decides each request as if it had come alone, after those before it."""

from collections.abc import Sequence

from forematch.dispatch.assign.loop import Attempt
from forematch.dispatch.ranking.by_time import FIRST_TIMED, Option, TimedRanking, Verdict, timed_servers
from forematch.dispatch.ranking.rates import time_with_price_rate
from forematch.dispatch.ranking.widening import Provisional, drives_to, widen
from forematch.store import proposals
from forematch.store.proposals import Proposal
from forematch.store.requests import Conditions, Request, Slot

MOST_LOST_RACES = 7  # An attempt decides at least its first request, unless the fleet has changed meanwhile.


class InOrder:
    """Sends requests as plain ones, which the write queue ranks, unless the session chooses by road.

    Nothing may wait for a router inside that queue, so by road the servers are timed and chosen here.
    """

    ends_by_speed = True

    def most_attempts(self, requests: int) -> int:
        return requests + MOST_LOST_RACES

    async def propose(self, attempt: Attempt) -> list[Proposal]:
        timed: list[Proposal] = []
        if attempt.view.config.by_road and not attempt.travel.follows_distance:
            timed = _proposals(attempt, await _choose(attempt))
        # The rest go as plain requests. By road, the script refuses each with its reason, or says `Retry`.
        return timed + [proposals.plain(request) for request in attempt.requests[len(timed) :]]


def _until_a_repeat(requests: Sequence[Request]) -> Sequence[Request]:
    seen = set()
    for count, request in enumerate(requests):
        if request.id in seen:
            return requests[:count]
        seen.add(request.id)
    return requests


async def _choose(attempt: Attempt) -> list[Verdict]:
    """A verdict for each of the first requests, up to one that repeats an id or has no server in sight."""
    rankings = []
    first_drives = []
    likely_taken: set[int] = set()
    for request in _until_a_repeat(attempt.requests):
        ranking = TimedRanking(attempt.view, request, attempt.travel)
        first = ranking.first(likely_taken)
        if not first:
            break
        rankings.append(ranking)
        first_drives.append((ranking.place, [candidate.place for candidate in first]))
        likely_taken.add(first[0].server)
    if not rankings:
        return []
    price_rate = await time_with_price_rate(attempt.view, attempt.travel, drives_to(first_drives))

    async def choose() -> Provisional[list[Verdict]]:
        return _judge_in_turn(rankings, price_rate)

    return await widen(attempt.travel, choose)


def _judge_in_turn(rankings: Sequence[TimedRanking], price_rate: float | None) -> Provisional[list[Verdict]]:
    """Judge each request as if those before it had taken their best options."""
    verdicts = []
    untimed = []
    taken: set[int] = set()
    for ranking in rankings:
        if not ranking.first(taken, count=1):
            break
        verdict = ranking.judge(price_rate, taken)
        verdicts.append(verdict)
        if verdict.options:
            taken.add(verdict.options[0].candidate.server)
        if verdict.untimed:
            untimed.append((ranking.place, verdict.untimed))
    is_first_open = any(verdict.is_open for verdict in verdicts[:1])
    return Provisional(verdicts, drives_to(untimed) if untimed else None, can_stand=not is_first_open)


def _safe_options(verdict: Verdict) -> list[Option]:
    """The best option, and as stand-bys those that no server which was left out is expected to beat."""
    others = verdict.options[1:FIRST_TIMED]
    return verdict.options[:1] + [option for option in others if option.score_seconds <= verdict.safe_seconds]


def _proposals(attempt: Attempt, verdicts: Sequence[Verdict]) -> list[Proposal]:
    """Each holds only if those before it were given their best options."""
    view = attempt.view
    made = []
    after = ""
    reserved: list[Slot] = []
    for request, verdict in zip(attempt.requests, verdicts, strict=False):
        if verdict.is_open:
            break  # The travel failed in the wider search, so this request is left to the next attempt.
        servers = timed_servers(view, _safe_options(verdict))
        made.append(
            proposals.timed(
                request, servers, Conditions(view.token, after, reserved, attempt.unchecked_cursor)
            )
        )
        if servers:
            after = request.id
            reserved = [*reserved, servers[0].slot]
    return made
