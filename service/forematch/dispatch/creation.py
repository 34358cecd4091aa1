"""Creates sessions. Whatever interrupts a creation, the session either serves whole or not at all."""

import asyncio
import logging
import secrets
from contextlib import suppress

from forematch.dispatch.building import build
from forematch.dispatch.drafts import Draft
from forematch.dispatch.solvers import Kind, Solvers
from forematch.dispatch.tasks import Tasks, while_renewing
from forematch.dispatch.views import Views
from forematch.problems import Problem
from forematch.store.database import Database
from forematch.store.directory import Directory, Entry
from forematch.store.loader import LEASE_MS, Loader
from forematch.store.operations import Applier
from forematch.store.reader import Reader, Snapshot

logger = logging.getLogger(__name__)

QUICK_SERVERS = 1500
POLL_SECONDS = 0.1
RENEW_SECONDS = 0.5


class Creation:
    def __init__(self, database: Database, solvers: Solvers, tasks: Tasks, views: Views) -> None:
        self._views = views
        self._database = database
        self._directory = Directory(database)
        self._solvers = solvers
        self._tasks = tasks

    async def create(self, draft: Draft, *, wait: bool) -> tuple[Snapshot, bool]:
        """Returns the session, and whether this call began it. Without `wait` it may still be preparing."""
        kind: Kind = "quick" if len(draft.ids) <= QUICK_SERVERS else "long"
        reader = Reader(self._database, draft.id)
        while True:
            self._solvers.check_room(kind)
            loader = Loader(self._database, Entry(draft.id, secrets.token_hex(8)))
            if await self._begin(loader, draft):
                building = self._build(loader, draft, kind, leave_note=not wait)
                if wait:
                    await building
                else:
                    self._tasks.start(building)
                return await reader.snapshot(), True
            if repeat := await self._await_other(reader, wait):
                return repeat, False

    async def _begin(self, loader: Loader, draft: Draft) -> bool:
        """Returns False if the same session exists already."""
        limit = self._database.settings.max_sessions
        if not await self._directory.enter(loader.entry, LEASE_MS, limit):
            try:
                await Reader(self._database, draft.id).snapshot()  # A repeat needs no room.
            except Problem as problem:
                if problem.code != "session_not_found":
                    raise
                detail = f"There are {limit:,} sessions, the limit (FOREMATCH_MAX_SESSIONS). Delete some."
                raise Problem("too_many_sessions", detail) from None
            await self._directory.enter(loader.entry, LEASE_MS)  # It may replace one that failed.
        try:
            verdict = await loader.begin(draft.fingerprint, draft.description)
        except Problem as problem:
            with suppress(Problem):
                if problem.code == "store_unavailable":  # It may have begun, and a retry would wait for it.
                    await loader.abandon(None)
                await self._directory.strike(loader.entry)
            raise
        if verdict != "started":
            await self._directory.strike(loader.entry)
        if verdict == "different":
            raise Problem(
                "session_exists", f"Session {draft.id!r} exists, and was created with another body."
            )
        return verdict == "started"

    async def _await_other(self, reader: Reader, wait: bool) -> Snapshot | None:
        """The session that an earlier call began, or None if that call has come to nothing."""
        try:
            first = snapshot = await reader.snapshot()
            while snapshot.status == "preparing" and wait:
                await asyncio.sleep(POLL_SECONDS)
                snapshot = await reader.snapshot()
        except Problem as problem:
            if problem.code != "session_not_found":
                raise
            return None
        if snapshot.token != first.token:  # Its successor may have another body.
            return None
        if snapshot.status == "ready" and self._database.settings.replicas:
            await Applier(self._database).apply(reader.session_id, [], confirm=True)
        return None if snapshot.status == "failed" else snapshot

    async def _build(self, loader: Loader, draft: Draft, kind: Kind, *, leave_note: bool) -> None:
        progress = [0.0]
        work = self._solvers.run(kind, build, draft, loader.entry.token, progress=progress.append)
        try:
            await while_renewing(work, lambda: loader.renew(progress[-1]), RENEW_SECONDS)
            await loader.finish(id_was_given=draft.id_was_given)
        except BaseException as error:
            stopped = Problem("solver_failed", "The service stopped during the creation. Create it again.")
            note = (error if isinstance(error, Problem) else stopped).document() if leave_note else None
            with suppress(Problem):  # Failing this, the lease runs out and the sweeper erases it.
                await loader.abandon(note)
                await self._directory.schedule(loader.entry, 0)
            if isinstance(error, Problem) and error.code == "session_not_found":
                detail = "The session was deleted while it was preparing, or Redis was away for too long."
                raise Problem("store_unavailable", detail) from error
            raise
        await self._directory.enter(loader.entry, 0)
        self._views.drop(draft.id)
        if draft.ids and draft.description["policy"] in ("guided", "greedy"):
            with suppress(Problem):  # Its first request need not wait for this.
                await self._views.load(draft.id)
        logger.info("Session created", extra={"session_id": draft.id})
