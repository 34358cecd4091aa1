"""A bounded pool of redis-py connections to one server, with none of redis-py's own retries.

A retry there would run a script again after its reply was lost. Callers set the deadline.
"""

import asyncio
from typing import Any

import hiredis
from redis.asyncio.connection import AbstractConnection, Connection, SSLConnection, UnixDomainSocketConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError

from forematch.store.urls import Address

Argument = bytes | str | int | float


async def exchange(connection: AbstractConnection, *command: Argument) -> Any:
    """Send one command and read its reply. redis-py closes a connection that is interrupted in between."""
    packed = hiredis.pack_command(command)  # type: ignore[arg-type]  # Its stub allows only one item.
    await connection.send_packed_command(packed, check_health=False)
    return await connection.read_response()


class Pool:
    def __init__(self, address: Address, options: dict[str, Any], size: int) -> None:
        self._address = address
        self._options = options
        self._idle: list[AbstractConnection] = []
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

    async def take(self) -> AbstractConnection:
        """A live connection, to be given back. If this raises, nothing has been sent."""
        await self._room.acquire()
        connection = None
        try:
            connection = self._idle.pop() if self._idle else self._make()
            try:
                if connection.is_connected and await connection.can_read():
                    await connection.disconnect(nowait=True)
            except RedisConnectionError:  # Closed by the server while it lay idle.
                await connection.disconnect(nowait=True)
            if not connection.is_connected:
                await connection.connect()  # type: ignore[no-untyped-call]
        except BaseException:
            self._room.release()
            if connection is not None:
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
        connection = await self.take()
        try:
            return await exchange(connection, *command)
        finally:
            await self.give_back(connection)

    async def close(self) -> None:
        self._closed = True
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)
