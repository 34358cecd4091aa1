"""Runs scripts on the right server, within a deadline, and turns Redis's failures into problems.

A script is sent again only when Redis has said that it did not run. After a lost reply the caller gets a 503,
and the client's retry, with the same id, is deduplicated by the script.
"""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

from redis import exceptions as errors
from redis.asyncio.connection import AbstractConnection

from forematch.problems import Problem
from forematch.settings import Settings
from forematch.store.keys import session_keys
from forematch.store.pool import Argument, Pool, exchange
from forematch.store.scripts import Script, script
from forematch.store.state import FORMAT
from forematch.store.topology import topology_of
from forematch.store.urls import Address, parse_url

RETRY_PAUSE_SECONDS = 0.02
LOOKS_A_TIMEOUT = 3  # How many silent Sentinels or Cluster nodes it takes to use up a call's time.

# Replies with which Redis refuses work for a reason of its own, not because of a fault in a script.
_REFUSALS = {"BUSY", "MISCONF", "NOREPLICAS", "MASTERDOWN", "CLUSTERDOWN", "NOPERM", "UNBLOCKED"}

_SESSION_REFUSALS = {
    b"missing": ("session_not_found", "There is no session {!r}. It may have been deleted or have expired."),
    b"preparing": ("session_not_ready", "Session {!r} is still preparing."),
    b"failed": ("session_not_ready", "Session {!r} failed to prepare. Read it to see why."),
    b"superseded": ("session_not_ready", "Another worker has taken over the plan of session {!r}."),
    b"unsupported": (
        "unsupported_format",
        f"Session {{!r}} is stored in a newer format than this release reads (up to format {FORMAT}). "
        "Upgrade Forematch.",
    ),
}


def session_problem(session_id: str, refusal: bytes = b"missing") -> Problem:
    code, detail = _SESSION_REFUSALS[refusal]
    return Problem(code, detail.format(session_id))


def is_denial(error: BaseException | None) -> bool:
    """Whether Redis rejects the command itself, as any other server with its settings would."""
    return isinstance(error, errors.ResponseError) and error.status_code in ("NOPERM", "ERR")


def _only_reads(code: Script) -> bool:
    return code.source.startswith(b"#!lua flags=no-writes")


