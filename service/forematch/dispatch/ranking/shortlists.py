"""Makes the shortlists of plain requests, just before the write queue sends them.

The script takes the first server on a shortlist that is still eligible. So a list has to reach past the
servers that the requests ahead of it will take, and some spare ones further, for those that other workers
take. Every list is the start of one exact order, so its length matters only to a server that moves meanwhile.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import perf_counter

from forematch.dispatch.ranking.by_distance import rank, shortlist_of
from forematch.dispatch.ranking.eligibility import has_reach, let_through
from forematch.dispatch.ranking.pool import Ranked, available
from forematch.dispatch.views.view import ASSIGNMENTS_AT_ONCE, View
from forematch.store.requests import Filter, Request, Shortlist

LONGEST_LIST = 1024
FEWEST_SPARE = 2
MOST_SPARE = LONGEST_LIST // 2
SPARE_DECAY = 0.95  # With each call in which no list is spent.
GROWTH = 4  # Of the spare servers when a list is spent, and of a ranking that proves too short.
EXTRA_SERVERS = 4  # A ranking has at least this many beyond the spare ones.

MOST_REQUESTS_A_STEP = 50
MOST_KINDS_A_STEP = 4  # Each kind of filter may cost a scan of the whole fleet.
SECONDS_A_STEP = 0.004
SECONDS_A_CALL = 0.010  # Requests that have no list by then go with the next call.

_NOBODY = -1


@dataclass(slots=True, eq=False)
class PlainRequest:
    """A plain request on its way to Redis, and what a view has made of it."""

    request: Request
    arrived_at: float
    shortlist: Shortlist = Shortlist(())  # noqa: RUF009 (it cannot change)
    made_from: tuple[View, int] | None = None  # A view and its version.
    likely_server: int = _NOBODY  # The one that it gets unless another worker is quicker.
    has_spent_a_list: bool = False


def refusal(view: View, request: Request, witnesses: int) -> Shortlist:
    """Why a request has no eligible server, with up to so many servers that only this reason rules out."""
    wanted = request.filter
    if wanted.named:
        return Shortlist((), refusal="server_unavailable")
    if wanted.excluded:
        (ranked,) = rank(view, [request._replace(filter=wanted.kind)], witnesses)
        if ranked.servers:
            return Shortlist(view.fleet.slots_of(ranked.servers), refusal="all_excluded")

    if has_reach(view, request) or wanted.tags:
        servers = available(view)
        tagged = let_through(view, wanted.kind, servers)
        if len(tagged) and has_reach(view, request):
            return Shortlist(view.fleet.slots_of(tagged[-witnesses:].tolist()), refusal="out_of_range")
        if len(servers) and wanted.tags:
            return Shortlist(view.fleet.slots_of(servers[-witnesses:].tolist()), refusal="no_matching_tags")
    return Shortlist((), refusal="all_busy")


def _of_few_kinds(plain_requests: Sequence[PlainRequest]) -> Sequence[PlainRequest]:
    """As many of the first requests as have no more kinds of filter than one step may."""
    kinds = set()
    for count, plain in enumerate(plain_requests):
        kinds.add(plain.request.filter.kind)
        if len(kinds) > MOST_KINDS_A_STEP:
            return plain_requests[:count]
    return plain_requests


class Shortlister:
    """Makes one view's shortlists, and learns how long they must be."""

    def __init__(self) -> None:
        self._spare = float(FEWEST_SPARE)
        self._longest_list = 0  # Of those made for the last call.
        self._requests_a_step = 1
        # The likely servers of the latest requests. The view may not have applied their assignments yet.
        self._lately_likely: deque[int] = deque(maxlen=ASSIGNMENTS_AT_ONCE)

    def note_spent(self, spent: PlainRequest, behind: Iterable[PlainRequest]) -> None:
        """Nobody on one list could go. It and those behind it are to be made again, and longer."""
        self._spare = min(GROWTH * self._spare, MOST_SPARE)
        spent.has_spent_a_list = True
        for plain in (spent, *behind):
            plain.made_from = None

    def make(self, view: View, plain_requests: Sequence[PlainRequest], ahead: Iterable[PlainRequest]) -> int:
        """Make the lists that are missing or outdated, in order, while there is time.

        `ahead` are the requests in calls that are under way. Returns how many now have a list.
        """
        deadline = perf_counter() + SECONDS_A_CALL
        done = 0
        while done < len(plain_requests) and plain_requests[done].made_from == (view, view.version):
            done += 1
        if done == len(plain_requests):
            return done

        likely_taken = {plain.likely_server for plain in (*ahead, *plain_requests[:done])}
        likely_taken.update(self._lately_likely)
        spare = int(self._spare)
        self._spare = max(FEWEST_SPARE, SPARE_DECAY * self._spare)
        depth = max(self._longest_list, spare + EXTRA_SERVERS)
        self._longest_list = 0

        while done < len(plain_requests):
            started = perf_counter()
            if done and started >= deadline:
                break
            depth = min(max(depth, 2 * self._longest_list), LONGEST_LIST)
            some = _of_few_kinds(plain_requests[done : done + self._requests_a_step])
            made = self._make_some(view, some, depth, spare, likely_taken)
            done += made
            if made < len(some):
                depth *= GROWTH
            fitting = int(len(some) * SECONDS_A_STEP / (perf_counter() - started))
            self._requests_a_step = max(1, min(MOST_REQUESTS_A_STEP, fitting))
        return done

    def _make_some(
        self,
        view: View,
        plain_requests: Sequence[PlainRequest],
        depth: int,
        spare: int,
        likely_taken: set[int],
    ) -> int:
        """Rank `depth` servers for each request. Returns how many lists it made before that was too few."""
        refusals: dict[tuple[Filter, bool], Shortlist] = {}
        rankings = rank(view, [plain.request for plain in plain_requests], depth)
        for made, (plain, ranked) in enumerate(zip(plain_requests, rankings, strict=True)):
            if ranked.servers:
                has_enough = self._list(view, plain, ranked, spare, likely_taken)
                if not has_enough and len(ranked.servers) == depth < LONGEST_LIST:
                    return made
            else:
                # A refusal costs a scan, and is the same for all alike requests that exclude nobody.
                request = plain.request
                key = (request.filter, has_reach(view, request))
                if key not in refusals or request.filter.excluded:
                    refusals[key] = refusal(view, request, spare + EXTRA_SERVERS)
                plain.shortlist = refusals[key]
                plain.likely_server = _NOBODY
            plain.made_from = (view, view.version)
        return len(plain_requests)

    def _list(
        self, view: View, plain: PlainRequest, ranked: Ranked, spare: int, likely_taken: set[int]
    ) -> bool:
        """List servers until `spare` + 1 of them are likely to be free. Returns whether about so many are."""
        likely_free = [index for index, server in enumerate(ranked.servers) if server not in likely_taken]
        length = likely_free[spare] + 1 if len(likely_free) > spare else len(ranked.servers)
        self._longest_list = max(self._longest_list, length)
        plain.shortlist = shortlist_of(view, Ranked(ranked.servers[:length], ranked.distances[:length]))
        if plain.has_spent_a_list:  # Or a fleet that keeps jumping about could starve it.
            plain.shortlist = plain.shortlist._replace(farthest=math.inf)
        if len(likely_free) <= spare // 2:
            return False
        plain.likely_server = ranked.servers[likely_free[0]]
        likely_taken.add(plain.likely_server)
        self._lately_likely.append(plain.likely_server)
        return True
