"""Ranks one request's servers by time, for a travel that does not follow distance, such as roads.

The best few by straight line are timed first. Then come their *rivals*: any others that could still win if
their roads were direct. Those are few, unless something like a river has spoiled the first ones.
"""

import math
from collections.abc import Callable, Iterable, Sequence, Set
from itertools import islice, takewhile
from typing import NamedTuple

from forematch.dispatch.ranking import eligibility
from forematch.dispatch.ranking.by_distance import best_for
from forematch.dispatch.ranking.pool import Candidate
from forematch.dispatch.ranking.rates import rate_near
from forematch.dispatch.travel.interface import Eta, Place, Travel
from forematch.dispatch.views.view import View
from forematch.store.requests import Request, TimedServer

FIRST_TIMED = 16  # Servers.
WIDER_TIMED = (64, 256)  # How far down the order by straight line each further round may look for rivals.
DETOUR_METRES = 200.0  # With prices, a server is expected to lose this much to turns and one-way streets.
NO_ROUTE_PENALTY_SECONDS = 1e8  # It puts a server from which no road leads behind all others.
# Under `max_eta`, rivals are sought this many times as far as the rate would reach, and a little more, as a
# router starts and ends on the nearest road.
REACH_MARGIN = 1.5
SNAP_METRES = 200.0

NOBODY: Set[int] = frozenset()

Ranker = Callable[[View, Request, int], list[Candidate]]


class Option(NamedTuple):
    """A server that has been timed for a request. The lesser tuple is the better."""

    score_seconds: float  # The ETA plus the price.
    candidate: Candidate
    eta: Eta


class Verdict(NamedTuple):
    """A request's options, as far as their servers have been timed."""

    options: list[Option]  # The best first.
    untimed: list[Place]  # Where servers stand that could change it. It is final once there are none.
    safe_seconds: float  # No server that was left out is expected to score less than this.

    @property
    def is_open(self) -> bool:
        """Whether it is still unknown if any server would be in time."""
        return bool(self.untimed) and not self.options


class _StraightOrder:
    """A request's servers by straight line. What it has given stays as it was, however the fleet moves."""

    def __init__(self, view: View, request: Request, ranker: Ranker) -> None:
        self._view = view
        self._request = request
        self._ranker = ranker
        self._listed: dict[int, Candidate] = {}
        self._depth = 0
        self._is_whole = False

    def best(self, count: int, taken: Set[int]) -> list[Candidate]:
        while True:
            left = (candidate for candidate in self._listed.values() if candidate.server not in taken)
            found = list(islice(left, count))
            if len(found) == count or self._is_whole:
                return found
            self._deepen(max(count + min(len(taken), FIRST_TIMED), 2 * self._depth))

    def _deepen(self, depth: int) -> None:
        ranked = self._ranker(self._view, self._request, depth)
        self._depth = depth
        self._is_whole = len(ranked) < depth
        for candidate in ranked:
            self._listed.setdefault(candidate.server, candidate)


