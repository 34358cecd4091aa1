"""Counts a session's available servers. The ledger's count holds unless time can change it."""

import time
from typing import NamedTuple

import numpy as np

from forematch.dispatch.ranking.pool import available
from forematch.dispatch.views.availability import Availability
from forematch.dispatch.views.cache import Views
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.log import from_records, latest_rows
from forematch.store.reader import Json, Reader

# A listing keeps a count for a second for each so many servers, as a console lists sessions again and again.
SERVERS_A_SECOND_KEPT = 10_000
_GONE = ("session_not_found", "session_not_ready")


class _Count(NamedTuple):
    """What a scan of one large fleet found."""

    available: int
    kept_until: float


def _depends_on_time(session: Json) -> bool:
    has_timed_rules = bool(session["max_location_age_seconds"] or session["lookahead_seconds"])
    return has_timed_rules and session["state"] == "ready"


async def _scan(reader: Reader) -> int:
    """Counts from the stored records, a page at a time, and keeps none of them."""
    config = await reader.config()
    availability = Availability.of(config, await reader.now_ms() - reader.ledger.ready_at)
    slots = []
    async for page in reader.records():
        form = reader.ledger.form
        rows = latest_rows(form, [from_records(form, *page)])
        slots.append(rows["slot"][availability.waits_of_rows(rows) < np.inf])
    return len(np.unique(np.concatenate(slots)))  # A scan may come to a server twice.


class AvailableCounter:
    """Puts the true `available` into sessions as the API shows them."""

    def __init__(self, database: Database, views: Views) -> None:
        self._database = database
        self._views = views
        self._counts: dict[tuple[str, str], _Count] = {}  # By a session's id and time of creation.

    async def corrected(self, session: Json, *, is_listed: bool = False) -> Json:
        """One session is worth loading a view for. A list's would push out the views that are in use."""
        if not _depends_on_time(session):
            return session
        try:
            if is_listed:
                count = await self._count_without_loading(session)
            else:
                count = len(available(await self._views.current(session["id"])))
        except Problem as problem:
            if problem.code not in _GONE:
                raise
            count = 0
        return session | {"available": count}

    async def _count_without_loading(self, session: Json) -> int:
        now = time.monotonic()
        if view := self._views.get(session["id"]):
            await self._views.bring_up_to_date(session["id"], view, now)
            if not view.is_lost:
                return len(available(view))

        self._counts = {key: count for key, count in self._counts.items() if count.kept_until > now}
        key = (session["id"], session["created_at"])
        if kept := self._counts.get(key):
            return kept.available
        count = await _scan(Reader(self._database, session["id"]))
        if seconds := session["servers"] // SERVERS_A_SECOND_KEPT:
            self._counts[key] = _Count(count, time.monotonic() + seconds)
        return count
