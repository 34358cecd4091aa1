"""A bounded pool of redis-py connections to one server, with none of redis-py's own retries.

A retry there would run a script again after its reply was lost. Callers set the deadline.

An address can come to mean another server, as a DNS name or a virtual IP does in a failover, while open
connections stay with the old one. So the pool can renew them.
"""

import asyncio
import time
from typing import Any

import hiredis
from redis.asyncio.connection import AbstractConnection, Connection, SSLConnection, UnixDomainSocketConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import ResponseError

from forematch.store.urls import Address

Argument = bytes | str | int | float

# Tells a server's version, mode and role. Unlike INFO and ROLE, no access rule denies it.
HELLO = ("HELLO", 2)
ROLE_TRUSTED_SECONDS = 1.0
LEAST_SECONDS_BETWEEN_RENEWALS = 0.1


async def exchange(connection: AbstractConnection, *command: Argument) -> Any:
    """Send one command and read its reply. redis-py closes a connection that is interrupted in between."""
    packed = hiredis.pack_command(command)  # type: ignore[arg-type]  # Its stub allows only one item.
    await connection.send_packed_command(packed, check_health=False)
    return await connection.read_response()


def as_fields(reply: list[Any]) -> dict[bytes, Any]:
    """A reply that lists names and values in turn."""
    return dict(zip(reply[::2], reply[1::2], strict=True))


def is_replica(hello: list[Any]) -> bool:
    return as_fields(hello).get(b"role") == b"replica"


class Pool:
    """Lends out at most `size` connections to one address."""

    def __init__(self, address: Address, options: dict[str, Any], size: int) -> None:
        self._address = address
        self._options = options
        self._idle: list[AbstractConnection] = []
        self._trusted_until: dict[AbstractConnection, float] = {}  # Those made since the last renewal.
        self._next_renewal = 0.0
        self._room = asyncio.Semaphore(size)
        self._closed = False

    def _make(self) -> AbstractConnection:
        host, port = self._address
        options: dict[str, Any] = self._options | {
            "protocol": 2,
            "retry": Retry(NoBackoff(), 0),
            "socket_timeout": None,
            "socket_connect_timeout": None,
        }
        if not port:
            return UnixDomainSocketConnection(path=host, **options)
        kind = SSLConnection if options.pop("ssl", False) else Connection
        return kind(host=host, port=port, socket_keepalive=True, **options)

    def renew(self) -> None:
        """Have every connection made afresh before its next use."""
        now = time.monotonic()
        if now >= self._next_renewal:
            self._next_renewal = now + LEAST_SECONDS_BETWEEN_RENEWALS
            self._trusted_until.clear()

    async def _is_demoted(self, connection: AbstractConnection) -> bool:
        now = time.monotonic()
        if now < self._trusted_until.get(connection, 0.0):
            return False
        if connection in self._trusted_until:
            self._trusted_until[connection] = now + ROLE_TRUSTED_SECONDS
        try:
            return is_replica(await exchange(connection, *HELLO))
        except ResponseError:  # As from a proxy that does not pass HELLO on.
            return False

    async def _is_fit_for_use(self, connection: AbstractConnection, check_role: bool) -> bool:
        if connection not in self._trusted_until:  # It dates from before the last renewal.
            return False
        try:
            if await connection.can_read():  # Nothing should come unasked.
                return False
            return not (check_role and await self._is_demoted(connection))
        except RedisConnectionError:  # Closed by the server while it lay idle.
            return False

    async def take(self, check_role: bool = False) -> AbstractConnection:
        """A live connection, to be given back. If this raises, none of the caller's work has been sent.

        A replica refuses writes, but would serve reads for ever. So readers pass `check_role`, and a
        connection whose server has become a replica is made afresh.
        """
        await self._room.acquire()
        connection = None
        try:
            connection = self._idle.pop() if self._idle else self._make()
            if connection.is_connected and not await self._is_fit_for_use(connection, check_role):
                await connection.disconnect(nowait=True)
            if not connection.is_connected:
                await connection.connect()  # type: ignore[no-untyped-call]
                self._trusted_until[connection] = time.monotonic() + ROLE_TRUSTED_SECONDS
        except BaseException:
            self._room.release()
            if connection is not None:
                self._trusted_until.pop(connection, None)
                await connection.disconnect(nowait=True)
            raise
        return connection

    async def give_back(self, connection: AbstractConnection) -> None:
        self._room.release()
        if self._closed:
            await connection.disconnect(nowait=True)
        else:
            self._idle.append(connection)

    async def call(self, *command: Argument) -> Any:
        connection = await self.take(check_role=True)
        try:
            return await exchange(connection, *command)
        finally:
            await self.give_back(connection)

    async def close(self) -> None:
        self._closed = True
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)
