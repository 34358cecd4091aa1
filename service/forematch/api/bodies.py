"""Reads request bodies within limits on size, time and the memory that they take together."""

import asyncio
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext

from starlette.types import Receive, Scope

from forematch.problems import Problem
from forematch.settings import Settings

LARGEST_BODIES_AT_ONCE = 4
ARRIVED = "forematch.arrived"  # In the scope of a call whose body is all here, and so needs no timer.


class Bodies:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._room = LARGEST_BODIES_AT_ONCE * max(settings.max_session_bytes, settings.max_body_bytes)

    async def read(self, scope: Scope, receive: Receive, setting: str = "max_body_bytes") -> bytes:
        limit: int = getattr(self._settings, setting)
        media_type, declared = b"", 0
        for name, value in scope["headers"]:
            if name == b"content-type":
                media_type = value
            elif name == b"content-length":
                declared = int(value)
        # A page on another origin can send a form or plain text without the browser asking first, not JSON.
        if media_type.partition(b";")[0].strip().lower() != b"application/json":
            raise Problem("unsupported_media_type", "Send the header Content-Type: application/json.")
        if declared > limit:
            raise _too_large(setting, limit)
        try:
            async with (
                nullcontext() if ARRIVED in scope else asyncio.timeout(self._settings.max_body_seconds)
            ):
                message = await receive()
                first: bytes = message.get("body", b"")
                if len(first) <= limit and not message.get("more_body"):
                    return first
                return await self._read_rest(first, receive, setting, limit)
        except TimeoutError:
            detail = f"The body took over {self._settings.max_body_seconds:g} s (FOREMATCH_MAX_BODY_SECONDS)."
            raise Problem("body_timeout", detail) from None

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
        chunks, size, more = [first], len(first), True
        with ExitStack() as held:
            while size <= limit:
                if not more:
                    return b"".join(chunks)
                held.enter_context(self.holding(len(chunks[-1])))
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise Problem("malformed_json", "The client hung up before the end of the body.")
                chunks.append(message["body"])
                size, more = size + len(chunks[-1]), message.get("more_body", False)
        raise _too_large(setting, limit)


def _too_large(setting: str, limit: int) -> Problem:
    return Problem(
        "body_too_large", f"The body is over the limit of {limit:,} bytes (FOREMATCH_{setting.upper()})."
    )
