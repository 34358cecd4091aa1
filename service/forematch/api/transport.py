"""How a connection writes its answers, and how it closes."""

import asyncio
from typing import Any

LINGER_SECONDS = 5


class JoiningTransport:
    """Holds an answer's head back until the next write, or until the event loop's next turn.

    Each write is a system call and wakes the client, which costs more than making a small answer.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._loop = asyncio.get_running_loop()
        self._head = b""
        self._lingers = False
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if self._head:
            head, self._head = self._head, b""
            self._transport.writelines((head, data))
        elif data.startswith(b"HTTP/"):
            self._head = data
            self._loop.call_soon(self._release)
        else:
            self._transport.write(data)

    def _release(self) -> None:
        head, self._head = self._head, b""
        if head and not self.is_closing():
            self._transport.write(head)

    def linger_at_close(self) -> None:
        """Have the next `close` end only the writing at first.

        Closing on a client that is still sending resets the connection, which can cost it the answer.
        """
        self._lingers = True

    def close(self) -> None:
        self._release()
        if self._lingers and not self.is_closing():
            self._lingers = False
            self._transport.write_eof()
            self._loop.call_later(LINGER_SECONDS, self._transport.close)
        else:
            self._transport.close()
