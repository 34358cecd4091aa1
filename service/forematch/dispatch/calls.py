"""One call to the script that decides: ranks its requests, sends it, and follows up what it says.

A request must see every change that was acknowledged before it arrived. If the view lacks any change, the
script holds the request back and returns the change. The view is then *synced* for that request, and later
changes do not hold it back again.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from forematch.dispatch.replanning import Planning
from forematch.dispatch.shortlists import Queued, Shortlists
from forematch.dispatch.views import Views
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.operations import Applied, Applier, Outcome, Stop, with_shortlist

Q = TypeVar("Q", bound=Queued)

BRAKE_SECONDS = 0.01
_SEARCHED = (Outcome.ASSIGNED, Outcome.UNTIMED, Outcome.NO_SERVER)


class Observer:
    """What a worker may want to count."""

    def on_call(self, applied: Applied, searches: int) -> None:
        pass

    def on_views(self, loads: int, nbytes: int) -> None:
        pass

    def on_table(self, router: str, outcome: str, seconds: float) -> None:
        pass

    def on_fallback(self, router: str, reason: str) -> None:
        pass


def _worth_ranking(shortlists: Shortlists, waiting: Iterable[Q]) -> list[Q]:
    """While others keep changing the fleet, a request is ranked only once the view is synced for it."""
    view = shortlists.view
    return [
        each
        for each in waiting
        if each.operation.wish and (each.arrived < view.synced_at or not view.contended)
    ]


def _packed(queued: Queued, synced_at: float) -> bytes:
    if not queued.operation.wish:
        return queued.operation.packed
    return with_shortlist(queued.operation, queued.shortlist, synced=queued.arrived < synced_at)


class Calls:
    def __init__(self, database: Database, views: Views, planning: Planning, observer: Observer) -> None:
        self._applier = Applier(database)
        self._views = views
        self._planning = planning
        self._observer = observer

    def prepare(self, session_id: str, waiting: Sequence[Queued], ahead: Iterable[Queued]) -> None:
        """Rank the next call's requests while Redis works on those ahead of them."""
        shortlists = self._views.get(session_id)
        if shortlists and shortlists.view.is_settled:
            shortlists.make(_worth_ranking(shortlists, waiting), ahead)

    async def make(
        self,
        session_id: str,
        waiting: Sequence[Q],
        ahead: Callable[[], Iterable[Queued]],
        answer: Callable[[list[Q], list[bytes]], None],
        loaded: Shortlists | None = None,
    ) -> None:
        """Send those of the operations that can go now. `answer` gets the ones that have an outcome."""
        asks = any(queued.operation.wish for queued in waiting)
        shortlists = loaded or self._views.get(session_id, to_rank=asks)
        going, view = list(waiting), shortlists.view if shortlists else None
        if view:
            await view.settle()
        if shortlists and asks:
            requests = _worth_ranking(shortlists, waiting)
            own = set(map(id, waiting))
            del requests[shortlists.make(requests, (other for other in ahead() if id(other) not in own)) :]
            ranked = set(map(id, requests))
            going = [queued for queued in waiting if not queued.operation.wish or id(queued) in ranked]
        packed = [_packed(queued, view.synced_at) if view else queued.operation.packed for queued in going]

        sent_at = time.monotonic()
        try:
            applied = await self._applier.apply(session_id, packed, view.cursor if view else None)
        except Problem as problem:
            if problem.code == "session_not_found":
                self._views.drop(session_id)
            raise
        outcomes, rest = applied.outcomes, going[len(applied.outcomes) :]
        answer(going[: len(outcomes)], outcomes)
        searches = sum(outcome[0] in _SEARCHED for outcome in outcomes) + (applied.stopped == Stop.SPENT)
        self._observer.on_call(applied, searches if view else 0)
        if view:
            view.follow(applied.news, sent_at, ran_out=applied.stopped == Stop.SPENT)
            asyncio.get_running_loop().call_soon(view.step)  # After the answers, and before the next request.
        if applied.plan_wanted:
            self._planning.start(session_id)

        if applied.stopped == Stop.PLAN:
            await self._planning.wait(session_id)
        elif applied.stopped == Stop.UNRANKED:
            # It goes straight on, as other sessions' views could otherwise push this one out before its use.
            loaded = await self._views.load(session_id)
            await self.make(session_id, waiting, ahead, answer, loaded)
        elif applied.stopped == Stop.BRAKED:
            await asyncio.sleep(BRAKE_SECONDS)
        elif shortlists and applied.stopped == Stop.SPENT:
            shortlists.ran_out(rest[0], rest[1:])
        elif view and asks and view.lacks_pages:
            await self._views.bring_up_to_date(session_id, view, sent_at)
