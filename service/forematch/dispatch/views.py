"""The views that a worker holds: loaded when a request needs one, and dropped when idle or short of room."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from forematch.dispatch.shortlists import Shortlists
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.view import View
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.fleet_copy import copy_fleet
from forematch.store.following import Follower

IDLE_SECONDS = 600.0
SWEEP_SECONDS = 5.0


@dataclass
class _Held:
    shortlists: Shortlists
    used_at: float
    nbytes: int


class Views:
    def __init__(
        self,
        database: Database,
        tasks: Tasks,
        observe: Callable[[int, int], None] = lambda loads, nbytes: None,
    ) -> None:
        self._database = database
        self._tasks = tasks
        self._observe = observe
        self._held: OrderedDict[str, _Held] = OrderedDict()  # The least recently used first.
        self._loading: dict[str, asyncio.Task[Shortlists]] = {}
        self._catching_up: dict[View, asyncio.Task[None]] = {}
        self._nbytes = 0

    def get(self, session_id: str, *, to_rank: bool = False) -> Shortlists | None:
        """The session's view, with what makes shortlists from it. Only ranking counts as using it."""
        held = self._held.get(session_id)
        if held and held.shortlists.view.lost:
            self.drop(session_id)
            return None
        if held and to_rank:
            held.used_at = time.monotonic()
            self._held.move_to_end(session_id)
        return held.shortlists if held else None

    async def load(self, session_id: str) -> Shortlists:
        if held := self.get(session_id):
            return held
        if session_id not in self._loading:
            self._loading[session_id] = self._tasks.start(self._load(session_id))
        return await asyncio.shield(self._loading[session_id])

    async def _load(self, session_id: str) -> Shortlists:
        started = time.monotonic()
        try:
            view = await View.of(await copy_fleet(self._database, session_id), started, self._tasks)
        finally:
            del self._loading[session_id]
        held = self._held[session_id] = _Held(Shortlists(view), time.monotonic(), view.nbytes)
        self._nbytes += view.nbytes
        self._trim(loads=1)
        return held.shortlists

    async def current(self, session_id: str) -> View:
        """The session's view, with every change acknowledged by now. Callers share the reads."""
        arrived = time.monotonic()
        while True:
            view = (self.get(session_id, to_rank=True) or await self.load(session_id)).view
            await self.bring_up_to_date(session_id, view, arrived)
            if not view.lost:
                return view

    async def bring_up_to_date(self, session_id: str, view: View, since: float) -> None:
        """Give a view every change that was acknowledged before `since`, unless it turns out to be lost."""
        while view.synced_at < since and not view.lost:
            if view not in self._catching_up:
                self._catching_up[view] = self._tasks.start(self._catch_up(session_id, view))
            await asyncio.shield(self._catching_up[view])
        if not view.lost:
            await view.settle(wholly=True)

    async def _catch_up(self, session_id: str, view: View) -> None:
        started = time.monotonic()
        try:
            async with Follower(self._database, session_id, view.cursor) as follower:
                while True:
                    sent_at = time.monotonic()
                    view.follow(await follower.read(), sent_at)
                    if view.lost or view.synced_at >= started:
                        break
                    await follower.hold_feeds()
        except Problem as problem:
            if problem.code == "session_not_found":
                self.drop(session_id)
            raise
        finally:
            del self._catching_up[view]

    def drop(self, session_id: str) -> None:
        if held := self._held.pop(session_id, None):
            self._nbytes -= held.nbytes

    def _trim(self, loads: int = 0) -> None:
        idle_since, room = time.monotonic() - IDLE_SECONDS, self._database.settings.max_view_bytes
        while self._held:
            session_id, held = next(iter(self._held.items()))
            if held.used_at > idle_since and (self._nbytes <= room or len(self._held) == 1):
                break
            self.drop(session_id)
        self._observe(loads, self._nbytes)

    def sweep(self) -> None:
        """Weigh the views again, as they may have grown, and drop those that must go."""
        for held in self._held.values():
            nbytes = held.shortlists.view.nbytes
            self._nbytes, held.nbytes = self._nbytes + nbytes - held.nbytes, nbytes
        self._trim()

    async def sweep_forever(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            self.sweep()
