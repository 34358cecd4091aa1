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

_LARGEST_CAPACITY = 2**32 - 1


class Applied(NamedTuple):
    """What came of one call."""

    outcomes: list[Any]  # Of the operations that it came to, each of its operation's own type.
    halt: Halt
    is_plan_wanted: bool  # Whether a plan is due that nobody is making.
    overrides: int  # How often the guard chose the server.
    plan_age_ms: int  # -1 if the session makes no plans.
    news: News


class Applier:
    """Makes calls to the script that decides.

    Each answer has a *receipt*, which goes back with the session's next call. From it the script can tell
    that events were lost, even where Redis itself shows no sign of that.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        by_form = [database.settings.capacity(form)[0] for form in range(MAX_DIMENSION + 1)]
        self._capacities = b"".join(struct.pack("<I", min(each, _LARGEST_CAPACITY)) for each in by_form)
        self._receipts: OrderedDict[str, bytes] = OrderedDict()  # By session id, the oldest first.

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
            *[operation.packed for operation in operations],
            confirm=confirm,
        )
        halt, is_plan_wanted, overrides, plan_age_ms, answers, receipt, news = reply
        self._keep_receipt(session_id, receipt)
        answered = zip(operations, answers, strict=False)
        outcomes = [operation.decode(session_id, answer) for operation, answer in answered]
        return Applied(outcomes, Halt(halt), bool(is_plan_wanted), overrides, plan_age_ms, News(*news))

    def _keep_receipt(self, session_id: str, receipt: bytes) -> None:
        self._receipts[session_id] = receipt
        self._receipts.move_to_end(session_id)
        if len(self._receipts) > self._database.settings.max_sessions:
            self._receipts.popitem(last=False)