class TimedRanking:
    """Ranks one request's servers by the times that a travel has so far, and says which to time next.

    In its methods, `taken` are servers to leave out, and `price_rate` comes from `time_with_price_rate`.
    """

    def __init__(self, view: View, request: Request, travel: Travel, ranker: Ranker = best_for) -> None:
        self.place = request.place
        self._view = view
        self._request = request
        self._travel = travel
        self._ranker = ranker
        self._order = _StraightOrder(view, request, ranker)
        self._order_of_rivals = self._order if request.max_eta == math.inf else None

    def first(self, taken: Set[int] = NOBODY, count: int = FIRST_TIMED) -> list[Candidate]:
        """The best servers by straight line."""
        return self._order.best(count, taken)

    def untimed(self, candidates: Iterable[Candidate]) -> list[Place]:
        """Where those of the servers stand that have not been timed."""
        return [candidate.place for candidate in candidates if self._eta(candidate) is None]

    def rate(self, first: Sequence[Candidate], price_rate: float | None) -> float:
        """The seconds per metre around this request, once its `first` servers have been timed."""
        return rate_near(self._view, self._travel, self.place, first, price_rate)

    def options(self, candidates: Iterable[Candidate], rate: float) -> list[Option]:
        """Those of the servers that have been timed and would be in time, the best first."""
        options = []
        for candidate in candidates:
            eta = self._eta(candidate)
            if eta and eligibility.is_in_time(self._request, eta):
                price_seconds = rate * candidate.price
                penalty = NO_ROUTE_PENALTY_SECONDS if eta.fallback == "no_route" else 0.0
                options.append(Option(eta.seconds + price_seconds + penalty, candidate, eta))
        return sorted(options)

    def rivals(
        self,
        count: int,
        score_seconds: float,
        rate: float,
        price_rate: float | None,
        taken: Set[int] = NOBODY,
    ) -> list[Candidate]:
        """Of the best `count` servers by straight line, those that could score less than `score_seconds`."""
        if self._order_of_rivals is None:
            # Under prices, the first servers in the order may all be too far away to be in time, and so may
            # the next hundreds. So rivals come from an order of only those that are near enough.
            reach = REACH_MARGIN * self._request.max_eta / rate + SNAP_METRES
            reach = min(reach, eligibility.max_distance(self._view, self._request))
            near = self._request._replace(max_distance=reach)
            self._order_of_rivals = _StraightOrder(self._view, near, self._ranker)
        order = self._order_of_rivals.best(count, taken)
        return list(takewhile(lambda each: self._least_score(each, rate, price_rate) < score_seconds, order))

    def judge(self, price_rate: float | None, taken: Set[int] = NOBODY, wanted: int = 1) -> Verdict:
        """Find the best `wanted` servers, looking further and further for rivals to the last of them."""
        count = max(FIRST_TIMED, wanted)
        candidates = self.first(taken, count)
        rate = self.rate(candidates, price_rate)
        safe = self._least_score(candidates[-1], rate, price_rate) if len(candidates) == count else math.inf
        verdict = Verdict(self.options(candidates, rate), self.untimed(candidates), safe)
        for count in WIDER_TIMED:
            has_enough = len(verdict.options) >= wanted
            to_beat = verdict.options[wanted - 1].score_seconds if has_enough else math.inf
            if verdict.untimed or to_beat <= verdict.safe_seconds:
                break
            rivals = self.rivals(count, to_beat, rate, price_rate, taken)
            candidates = list({each.server: each for each in (*rivals, *candidates)}.values())
            safe = self._least_score(rivals[-1], rate, price_rate) if len(rivals) == count else to_beat
            verdict = Verdict(self.options(candidates, rate), self.untimed(candidates), safe)
        return verdict

    def _eta(self, candidate: Candidate) -> Eta | None:
        return self._travel.eta(candidate.place, self.place, candidate.distance, candidate.wait_seconds)

    def _least_score(self, candidate: Candidate, rate: float, price_rate: float | None) -> float:
        """The least that is expected of this server, or of any behind it in the order by straight line."""
        detour = 0.0 if price_rate is None else DETOUR_METRES
        metres = candidate.distance + candidate.price + detour
        # The order counts a wait as metres at the session's speed. A server further down may have that many
        # metres in place of a wait, which at this rate could take less long.
        wait_as_metres = self._view.by_speed.distance_in(candidate.wait_seconds)
        return rate * metres + min(candidate.wait_seconds, rate * wait_as_metres)


def timed_servers(view: View, options: Sequence[Option]) -> list[TimedServer]:
    """The same options as the script takes them."""
    slots = view.fleet.slots_of([option.candidate.server for option in options])
    return [
        TimedServer(slot, option.candidate.place, None if option.eta.fallback else option.eta.drive_seconds)
        for slot, option in zip(slots, options, strict=True)
    ]
