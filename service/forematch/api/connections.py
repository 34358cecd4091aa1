"""uvicorn's HTTP protocol, with four changes.

It limits the size of a call's head and the time to send it, reads no further ahead than it answers, declines
upgrades without losing the body, and says when a body has arrived whole.
"""

import asyncio
from collections.abc import Sized
from typing import Any, Literal, cast

import httptools
from uvicorn.protocols.http.flow_control import FlowControl
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from forematch.api.bodies import ARRIVED, REFUSED
from forematch.api.transport import JoiningTransport
from forematch.problems import Problem
from forematch.settings import Settings

CHUNK_FRAMING_BYTES = 20  # A chunk's size in up to 16 digits, and two line ends.
LEAST_BODY_PIECE_BYTES = 1024

_END_OF_HEAD = b"\r\n\r\n"
_NOT_HTTP = "Invalid HTTP request received."
_STAND_IN_HEAD = b"GET * HTTP/1.1\r\nConnection: close\r\n\r\n"


class _PipelineFlow(FlowControl):
    """Keeps reading paused while calls wait their turn. uvicorn would queue more of them at every answer."""

    def __init__(self, transport: asyncio.Transport, waiting: Sized) -> None:
        super().__init__(transport)
        self._waiting = waiting

    def resume_reading(self) -> None:
        if self.read_paused and not self._waiting:
            super().resume_reading()


class Connection(HttpToolsProtocol):
    """One client's connection, on which calls follow one another."""

    def __init__(self, settings: Settings, **uvicorn_arguments: Any) -> None:
        super().__init__(**uvicorn_arguments)
        self._settings = settings
        self._reading: Literal["nothing", "head", "body"] = "nothing"
        self._refused = False
        self._head_timer: asyncio.TimerHandle | None = None
        self._header_bytes = 0  # Of the head being read, or of the body's chunk extensions and trailers.
        self._body_bytes = 0  # In the piece being parsed.
        self._section_ended = False  # Whether a head or a body ended in the piece being parsed.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._joining = JoiningTransport(cast(asyncio.Transport, transport))
        super().connection_made(cast(asyncio.Transport, self._joining))
        self.flow = _PipelineFlow(self.transport, self.pipeline)
        # uvicorn would wait forever for a client that says nothing.
        self.timeout_keep_alive_task = self.loop.call_later(
            self._settings.max_header_seconds, self.timeout_keep_alive_handler
        )

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_head_timer()
        self._unset_keepalive_if_required()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        start = 0
        try:
            while start < len(data) and not self._refused:
                end = self._end_of_piece(data, start)
                self._parse_and_count(data[start:end])
                start = end
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):  # The second is for CONNECT.
            self.logger.warning(_NOT_HTTP)
            self.send_400_response(_NOT_HTTP)
        if self._reading == "head":
            self._start_head_timer()

    def _end_of_piece(self, data: bytes, start: int) -> int:
        """Where to cut `data`, since httptools has no limit and does not say where a head begins or ends.

        A piece is too short to take a head past the limit. It stops at its last blank line, so that an
        unfinished head never shares a piece with an earlier one.
        """
        room = self._settings.max_header_bytes - self._header_bytes
        if self._reading == "body":
            room = max(room, LEAST_BODY_PIECE_BYTES)
        blank_line = data.rfind(_END_OF_HEAD, start, start + room)
        return start + room if blank_line < 0 else blank_line + len(_END_OF_HEAD)

    def _parse_and_count(self, piece: bytes) -> None:
        self._body_bytes = 0
        self._section_ended = False
        self._parse(piece)
        if self._section_ended:
            self._header_bytes = 0
            if piece.endswith(_END_OF_HEAD):
                return
        self._header_bytes += max(len(piece) - self._body_bytes, 0)
        limit = self._settings.max_header_bytes
        if self._header_bytes >= limit:
            what = "The chunk extensions and trailers" if self._reading == "body" else "The URL and headers"
            detail = f"{what} are over the limit of {limit:,} bytes (FOREMATCH_MAX_HEADER_BYTES)."
            self._refuse(Problem("headers_too_large", detail))

    def _parse(self, piece: bytes | memoryview) -> None:
        while True:
            try:
                return self.parser.feed_data(piece)
            except httptools.HttpParserUpgrade as offer:
                piece = memoryview(piece)[offer.args[0] :]
            self._decline_upgrade()

    def _parse_afresh(self, head: bytes) -> None:
        """The old parser may be in the middle of a head, or spent after `Connection: close`."""
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # As uvicorn sets its own.
        self.parser.feed_data(head)

    def _should_upgrade(self) -> bool:
        """Has uvicorn leave alone any call that offers an upgrade, until `_decline_upgrade` repeats it."""
        return True

    def _decline_upgrade(self) -> None:
        """Parse the head again without the offer, such as the `Upgrade: h2c` of Java's HttpClient.

        httptools takes all that follows such a head for the new protocol, the call's own body included.
        """
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        self._parse_afresh(b"\r\n".join([*lines, b"", b""]))

    def _start_head_timer(self) -> None:
        """The time runs only once earlier calls are answered, as reading may be paused until then."""
        if self._head_timer is None and (self.cycle is None or self.cycle.response_complete):
            self._unset_keepalive_if_required()
            self._head_timer = self.loop.call_later(self._settings.max_header_seconds, self._refuse_late_head)

    def _stop_head_timer(self) -> None:
        if self._head_timer is not None:
            self._head_timer.cancel()
            self._head_timer = None

    def _refuse_late_head(self) -> None:
        seconds = self._settings.max_header_seconds
        detail = f"The URL and headers took over {seconds:g} s (FOREMATCH_MAX_HEADER_SECONDS)."
        self._refuse(Problem("headers_timeout", detail))

    def _refuse(self, problem: Problem) -> None:
        """Have the app answer the call being read with `problem`, in its turn, and then close.

        The app cannot be given half of a head, so another stands in for it.
        """
        self._refused = True
        self._joining.linger_at_close()
        if self._reading != "body":
            self._parse_afresh(_STAND_IN_HEAD)
        cast(dict[str, Any], self.scope)[REFUSED] = problem
        self.cycle.keep_alive = False
        super().on_message_complete()
        if self.cycle.response_complete:
            self.transport.close()

    def on_message_begin(self) -> None:
        self._reading = "head"
        self._unset_keepalive_if_required()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._reading = "body"
        self._section_ended = True
        self._stop_head_timer()
        super().on_headers_complete()

    def on_chunk_header(self) -> None:
        self._body_bytes += CHUNK_FRAMING_BYTES

    def on_body(self, body: bytes) -> None:
        self._body_bytes += len(body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._reading = "nothing"
        self._section_ended = True
        cast(dict[str, Any], self.scope)[ARRIVED] = True
        super().on_message_complete()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if self._reading == "head" and not self.transport.is_closing():
            self._start_head_timer()
