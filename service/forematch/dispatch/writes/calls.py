"""One call to the script that decides: ranks its plain requests, sends it, and deals with a halt.

A request must see every change that was acknowledged before it arrived. If the view lacks any change, the
script halts at the request and returns the change. The view is then *synced* for that request, and later
changes do not hold it back again.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from forematch.dispatch.alarms import Alarms
from forematch.dispatch.observer import Observer
from forematch.dispatch.ranking.shortlists import PlainRequest, Shortlister
from forematch.dispatch.solving.plans import Planner
from forematch.dispatch.views.cache import Views
from forematch.dispatch.views.view import View
from forematch.dispatch.writes.backlog import OPERATIONS_A_CALL, Backlog, Write
from forematch.problems import Problem
from forematch.store import proposals
from forematch.store.applier import Applied, Applier
from forematch.store.codes import Halt
from forematch.store.database import Database
from forematch.store.operations import Operation
from forematch.store.outcomes import Assigned, Refused

HELD_FEED_PAUSE_SECONDS = 0.01

OnAnswers = Callable[[Sequence[Write], Sequence[Any]], None]  # It is given some writes and their outcomes.


def _plain_requests(writes: Iterable[Write]) -> list[PlainRequest]:
    return [write.plain for write in writes if write.plain]


def _operation(write: Write, view: View | None) -> Operation[Any]:
    """With no view, a plain request goes as it is. The script halts at it if its policy needs a shortlist."""
    if view is None or write.plain is None:
        return write.operation
    is_synced = write.plain.arrived_at < view.synced_at
    return proposals.with_shortlist(write.operation, write.plain.shortlist, is_synced=is_synced)


def _searches(applied: Applied) -> int:
    """How many shortlists the script judged."""
    decided = [
        outcome
        for outcome in applied.outcomes
        if isinstance(outcome, Refused) or (isinstance(outcome, Assigned) and not outcome.is_repeat)
    ]
    return len(decided) + 1 if applied.halt is Halt.SHORTLIST_SPENT else len(decided)


class Calls:
    """Makes the write queue's calls. Each also brings the session's view up to date, if there is one."""

    def __init__(
        self, database: Database, views: Views, planner: Planner, alarms: Alarms, observer: Observer
    ) -> None:
        self._applier = Applier(database)
        self._views = views
        self._planner = planner
        self._alarms = alarms
        self._observer = observer
        self._shortlisters: WeakKeyDictionary[View, Shortlister] = WeakKeyDictionary()

    def prepare(self, backlog: Backlog) -> None:
        """Rank the next call's requests while Redis works on those ahead of them."""
        view = self._views.get(backlog.session_id)
        if view and view.is_settled:
            self._rank(view, backlog.queued[:OPERATIONS_A_CALL], backlog.plain_requests_in_calls())

    async def make(self, backlog: Backlog, writes: list[Write], answer: OnAnswers) -> None:
        """Send those of the writes that can go now, and answer those that the script comes to.

        If it halts, this returns when the rest are worth sending again.
        """
        session_id = backlog.session_id
        view = self._views.get(session_id, to_rank=any(write.plain for write in writes))
        while await self._send(backlog, writes, view, answer) is Halt.NO_SHORTLIST:
            # The view is used at once, as those of other sessions could otherwise push it out first.
            view = await self._views.load(session_id)

    async def _send(
        self, backlog: Backlog, writes: list[Write], view: View | None, answer: OnAnswers
    ) -> Halt:
        session_id = backlog.session_id
        has_plain_requests = any(write.plain for write in writes)
        going = list(writes)
        if view:
            await view.settle()
        if view and has_plain_requests:
            ranked = self._rank(view, writes, backlog.plain_requests_in_calls(besides=writes))
            going = [write for write in writes if write.plain is None or write.plain in ranked]

        sent_at = time.monotonic()
        applied = await self._apply(session_id, going, view)
        answered = len(applied.outcomes)
        answer(going[:answered], applied.outcomes)
        self._observer.on_call(applied, _searches(applied) if view else 0)
        if view:
            view.follow(applied.news, sent_at)
            asyncio.get_running_loop().call_soon(view.step)  # After the answers, and before the next request.
        if applied.is_plan_wanted:
            self._planner.start(session_id)
        if applied.ride_news and (seconds := applied.ride_news.due_in_seconds) is not None:
            self._alarms.set(session_id, seconds)

        if applied.halt is Halt.PLAN_DUE:
            await self._planner.wait(session_id)
        elif applied.halt is Halt.NO_REMINDER:
            await self._applier.set_reminder(session_id, applied)
        elif applied.halt is Halt.FEEDS_HELD:
            await asyncio.sleep(HELD_FEED_PAUSE_SECONDS)
        elif view and applied.halt is Halt.SHORTLIST_SPENT:
            spent, *behind = _plain_requests(going[answered:])
            self._shortlisters[view].note_spent(spent, behind)
            view.need_all()
        elif view and has_plain_requests and view.lacks_pages:
            await self._views.bring_up_to_date(session_id, view, sent_at)
        return applied.halt

    def _rank(self, view: View, writes: Sequence[Write], ahead: Iterable[PlainRequest]) -> set[PlainRequest]:
        """Returns the plain requests that now have a shortlist."""
        plain_requests = _plain_requests(writes)
        if view.was_behind:
            # Others keep changing the fleet, so a list would be wasted until the view is synced for it.
            plain_requests = [plain for plain in plain_requests if plain.arrived_at < view.synced_at]
        if view not in self._shortlisters:
            self._shortlisters[view] = Shortlister()
        return set(plain_requests[: self._shortlisters[view].make(view, plain_requests, ahead)])

    async def _apply(self, session_id: str, writes: Sequence[Write], view: View | None) -> Applied:
        operations = [_operation(write, view) for write in writes]
        try:
            return await self._applier.apply(session_id, operations, view.cursor if view else None)
        except Problem as problem:
            if problem.code == "session_not_found":
                self._views.drop(session_id)
            raise
