"""Sends operations to lua/commands/apply.lua, the script that decides, and decodes what it answers."""

import os
import struct
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, NamedTuple

from forematch.store.codes import Halt
from forematch.store.database import Database
from forematch.store.log import STAMP_BYTES, Cursor, News
from forematch.store.operations import Operation
from forematch.store.records import MAX_DIMENSION
from forematch.store.rides.news import RideNews
from forematch.store.rides.reminders import COVERED_MS, Reminders

_LARGEST_CAPACITY = 2**32 - 1


class Applied(NamedTuple):
    """What came of one call."""

    outcomes: list[Any]  # Of the operations that it came to, each of its operation's own type.
    halt: Halt
    is_plan_wanted: bool  # Whether a plan is due that nobody is making.
    overrides: int  # How often the guard chose the server.
    plan_age_ms: int  # -1 if the session makes no plans.
    news: News
    ride_news: RideNews | None  # If the call had to do with rides.


class Applier:
    """Makes calls to the script that decides.

    Each answer has a *receipt*, which goes back with the session's next call. From it the script can tell
    that events were lost, even where Redis itself shows no sign of that.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        by_form = [database.settings.capacity(form)[0] for form in range(MAX_DIMENSION + 1)]
        self._capacities = b"".join(struct.pack("<I", min(each, _LARGEST_CAPACITY)) for each in by_form)
        self._reminders = Reminders(database)
        # These two are by session id, the oldest first.
        self._receipts: OrderedDict[str, bytes] = OrderedDict()
        self._reminded_until: OrderedDict[str, bytes] = OrderedDict()  # Unix milliseconds, in digits.

    async def apply(
        self,
        session_id: str,
        operations: Sequence[Operation[Any]],
        cursor: Cursor | None = None,
        *,
        confirm: bool = False,
    ) -> Applied:
        """Apply the operations in order, and fetch what the view with this cursor lacks.

        A call with operations, or with `confirm`, waits for the replicas.
        """
        confirm = (confirm or bool(operations)) and self._database.settings.replicas > 0
        reply = await self._database.on_session(
            "apply",
            session_id,
            cursor.pack() if cursor else b"",
            os.urandom(STAMP_BYTES),
            self._capacities,
            b"1" if confirm else b"0",
            self._receipts.get(session_id, b""),
            self._reminded_until.get(session_id, b"0"),
            *[operation.packed for operation in operations],
            confirm=confirm,
        )
        halt, is_plan_wanted, overrides, plan_age_ms, answers, receipt, news, rides = reply
        self._keep(self._receipts, session_id, receipt)
        answered = zip(operations, answers, strict=False)
        outcomes = [operation.decode(session_id, answer) for operation, answer in answered]
        ride_news = RideNews(*rides) if rides else None
        return Applied(
            outcomes, Halt(halt), bool(is_plan_wanted), overrides, plan_age_ms, News(*news), ride_news
        )

    async def set_reminder(self, session_id: str, halted: Applied) -> None:
        """Cover this worker's next calls, after one that halted for want of a reminder.

        They are covered for a time from that call, by the session's Redis. The reminder comes as long after
        now, by the directory's. So it does not matter whether the two clocks agree.
        """
        await self._reminders.add(session_id, COVERED_MS)
        halted_at_ms = halted.news.ledger.ready_at + halted.news.clock
        self._keep(self._reminded_until, session_id, b"%d" % (halted_at_ms + COVERED_MS))

    def _keep(self, kept: OrderedDict[str, bytes], session_id: str, value: bytes) -> None:
        kept[session_id] = value
        kept.move_to_end(session_id)
        if len(kept) > self._database.settings.max_sessions:
            kept.popitem(last=False)
