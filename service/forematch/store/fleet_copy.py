"""Copies a fleet out of Redis while it changes: its records in pages, then the log since the first page."""

import asyncio
from typing import NamedTuple

from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.following import Follower
from forematch.store.log import Changes, Cursor, News, Rows, are_online, from_records, latest_rows
from forematch.store.reader import PAGE, Reader
from forematch.store.state import Config, Ledger

ATTEMPTS = 3
PAGES_BETWEEN_LOOKS = 10  # At the log, during a scan.
MOST_BYTES_MERGED_INLINE = 500_000  # More rows than this would hold up the event loop.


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


class _Merged(NamedTuple):
    """The fields of a `FleetCopy` that come from its changes."""

    rows: Rows
    tags: list[tuple[float, bytes]]
    ids: list[bytes]


def _merge(form: int, changes: list[Changes]) -> _Merged:
    rows = latest_rows(form, changes)
    tags = [pair for some in changes for pair in some.tags]
    id_by_slot = {slot: server_id for some in changes for slot, server_id in some.ids}
    # A server that left before the scan came to it has a row and no id.
    ids = [id_by_slot.get(slot, b"") for slot in rows["slot"].tolist()]
    return _Merged(rows, tags, ids)


async def _merge_without_blocking(form: int, changes: list[Changes]) -> _Merged:
    if sum(len(some.rows) for some in changes) > MOST_BYTES_MERGED_INLINE:
        return await asyncio.to_thread(_merge, form, changes)
    return _merge(form, changes)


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
        """Takes in the log's next page. None if the log was cut."""
        news = await self._read()
        if news.entries is None or news.ledger.form != self._form:
            return None
        self._logged += self._cursor.advance(news.entries)
        return news

    async def _scan(self) -> list[Changes] | None:
        """Reads every record, and keeps up with the log meanwhile. None if the scan or the log was cut."""
        scanned = []
        async for slots, records in self._reader.records():
            if self._reader.ledger.form != self._form:
                return None
            scanned.append(from_records(self._form, slots, records))
            if len(scanned) % PAGES_BETWEEN_LOOKS == 0:
                if await self._follow() is None:
                    return None
                await self._follower.hold_feeds()
        return scanned

    async def _catch_up(self) -> News | None:
        """Follows the log to its end. None if it was cut."""
        while True:
            news = await self._follow()
            if news is None or self._cursor.stamp == news.stamp:
                return news
            await self._follower.hold_feeds()

    async def copy(self, *, insist: bool) -> FleetCopy | None:
        """None if the log or the scan was cut. Feeds are held for a long copy, or one that insists."""
        start = await self._read()
        self._cursor.start(start.ledger, start.stamp)
        self._form = start.ledger.form
        if insist or start.ledger.records > PAGES_BETWEEN_LOOKS * PAGE:
            await self._follower.hold_feeds()
        config = await self._reader.config()
        scanned = await self._scan()
        if scanned is None:
            return None
        news = await self._catch_up()
        if news is None:
            return None
        merged = await _merge_without_blocking(self._form, scanned + self._logged)
        # A scan that a failover cuts in two passes over some servers, though the log may be whole.
        if are_online(merged.rows).sum() != news.ledger.servers:
            return None
        return FleetCopy(
            config=config,
            ledger=news.ledger,
            clock=news.clock,
            speed=news.speed,
            cursor=self._cursor,
            field=self._field,
            rows=merged.rows,
            tags=merged.tags,
            ids=merged.ids,
            token=self._reader.token,
        )


async def copy_fleet(database: Database, session_id: str) -> FleetCopy:
    for attempt in range(ATTEMPTS):
        cursor = Cursor()
        async with Follower(database, session_id, cursor) as follower:
            copier = _Copier(Reader(database, session_id), follower, cursor)
            copy = await copier.copy(insist=attempt > 0)
        if copy is not None:
            return copy
    raise Problem(
        "store_unavailable", "The fleet's log was rewritten or cut while it was being read. Try again."
    )
