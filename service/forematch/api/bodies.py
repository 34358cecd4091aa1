"""Reads request bodies within limits on size, contents, time and the memory that they take together."""

import asyncio
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from io import BytesIO

from starlette.types import Receive, Scope

from forematch.api import compression, structure
from forematch.api.bulk import BodyKind, Tally, allowances
from forematch.problems import Problem
from forematch.settings import Settings

LARGEST_BODIES_AT_ONCE = 4
ARRIVED = "forematch.arrived"  # In the scope of a call whose body is all here, and so needs no timer.
REFUSED = "forematch.refused"  # In the scope of a call that its connection gave up reading: the problem.


class Bodies:
    """Reads the bodies of one worker's calls."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._room = LARGEST_BODIES_AT_ONCE * max(settings.max_session_bytes, settings.max_body_bytes)
        self._allowances = allowances(settings)

    async def read(self, scope: Scope, receive: Receive, kind: BodyKind = BodyKind.SINGLE) -> bytes:
        setting = "max_session_bytes" if kind is BodyKind.SESSION else "max_body_bytes"
        limit: int = getattr(self._settings, setting)
        media_type = b""
        encoding = b""
        declared = 0
        for name, value in scope["headers"]:
            if name == b"content-type":
                media_type = value
            elif name == b"content-length":
                declared = int(value)
            elif name == b"content-encoding":
                encoding += b"," + value
        # A page on another origin can send a form or plain text without the browser asking first, not JSON.
        if media_type.partition(b";")[0].strip().lower() != b"application/json":
            raise Problem("unsupported_media_type", "Send the header Content-Type: application/json.")
        gzipped = encoding and compression.is_gzip(encoding)
        if declared > limit:
            raise _too_large(setting, limit)
        try:
            async with (
                nullcontext() if ARRIVED in scope else asyncio.timeout(self._settings.max_body_seconds)
            ):
                message = await receive()
                body: bytes = message.get("body", b"")
                if len(body) > limit or message.get("more_body"):
                    body = await self._read_rest(body, receive, setting, limit)
        except TimeoutError:
            detail = f"The body took over {self._settings.max_body_seconds:g} s (FOREMATCH_MAX_BODY_SECONDS)."
            raise Problem("body_timeout", detail) from None
        if REFUSED in scope:
            raise scope[REFUSED]
        if gzipped:
            return await self._unpack(body, self._tally(kind), setting, limit)
        if not structure.surely_holds_at_most(body, self._allowances[kind].always_allowed):
            await self._count(body, self._tally(kind))
        return body

    @contextmanager
    def holding(self, size: int) -> Iterator[None]:
        """Count `size` bytes against the room that all bodies share."""
        if size > self._room:
            raise Problem("overloaded", "Too many large bodies are arriving at once. Try again shortly.")
        self._room -= size
        try:
            yield
        finally:
            self._room += size

    async def _read_rest(self, first: bytes, receive: Receive, setting: str, limit: int) -> bytes:
        chunks = [first]
        size = len(first)
        more = True
        with ExitStack() as held:
            while size <= limit:
                if not more:
                    return b"".join(chunks)
                held.enter_context(self.holding(len(chunks[-1])))
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise Problem("malformed_json", "The client hung up before the end of the body.")
                chunks.append(message["body"])
                size += len(chunks[-1])
                more = message.get("more_body", False)
        raise _too_large(setting, limit)

    def _tally(self, kind: BodyKind) -> Tally:
        return Tally(self._allowances[kind], self._settings)

    async def _count(self, body: bytes, tally: Tally) -> None:
        with self.holding(len(body)):
            for step, part in enumerate(structure.parts_of(body)):
                tally.add(part)
                if step:
                    await asyncio.sleep(0)

    async def _unpack(self, packed: bytes, tally: Tally, setting: str, limit: int) -> bytes:
        body = BytesIO()
        with ExitStack() as held:
            held.enter_context(self.holding(len(packed)))
            for step, part in enumerate(compression.unpack(packed)):
                if body.tell() + len(part) > limit:
                    raise _too_large(setting, limit, "The unpacked body")
                tally.add(part)
                held.enter_context(self.holding(body.write(part)))
                if step:
                    await asyncio.sleep(0)
        return body.getvalue()


def _too_large(setting: str, limit: int, what: str = "The body") -> Problem:
    return Problem(
        "body_too_large", f"{what} is over the limit of {limit:,} bytes (FOREMATCH_{setting.upper()})."
    )
