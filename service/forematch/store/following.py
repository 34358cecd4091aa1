"""Follows a session's log, without writing to the session."""

import os
from contextlib import suppress
from typing import Self

from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.log import STAMP_BYTES, Cursor, News

_CAUGHT_UP = ""  # In place of a position in the log.


class Follower:
    """Reads the log for one copy of a fleet that is catching up. Leaving its context lets feeds go again."""

    def __init__(self, database: Database, session_id: str, cursor: Cursor) -> None:
        self._database = database
        self._session_id = session_id
        self._cursor = cursor
        self._name = os.urandom(STAMP_BYTES)
        self._is_holding = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._is_holding:
            await self._mark(_CAUGHT_UP)

    async def read(self) -> News:
        """What follows the cursor. The caller moves that on."""
        return News(*await self._database.on_session("follow", self._session_id, self._cursor.pack()))

    async def hold_feeds(self) -> None:
        """Keep bulk updates from outrunning the cursor, for the next second."""
        self._is_holding = True
        await self._mark(self._cursor.position)

    async def _mark(self, position: int | str) -> None:
        with suppress(Problem):  # A Redis that refuses this write refuses the feeds too.
            await self._database.on_session("hold_feeds", self._session_id, self._name, position)
