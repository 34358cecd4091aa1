"""Creates sessions. Whatever interrupts a creation, the session either serves whole or not at all."""

import asyncio
import logging
import secrets
from contextlib import suppress
from typing import NamedTuple

from forematch.dispatch.sessions.building import build
from forematch.dispatch.sessions.specs import Spec
from forematch.dispatch.solving.solvers import Kind, Solvers
from forematch.dispatch.tasks import Tasks, while_renewing
from forematch.dispatch.views.cache import Views
from forematch.problems import Problem
from forematch.store.applier import Applier
from forematch.store.database import Database
from forematch.store.directory import Directory, Entry
from forematch.store.loader import LEASE_MS, Loader
from forematch.store.reader import Reader, Snapshot
from forematch.store.rides.reminders import Reminders

logger = logging.getLogger(__name__)

MOST_SERVERS_IF_QUICK = 1500
POLL_SECONDS = 0.1
RENEW_SECONDS = 0.5


class Created(NamedTuple):
    """A session that a creation asked for."""

    snapshot: Snapshot
    is_new: bool  # Otherwise an earlier call with the same body began it.


class Creation:
    """Claims a session's id under a lease, has a solver process build it, and makes it ready."""

    def __init__(self, database: Database, solvers: Solvers, tasks: Tasks, views: Views) -> None:
        self._database = database
        self._directory = Directory(database)
        self._reminders = Reminders(database)
        self._solvers = solvers
        self._tasks = tasks
        self._views = views

    async def create(self, spec: Spec, *, wait: bool) -> Created:
        """Without `wait`, the session may still be preparing."""
        kind: Kind = "quick" if len(spec.servers.ids) <= MOST_SERVERS_IF_QUICK else "long"
        reader = Reader(self._database, spec.id)
        while True:
            self._solvers.check_room(kind)
            loader = Loader(self._database, Entry(spec.id, secrets.token_hex(8)))
            if await self._begin(loader, spec):
                building = self._build(loader, spec, kind, keeps_failure=not wait)
                if wait:
                    await building
                else:
                    self._tasks.start(building)
                return Created(await reader.snapshot(), is_new=True)
            if earlier := await self._await_earlier(reader, wait):
                return Created(earlier, is_new=False)

    async def _enter_in_directory(self, entry: Entry) -> None:
        limit = self._database.settings.max_sessions
        if await self._directory.enter(entry, LEASE_MS, limit):
            return
        try:
            await Reader(self._database, entry.session_id).snapshot()
        except Problem as problem:
            if problem.code != "session_not_found":
                raise
            detail = f"There are {limit:,} sessions, the limit (FOREMATCH_MAX_SESSIONS). Delete some."
            raise Problem("too_many_sessions", detail) from None
        # The id is taken, so this is a repeat or replaces a session that failed. Neither needs more room.
        await self._directory.enter(entry, LEASE_MS)

    async def _begin(self, loader: Loader, spec: Spec) -> bool:
        """Returns False if the same session exists already."""
        await self._enter_in_directory(loader.entry)
        try:
            verdict = await loader.begin(spec.fingerprint, spec.description)
        except Problem as problem:
            with suppress(Problem):
                if problem.code == "store_unavailable":  # It may have begun, and a retry would wait for it.
                    await loader.abandon(None)
                await self._directory.strike(loader.entry)
            raise
        if verdict != "started":
            await self._directory.strike(loader.entry)
        if verdict == "different":
            raise Problem("session_exists", f"Session {spec.id!r} exists, and was created with another body.")
        return verdict == "started"

    async def _await_earlier(self, reader: Reader, wait: bool) -> Snapshot | None:
        """The session that an earlier call began, or None if that call has come to nothing."""
        try:
            snapshot = await reader.snapshot()
            token = snapshot.token
            while snapshot.status == "preparing" and wait:
                await asyncio.sleep(POLL_SECONDS)
                snapshot = await reader.snapshot()
        except Problem as problem:
            if problem.code != "session_not_found":
                raise
            return None
        if snapshot.token != token:  # Its successor may have another body.
            return None
        if snapshot.status == "ready" and self._database.settings.replicas:
            await Applier(self._database).apply(reader.session_id, [], confirm=True)
        return None if snapshot.status == "failed" else snapshot

    async def _build(self, loader: Loader, spec: Spec, kind: Kind, *, keeps_failure: bool) -> None:
        """With `keeps_failure`, a session that fails stays for a while and shows why, as nobody awaits it."""
        shares = [0.0]
        work = self._solvers.run(kind, build, spec, loader.entry.token, progress=shares.append)
        try:
            await while_renewing(work, lambda: loader.renew(shares[-1]), RENEW_SECONDS)
            await loader.finish(id_was_given=spec.id_was_given)
        except BaseException as error:
            await self._abandon(loader, error if keeps_failure else None)
            if isinstance(error, Problem) and error.code == "session_not_found":
                detail = "The session was deleted while it was preparing, or Redis was away for too long."
                raise Problem("store_unavailable", detail) from error
            raise
        await self._directory.enter(loader.entry, 0)
        if spec.description["rides"] and spec.manual_clock is None:
            await self._reminders.add(spec.id, due_in_ms=0)  # Of its first moves.
        self._views.drop(spec.id)
        if spec.servers.ids and spec.description["policy"] in ("guided", "greedy"):
            with suppress(Problem):  # So that its first request need not wait for a view.
                await self._views.load(spec.id)
        logger.info("Session created", extra={"session_id": spec.id})

    async def _abandon(self, loader: Loader, cause: BaseException | None) -> None:
        if cause and not isinstance(cause, Problem):
            cause = Problem("solver_failed", "The service stopped during the creation. Create it again.")
        with suppress(Problem):  # Failing this, the lease runs out and the sweeper erases it.
            await loader.abandon(cause.document() if isinstance(cause, Problem) else None)
            await self._directory.schedule(loader.entry, 0)
