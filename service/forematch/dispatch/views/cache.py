"""The views that a worker holds: loaded when a request needs one, and dropped when idle or short of room."""

import asyncio
import time
from collections import OrderedDict
from dataclasses import dataclass
from functools import partial

from forematch.dispatch.observer import Observer
from forematch.dispatch.tasks import SharedTasks, Tasks
from forematch.dispatch.views.view import View
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.fleet_copy import copy_fleet
from forematch.store.following import Follower

IDLE_SECONDS = 600.0
SWEEP_SECONDS = 5.0


@dataclass
class _Held:
    """A view, with what it takes to decide when it must go."""

    view: View
    used_at: float
    nbytes: int  # When it was last weighed.


class Views:
    """Holds at most one view of each session. Callers share its loading and its reads of the log."""

    def __init__(self, database: Database, tasks: Tasks, observer: Observer) -> None:
        self._database = database
        self._tasks = tasks
        self._observer = observer
        self._held: OrderedDict[str, _Held] = OrderedDict()  # The least recently used first.
        self._loading = SharedTasks[str, View](tasks)
        self._catching_up = SharedTasks[View, None](tasks)
        self._nbytes = 0

    def get(self, session_id: str, *, to_rank: bool = False) -> View | None:
        """The session's view as it is, if there is one. With `to_rank`, it counts as used."""
        held = self._held.get(session_id)
        if held is None:
            return None
        if held.view.is_lost:
            self.drop(session_id)
            return None
        if to_rank:
            held.used_at = time.monotonic()
            self._held.move_to_end(session_id)
        return held.view

    async def load(self, session_id: str) -> View:
        """The session's view as it is, or else a new one."""
        view = self.get(session_id, to_rank=True)
        return view or await self._loading.join(session_id, partial(self._load, session_id))

    async def current(self, session_id: str, since: float | None = None) -> View:
        """The session's view, ready to rank, with every change acknowledged before `since` or else now."""
        if since is None:
            since = time.monotonic()
        while True:
            view = await self.load(session_id)
            await self.bring_up_to_date(session_id, view, since)
            if not view.is_lost:
                return view

    async def bring_up_to_date(self, session_id: str, view: View, since: float) -> None:
        """Give a view every change that was acknowledged before `since`, unless it turns out to be lost."""
        while view.synced_at < since and not view.is_lost:
            await self._catching_up.join(view, partial(self._catch_up, session_id, view))
        if not view.is_lost:
            view.need_all()
            await view.settle()

    def drop(self, session_id: str) -> None:
        if held := self._held.pop(session_id, None):
            self._nbytes -= held.nbytes

    def sweep(self) -> None:
        """Weigh the views again, as they may have grown, and drop those that must go."""
        for held in self._held.values():
            held.nbytes = held.view.nbytes
        self._nbytes = sum(held.nbytes for held in self._held.values())
        self._trim()
        self._observer.on_views(0, self._nbytes)

    async def sweep_forever(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            self.sweep()

    async def _load(self, session_id: str) -> View:
        started = time.monotonic()
        view = await View.of(await copy_fleet(self._database, session_id), started, self._tasks)
        self._held[session_id] = _Held(view, time.monotonic(), view.nbytes)
        self._nbytes += view.nbytes
        self._trim()
        self._observer.on_views(1, self._nbytes)
        return view

    async def _catch_up(self, session_id: str, view: View) -> None:
        started = time.monotonic()
        try:
            async with Follower(self._database, session_id, view.cursor) as follower:
                while True:
                    asked_at = time.monotonic()
                    view.follow(await follower.read(), asked_at)
                    if view.is_lost or view.synced_at >= started:
                        return
                    await follower.hold_feeds()
        except Problem as problem:
            if problem.code == "session_not_found":
                self.drop(session_id)
            raise

    def _trim(self) -> None:
        """Drop idle views, and the least used while there is no room. The last one may take any room."""
        idle_since = time.monotonic() - IDLE_SECONDS
        while self._held:
            session_id, held = next(iter(self._held.items()))
            has_room = self._nbytes <= self._database.settings.max_view_bytes or len(self._held) == 1
            if has_room and held.used_at > idle_since:
                return
            self.drop(session_id)
