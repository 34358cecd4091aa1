"""Copies a fleet out of Redis while it changes: its records in pages, then the log since the first page."""

import asyncio
from functools import partial
from typing import NamedTuple

from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.following import Follower
from forematch.store.log import Changes, Cursor, News, Rows, are_online, from_records, latest_rows
from forematch.store.reader import PAGE, Reader
from forematch.store.state import Config, Ledger

ATTEMPTS = 3
PAGES_A_LOOK = 10  # At the log.
LONG_BYTES = 500_000  # More rows than this would hold up the event loop.


class FleetCopy(NamedTuple):
    """A fleet as it stood at one place in its log. Rows are in slot order, and later tags count."""

    config: Config
    ledger: Ledger
    clock: float  # Like the rows' times, in milliseconds since the ledger's `ready_at`.
    speed: float
    cursor: Cursor
    field: bytes
    rows: Rows
    tags: list[tuple[float, bytes]]
    ids: list[bytes]  # One for each row.
    token: str  # It tells the session from any other of the same id.


def _merge(form: int, changes: list[Changes]) -> tuple[Rows, list[tuple[float, bytes]], list[bytes]]:
    rows, ids = latest_rows(form, changes), {slot: name for some in changes for slot, name in some.ids}
    tags = [pair for some in changes for pair in some.tags]
    # A server that left before the scan came to it has a row and no id.
    return rows, tags, [ids.get(slot, b"") for slot in rows["slot"].tolist()]


class _Copier:
    """One attempt to copy a fleet."""

    def __init__(self, reader: Reader, follower: Follower, cursor: Cursor) -> None:
        self._reader = reader
        self._follower = follower
        self._cursor = cursor
        self._field = b""
        self._form = 0
        self._logged: list[Changes] = []

    async def _read(self) -> News:
        news = await self._follower.read()
        if self._cursor.note_plan(news.ledger):
            self._field = news.field or b""
        return news

    async def _follow(self) -> News | None:
        news = await self._read()
        if news.entries is None or news.ledger.form != self._form:
            return None
        self._logged += self._cursor.advance(news.entries)
        return news

    async def copy(self, *, insist: bool) -> FleetCopy | None:
        """None if the log or the scan was cut. Feeds wait for a long copy, or one that insists."""
        cursor = self._cursor
        start = await self._read()
        cursor.start(start.ledger, start.stamp)
        self._form = form = start.ledger.form
        if insist or start.ledger.records > PAGES_A_LOOK * PAGE:
            await self._follower.hold_feeds()
        config = await self._reader.config()
        scanned = []
        async for page in self._reader.records():
            if self._reader.ledger.form != form:
                return None
            scanned.append(from_records(form, *page))
            if len(scanned) % PAGES_A_LOOK == 0:
                if not await self._follow():
                    return None
                await self._follower.hold_feeds()
        while (news := await self._follow()) and cursor.stamp != news.stamp:
            await self._follower.hold_feeds()
        changes = scanned + self._logged
        merge = partial(_merge, form, changes)
        is_long = sum(len(some.rows) for some in changes) > LONG_BYTES
        rows, tags, ids = await asyncio.to_thread(merge) if is_long else merge()
        # A scan that a failover cuts in two passes over some servers, though the log may be whole.
        if not news or are_online(rows).sum() != news.ledger.servers:
            return None
        clock, speed = news.clock, news.speed
        token = self._reader.token
        return FleetCopy(config, news.ledger, clock, speed, cursor, self._field, rows, tags, ids, token)


async def copy_fleet(database: Database, session_id: str) -> FleetCopy:
    for attempt in range(ATTEMPTS):
        cursor = Cursor()
        async with Follower(database, session_id, cursor) as follower:
            copier = _Copier(Reader(database, session_id), follower, cursor)
            if copy := await copier.copy(insist=attempt > 0):
                return copy
    raise Problem(
        "store_unavailable", "The fleet's log was rewritten or cut while it was being read. Try again."
    )