class Database:
    """A worker's way to Redis, whether that is one server, a Cluster, or a primary that Sentinel watches."""

    def __init__(self, settings: Settings, connections: int | None = None) -> None:
        if settings.redis_url is None:
            raise ValueError("The settings name no Redis URL.")
        self.settings = settings
        self._target = parse_url(settings.redis_url)
        self._topology = topology_of(self._target, settings.redis_timeout_seconds / LOOKS_A_TIMEOUT)
        self.kind = self._target.kind
        self._pools: dict[Address, Pool] = {}
        self._connections = connections or settings.redis_connections

    def _pool(self, address: Address) -> Pool:
        if address not in self._pools:
            self._pools[address] = Pool(address, self._target.options, self._connections)
        return self._pools[address]

    def doubt(self) -> None:
        """Have the next call check where the primaries are."""
        self._topology.doubt()
        if self.kind == "single":  # Its one address may have passed to another server.
            for pool in self._pools.values():
                pool.renew()

    async def on_session(self, name: str, session_id: str, *args: Argument, confirm: bool = False) -> Any:
        """Run one of lua/commands on a session. A script refuses by returning a bare word."""
        reply = await self.run(script(name), session_keys(session_id), args, confirm=confirm)
        if isinstance(reply, bytes):
            raise session_problem(session_id, reply)
        return reply

    async def run(
        self, code: Script, keys: Sequence[bytes], args: Sequence[Argument], *, confirm: bool = False
    ) -> Any:
        """With `confirm`, also wait for as many replicas as the settings ask for."""
        if self.kind == "cluster":
            # In a migrating slot Redis fails a script halfway if it empties a key and writes it again.
            # It starts none that names a missing key, so with this one all wait until the slot has moved.
            keys = (*keys, keys[0] + b":absent")
        confirm = confirm and self.settings.replicas > 0
        seconds = self.settings.redis_timeout_seconds
        if confirm:
            seconds += self.settings.replica_timeout_seconds
        try:
            async with asyncio.timeout(seconds):
                return await self._run_on_primary(code, keys, args, confirm)
        except (errors.RedisError, OSError) as error:
            raise self._explain(error) from error

    async def _run_on_primary(
        self, code: Script, keys: Sequence[bytes], args: Sequence[Argument], confirm: bool
    ) -> Any:
        """Follows redirects and failovers for as long as the script has not run."""
        redirected_to: Address | None = None  # By an ASK, which holds for one try.
        patience_ends = None  # With a lone server that says it is a replica.
        while True:
            asking = redirected_to is not None
            address = redirected_to or await self._topology.locate(keys[0])
            redirected_to = None
            pool = self._pool(address)
            try:
                connection = await pool.take(check_role=self.kind == "single" and _only_reads(code))
            except errors.ConnectionError:  # Nothing was sent, and another server may have taken over.
                self.doubt()
                if await self._topology.locate(keys[0]) == address:
                    raise
                await asyncio.sleep(RETRY_PAUSE_SECONDS)
                continue
            try:
                reply = await self._evaluate(connection, code, (len(keys), *keys, *args), asking)
                if confirm:
                    await self._await_replicas(connection)
                return reply
            except errors.ReadOnlyError:
                if self.kind == "single":  # The address may be about to move. If not, say why in time.
                    if patience_ends is None:
                        patience_ends = time.monotonic() + self.settings.redis_timeout_seconds / 2
                    if time.monotonic() > patience_ends:
                        raise
                self.doubt()
            except errors.MovedError:
                if self.kind == "single":
                    raise
                self.doubt()
            except errors.AskError as redirect:
                if self.kind == "single":
                    raise
                redirected_to = (redirect.host or address[0], redirect.port)
            except errors.TryAgainError:
                pass  # The session's slot is migrating, and its keys are on two nodes.
            finally:
                await pool.give_back(connection)
            await asyncio.sleep(RETRY_PAUSE_SECONDS)

    @staticmethod
    async def _evaluate(
        connection: AbstractConnection, code: Script, args: Sequence[Argument], asking: bool
    ) -> Any:
        if asking:
            await exchange(connection, b"ASKING")
        try:
            return await exchange(connection, b"EVALSHA", code.sha, *args)
        except errors.NoScriptError:
            if asking:
                await exchange(connection, b"ASKING")
            return await exchange(connection, b"EVAL", code.source, *args)

    async def _await_replicas(self, connection: AbstractConnection) -> None:
        wanted = self.settings.replicas
        patience_ms = max(1, round(self.settings.replica_timeout_seconds * 1000))
        try:
            if self.settings.replica_fsync:
                is_synced_here, count = await exchange(connection, b"WAITAOF", 1, wanted, patience_ms)
                if not is_synced_here:
                    count = 0
            else:
                count = await exchange(connection, b"WAIT", wanted, patience_ms)
            if count >= wanted:
                return
            detail = f"{count} of {wanted} replicas confirmed the write in time"
        except errors.ResponseError as error:  # As from a primary that was demoted after the script ran.
            detail = f"Redis would not wait for its replicas ({str(error).rstrip('.')})"
        self.doubt()  # A primary that has been replaced has no replicas.
        raise Problem("not_replicated", f"{detail}. Retry with the same id.")

    def _explain(self, error: Exception) -> Problem:
        if isinstance(error, errors.OutOfMemoryError):
            return Problem(
                "store_full", "Redis is at its maxmemory limit. Delete sessions or raise the limit."
            )
        if not is_denial(error):
            self.doubt()
        if isinstance(error, errors.AskError):  # MOVED is one too.
            return Problem("store_unavailable", "This Redis is a Cluster node. Use a redis+cluster:// URL.")
        refused = isinstance(error, errors.ReadOnlyError | errors.ClusterDownError)
        if isinstance(error, errors.ResponseError) and not refused and error.status_code not in _REFUSALS:
            return Problem("internal_error", f"Redis refused a command: {error}")
        cause = str(error).rstrip(".") or "no answer in time"
        return Problem("store_unavailable", f"Redis is unavailable ({cause}). Retry with the same id.")

    async def ask_primaries(self, *command: Argument) -> list[Any]:
        """One reply from each primary."""
        try:
            async with asyncio.timeout(self.settings.redis_timeout_seconds):
                return [await self._pool(at).call(*command) for at in await self._topology.primaries()]
        except (errors.RedisError, OSError) as error:
            raise self._explain(error) from error

    async def close(self) -> None:
        for pool in list(self._pools.values()):
            await pool.close()
