"""Makes each request's shortlist: its best servers in order, of which Redis takes the first still free.

A list reaches past the servers that earlier requests are expected to take, and then has a few to spare for
those that other workers take. Its length changes how often a request has to be ranked again, never a result.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from time import perf_counter

from forematch.dispatch.candidates import Ranked, available, has_reach, rank
from forematch.dispatch.view import TAKEN_AT_ONCE, View
from forematch.store import operations
from forematch.store.operations import Filter, Operation, Wish

LONGEST = 1024
FEWEST_SPARE, MOST_SPARE = 2, LONGEST // 2
MOST_AT_ONCE, MOST_KINDS = 50, 4
SECONDS_A_STEP, SECONDS_A_CALL = 0.004, 0.010


@dataclass(slots=True)
class Queued:
    """An operation on its way to Redis, and for a request, what a view has made of it."""

    operation: Operation
    arrived: float
    shortlist: bytes = field(default=b"", kw_only=True)
    made_from: tuple[View, int] | None = field(default=None, kw_only=True)
    pick: int = field(default=-1, kw_only=True)
    retried: bool = field(default=False, kw_only=True)


def _few_kinds(requests: Sequence[Queued]) -> Sequence[Queued]:
    """The first of the requests, as far as they are of few kinds. Each may cost a whole scan."""
    kinds = set()
    for count, queued in enumerate(requests):
        kinds.add(queued.operation.wish and queued.operation.wish.filter.kind)
        if len(kinds) > MOST_KINDS:
            return requests[:count]
    return requests


class Shortlists:
    def __init__(self, view: View) -> None:
        self.view = view
        self._spare = float(FEWEST_SPARE)
        self._depth = 0  # How far down its order a request has lately had to look.
        self._at_once = 1
        self._picks: deque[int] = deque(maxlen=TAKEN_AT_ONCE)  # The view may still take these to be free.

    def ran_out(self, first: Queued, behind: Iterable[Queued]) -> None:
        self._spare = min(4 * self._spare, MOST_SPARE)
        first.made_from, first.retried = None, True
        for queued in behind:
            queued.made_from = None

    def make(self, requests: Sequence[Queued], in_flight: Iterable[Queued]) -> int:
        """Make the lists that are missing, while there is time. Returns how many requests have one."""
        view, deadline = self.view, perf_counter() + SECONDS_A_CALL
        source, done = (view, view.version), 0
        while done < len(requests) and requests[done].made_from == source:
            done += 1
        if done == len(requests):
            return done
        expected = {queued.pick for queued in (*in_flight, *requests[:done])}.union(self._picks)
        spare, length, self._depth = int(self._spare), self._depth, 0
        self._spare = max(FEWEST_SPARE, 0.95 * self._spare)
        while done < len(requests) and ((started := perf_counter()) < deadline or not done):
            length = min(max(length, 2 * self._depth, spare + 4), LONGEST)
            some = _few_kinds(requests[done : done + self._at_once])
            refusals: dict[tuple[Filter, bool], bytes] = {}
            wishes = [queued.operation.wish for queued in some if queued.operation.wish]
            for queued, ranked in zip(some, rank(view, wishes, length), strict=True):
                if (
                    not self._fill(queued, ranked, expected, spare, refusals)
                    and len(ranked[0]) == length < LONGEST
                ):
                    length *= 4
                    break
                queued.made_from, done = source, done + 1
            self._at_once = max(
                1, min(MOST_AT_ONCE, int(len(some) * SECONDS_A_STEP / (perf_counter() - started)))
            )
        return done

    def _fill(
        self,
        queued: Queued,
        ranked: Ranked,
        expected: set[int],
        spare: int,
        refusals: dict[tuple[Filter, bool], bytes],
    ) -> bool:
        """Returns False if too few of the ranked servers are likely to be free."""
        (servers, distances), wish = ranked, queued.operation.wish
        if not servers and wish:
            if (key := (wish.filter, has_reach(self.view, wish))) not in refusals or wish.filter.excluded:
                refusals[key] = self._refusal(wish, spare + 4)
            queued.shortlist, queued.pick = refusals[key], -1
            return True
        likely = [place for place, server in enumerate(servers) if server not in expected]
        end = likely[spare] + 1 if len(likely) > spare else len(servers)
        farthest = math.inf if queued.retried else self.view.farthest(max(distances[:end]))
        queued.shortlist = operations.shortlist(self.view.fleet.slots_of(servers[:end]), farthest)
        self._depth = max(self._depth, end)
        if len(likely) <= spare // 2:
            return False
        queued.pick = servers[likely[0]]
        expected.add(queued.pick)
        self._picks.append(queued.pick)
        return True

    def _refusal(self, wish: Wish, witnesses: int) -> bytes:
        """Why nobody can go, with some of the servers that would but for that reason."""
        view, wanted = self.view, wish.filter

        def because(reason: bytes, servers: list[int]) -> bytes:
            return operations.shortlist(view.fleet.slots_of(servers), reason=reason)

        if wanted.named:
            return because(b"server_unavailable", [])
        tagged = Filter(wanted.tags)
        if wanted.excluded and (servers := rank(view, [wish._replace(filter=tagged)], witnesses)[0][0]):
            return because(b"all_excluded", servers)
        for reason, applies, tags in (
            (b"out_of_range", has_reach(view, wish), wanted.tags),
            (b"no_matching_tags", bool(wanted.tags), b""),
        ):
            if applies and (servers := available(view, tags)[-witnesses:].tolist()):
                return because(reason, servers)
        return because(b"all_busy", [])
