"""GET over kept-alive connections, by aiohttp. That is slow to import, so only `Caller` loads this module."""

import base64
import ssl
from typing import Any, NamedTuple
from urllib.parse import SplitResult, unquote, urlsplit

import aiohttp
from aiohttp.connector import Connection
from aiohttp.http import HttpProcessingError
from yarl import URL

from forematch.roads.failures import Dropped

LONGEST_ANSWER_BYTES = 16 << 20
LONGEST_HEADER_BYTES = 128 << 10  # aiohttp takes 128 headers, which then stay within the same 16 MiB.


class Answer(NamedTuple):
    """What a server sent back, whatever its status."""

    status: int
    body: bytes
    is_whole: bool
    """False if the body broke off."""


class Connections:
    """Calls one server. Redirects are not followed, proxy variables are not read, and no cookie is kept.

    Each connection has an aiohttp session to itself. OSRM hangs up without warning, after 512 calls or five
    idle seconds, and aiohttp then repeats the call once. From a shared pool it could take another dead
    connection for that, but this way it opens a new one.
    """

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        self._headers = _headers_for(parts)
        self._origin = f"{parts.scheme}://{self._headers['Host']}"
        self._tls = ssl.create_default_context() if parts.scheme == "https" else None
        self._idle: list[aiohttp.ClientSession] = []
        self._is_closed = False

    def request_bytes(self, target: str) -> int:
        """The length of all that `get` sends."""
        headers = "".join(f"{name}: {value}\r\n" for name, value in self._headers.items())
        return len(f"GET {target} HTTP/1.1\r\n{headers}\r\n")

    async def get(self, target: str) -> Answer:
        """Send `target` just as it is written. Raises OSError. The caller sets the timeout."""
        url = URL(self._origin + target, encoded=True)
        session = self._idle.pop() if self._idle else self._new_session()
        try:
            answer = await _fetch(session, url)
            if not answer.is_whole:  # aiohttp repeats a call only if its answer has not begun.
                answer = await _fetch(session, url)
            return answer
        except aiohttp.ClientError as error:
            raise _as_os_error(error) from None
        finally:
            if self._is_closed:
                await session.close()
            else:
                self._idle.append(session)

    async def close(self) -> None:
        """A call that is under way may finish, and then closes its own connection."""
        self._is_closed = True
        while self._idle:
            await self._idle.pop().close()

    def _new_session(self) -> aiohttp.ClientSession:
        connector = _Connector(
            ssl=self._tls or True,
            keepalive_timeout=None,
            use_dns_cache=False,  # A router that restarts in a container may come back at another address.
        )
        return aiohttp.ClientSession(
            connector=connector,
            headers=self._headers,
            skip_auto_headers=("Accept", "Accept-Encoding"),
            auto_decompress=False,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(total=None),
            trust_env=False,
            max_field_size=LONGEST_HEADER_BYTES,
        )


class _Connector(aiohttp.TCPConnector):
    """Replaces a connection on which an answer came while it was idle, lest that pass for the next call's."""

    async def connect(self, *arguments: Any, **options: Any) -> Connection:
        connection = await super().connect(*arguments, **options)
        if connection.protocol and connection.protocol.should_close:
            connection.close()
            return await super().connect(*arguments, **options)
        return connection


def _headers_for(url: SplitResult) -> dict[str, str]:
    """Every header of a call. aiohttp adds none of its own, so a call's length is known beforehand."""
    headers = {"Host": url.netloc.rpartition("@")[2], "User-Agent": "forematch"}
    if url.username:
        credentials = unquote(f"{url.username}:{url.password or ''}")
        headers["Authorization"] = f"Basic {base64.b64encode(credentials.encode()).decode()}"
    headers["Connection"] = "keep-alive"
    return headers


async def _fetch(session: aiohttp.ClientSession, url: URL) -> Answer:
    body = bytearray()
    async with session.get(url, allow_redirects=False) as response:
        try:
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > LONGEST_ANSWER_BYTES:
                    raise OSError("its answer does not end")
        except (aiohttp.ClientError, HttpProcessingError):
            return Answer(response.status, bytes(body), is_whole=False)
    return Answer(response.status, bytes(body), is_whole=True)


def _as_os_error(error: aiohttp.ClientError) -> OSError:
    """aiohttp's own messages quote the URL, which holds the router's address and the riders' places."""
    if isinstance(error, aiohttp.ClientConnectorError):
        return error.os_error
    if isinstance(error, aiohttp.ClientConnectionError):
        return Dropped()
    if isinstance(error, aiohttp.InvalidURL):
        return OSError("its host is neither a name nor a full IP address")
    return OSError("its answer is not HTTP")
