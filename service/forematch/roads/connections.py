"""GET over kept-alive connections. With httpx, a small table would cost the worker more than the router."""

import asyncio
import base64
import ssl
from typing import cast
from urllib.parse import unquote, urlsplit

import httptools

LONGEST_ANSWER = 16 << 20


class Dropped(ConnectionError):
    """The server closed the connection without an answer."""


class _Connection(asyncio.Protocol):
    def __init__(self) -> None:
        self._answer: asyncio.Future[tuple[int, bytes]] | None = None
        self._parser = httptools.HttpResponseParser(self)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def ask(self, request: bytes) -> asyncio.Future[tuple[int, bytes]]:
        self._body, self._received = bytearray(), 0
        self._answer = asyncio.get_running_loop().create_future()
        self.transport.write(request)
        return self._answer

    def _end(self, outcome: tuple[int, bytes] | OSError) -> None:
        answer, self._answer = self._answer, None
        if isinstance(outcome, OSError) or not self._parser.should_keep_alive():
            self.transport.abort()
        if answer and not answer.done():
            answer.set_exception(outcome) if isinstance(outcome, OSError) else answer.set_result(outcome)

    def data_received(self, data: bytes) -> None:
        if self._answer is None:
            return self.transport.abort()
        self._received += len(data)
        if self._received > LONGEST_ANSWER:
            return self._end(OSError("its answer does not end"))
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._end(OSError("its answer is not HTTP"))
        return None

    def on_body(self, data: bytes) -> None:
        self._body += data

    def on_message_complete(self) -> None:
        self._end((self._parser.get_status_code(), bytes(self._body)))

    def connection_lost(self, error: Exception | None) -> None:
        if self._answer and self._body and not error:  # An answer may end with its connection.
            self.on_message_complete()
        else:
            self._end(Dropped("it closed the connection"))


class Connections:
    """To one server. Redirects are not followed, and proxy variables are not read."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        self._tls = ssl.create_default_context() if parts.scheme == "https" else None
        self._address = parts.hostname or "", parts.port or (443 if self._tls else 80)
        self._headers = f"Host: {parts.netloc.rpartition('@')[2]}\r\nUser-Agent: forematch\r\n"
        if parts.username:
            secret = base64.b64encode(unquote(f"{parts.username}:{parts.password or ''}").encode())
            self._headers += f"Authorization: Basic {secret.decode()}\r\n"
        self._idle: list[_Connection] = []

    def request_for(self, target: str) -> bytes:
        """All that `get` sends."""
        return f"GET {target} HTTP/1.1\r\n{self._headers}Connection: keep-alive\r\n\r\n".encode()

    async def get(self, target: str) -> tuple[int, bytes]:
        """The status and body, or an OSError. The caller sets the timeout."""
        request = self.request_for(target)
        self._idle = [connection for connection in self._idle if not connection.transport.is_closing()]
        try:
            return await self._ask(self._idle.pop() if self._idle else await self._open(), request)
        except Dropped:  # OSRM hangs up after 512 calls or five idle seconds, without warning.
            return await self._ask(await self._open(), request)

    async def _open(self) -> _Connection:
        loop = asyncio.get_running_loop()
        return (await loop.create_connection(_Connection, *self._address, ssl=self._tls))[1]

    async def _ask(self, connection: _Connection, request: bytes) -> tuple[int, bytes]:
        if connection.transport.is_closing():
            raise Dropped("it closed the connection")
        try:
            answer = await connection.ask(request)
        except BaseException:
            connection.transport.abort()  # A late answer must not pass for the next call's.
            raise
        self._idle.append(connection)
        return answer

    def close(self) -> None:
        while self._idle:
            self._idle.pop().transport.abort()
