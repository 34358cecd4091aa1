"""One session's operations in the write queue, and the choice of those for the next call."""

import asyncio
from collections.abc import Iterator, Set
from dataclasses import dataclass, field
from typing import Any

from forematch.dispatch.ranking.shortlists import PlainRequest
from forematch.problems import Problem
from forematch.store.operations import Operation

OPERATIONS_A_CALL = 100
FEED_UPDATES_A_CALL = 750  # Everything else in the queue goes past the feeds that exceed this.
FEWEST_FOR_A_SECOND_CALL = 24  # Operations. Fewer do better to wait for the call that is under way.


class Series:
    """Operations that must keep their order. Once one has met a problem, no later one is sent."""

    problem: Problem | None = None


@dataclass(slots=True, eq=False)
class Write:
    """An operation in the queue, and the future on which its caller awaits the outcome or a problem."""

    operation: Operation[Any]
    future: asyncio.Future[Any]
    series: Series | None
    plain: PlainRequest | None  # If the operation is a request that has yet to get its shortlist.

    @property
    def is_feed(self) -> bool:
        """Whether it is part of a bulk update."""
        return self.series is not None and self.operation.updates > 0

    def answer(self, result: object) -> None:
        if self.series and isinstance(result, Problem):
            self.series.problem = result
        if not self.future.done():
            self.future.set_result(result)


@dataclass
class Backlog:
    """One session's writes that have no answer yet: those that are queued, and those in calls."""

    session_id: str
    queued: list[Write] = field(default_factory=list)
    calls: list[list[Write]] = field(default_factory=list)  # The unanswered writes of each call under way.
    series_in_calls: set[Series] = field(default_factory=set)
    unanswered: int = 0
    just_answered: int = 0  # By the latest call. Their clients may be about to send more.
    senders: int = 0

    def take(self) -> list[Write]:
        """Take the writes for the next call out of the queue, if there should be a call now."""
        # Clients that wait for their answers would otherwise all end up in one call, and Redis and this
        # worker would take turns to be idle. In halves, Redis works on one while the other is answered.
        half = (self.unanswered + self.just_answered + 1) // 2
        room = min(OPERATIONS_A_CALL, max(FEWEST_FOR_A_SECOND_CALL, half))

        taken: list[Write] = []
        passed: list[Write] = []
        held_back = set(self.series_in_calls)
        feed_updates = 0
        for write in self.queued:
            if write.series and write.is_feed and feed_updates >= FEED_UPDATES_A_CALL:
                held_back.add(write.series)
            if write.series in held_back:
                passed.append(write)
                continue
            taken.append(write)
            if write.is_feed:
                feed_updates += write.operation.updates
            if len(taken) == room:
                break

        is_call_under_way = self.unanswered > len(self.queued)
        if is_call_under_way and len(taken) < FEWEST_FOR_A_SECOND_CALL:
            return []
        self.queued[: len(taken) + len(passed)] = passed
        if feed_updates:  # Feeds go last, as the script may halt at one.
            feeds = {write.series for write in taken if write.is_feed}
            taken.sort(key=lambda write: write.series in feeds)
        return taken

    def take_rest_of(self, series: Set[Series]) -> list[Write]:
        """Take the writes of these series out of the queue."""
        rest = [write for write in self.queued if write.series in series]
        self.queued = [write for write in self.queued if write.series not in series]
        return rest

    def plain_requests_in_calls(self, besides: list[Write] | None = None) -> Iterator[PlainRequest]:
        """The plain requests of the calls under way, but for those of one call."""
        for call in self.calls:
            if call is not besides:
                yield from (write.plain for write in call if write.plain)
