"""Carries out flows, blocking or with asyncio.

A *flow* is a generator that describes a call without doing any I/O. It yields each step that it needs and is
sent the result, or thrown the transport's error. So every call is written once, for both clients.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from contextlib import AsyncExitStack, ExitStack
from dataclasses import dataclass
from functools import update_wrapper, wraps
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload

import httpx

T = TypeVar("T")
P = ParamSpec("P")


@dataclass(frozen=True)
class Send:
    """A step that makes an HTTP request, and gives the response.

    With `stream`, a successful one stays open for `Read` until the next `Send`.
    """

    request: httpx.Request
    stream: bool = False


class Read:
    """A step that gives the open response's next bytes, or none at its end."""


@dataclass(frozen=True)
class Pause:
    """A step that sleeps, as between two tries."""

    seconds: float


@dataclass(frozen=True)
class Emit(Generic[T]):
    """A step that hands items to whoever is iterating."""

    items: list[T]


Flow = Generator[Send | Read | Pause, Any, T]
Feed = Generator[Send | Read | Pause | Emit[T], Any, None]
_AnyFlow = Generator[Send | Read | Pause | Emit[Any], Any, Any]


def _resume(flow: _AnyFlow, result: object) -> Send | Read | Pause | Emit[Any] | None:
    try:
        return flow.throw(result) if isinstance(result, httpx.RequestError) else flow.send(result)
    except StopIteration:
        return None


def _emitting(flow: Flow[T]) -> Feed[T]:
    yield Emit([(yield from flow)])


class Blocking:
    """Carries out a flow's steps in the calling thread."""

    _http: httpx.Client

    def _iterate(self, feed: Feed[T]) -> Generator[T, None, None]:
        result: object = None
        with ExitStack() as opened:
            while step := _resume(feed, result):
                result = None
                try:
                    if isinstance(step, Send):
                        opened.close()
                        result = response = self._http.send(step.request, stream=True)
                        opened.callback(response.close)
                        if step.stream and response.is_success:
                            chunks = response.iter_bytes()
                        else:
                            response.read()
                    elif isinstance(step, Read):
                        result = next(chunks, b"")
                    elif isinstance(step, Pause):
                        time.sleep(step.seconds)
                    else:
                        yield from step.items
                except httpx.RequestError as error:
                    result = error

    def _run(self, flow: Flow[T]) -> T:
        [result] = self._iterate(_emitting(flow))
        return result

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Awaiting:
    """Carries out a flow's steps on the event loop."""

    _http: httpx.AsyncClient

    async def _iterate(self, feed: Feed[T]) -> AsyncGenerator[T, None]:
        result: object = None
        async with AsyncExitStack() as opened:
            while step := _resume(feed, result):
                result = None
                try:
                    if isinstance(step, Send):
                        await opened.aclose()
                        result = response = await self._http.send(step.request, stream=True)
                        opened.push_async_callback(response.aclose)
                        if step.stream and response.is_success:
                            chunks = response.aiter_bytes()
                        else:
                            await response.aread()
                    elif isinstance(step, Read):
                        result = await anext(chunks, b"")
                    elif isinstance(step, Pause):
                        await asyncio.sleep(step.seconds)
                    else:
                        for item in step.items:
                            yield item
                except httpx.RequestError as error:
                    result = error

    async def _run(self, flow: Flow[T]) -> T:
        [result] = [each async for each in self._iterate(_emitting(flow))]
        return result

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


def _bind(describe: Callable[..., Any], client: Any, driver: str) -> Any:
    if client is None:
        return describe
    method, drive = describe.__get__(client), getattr(client, driver)
    return wraps(method)(lambda *args, **keywords: drive(method(*args, **keywords)))


class call(Generic[P, T]):
    """Makes a flow into a method that returns its result, or on an asynchronous client, a coroutine."""

    def __init__(self, describe: Callable[Concatenate[Any, P], Flow[T]]) -> None:
        self._describe = describe
        update_wrapper(self, describe)  # type: ignore[arg-type]

    @overload
    def __get__(self, client: Blocking, owner: type) -> Callable[P, T]: ...
    @overload
    def __get__(self, client: Awaiting, owner: type) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, client: Any, owner: type) -> Any:
        return _bind(self._describe, client, "_run")


class listing(Generic[P, T]):
    """Makes a feed into a method that returns an iterator, asynchronous if the client is."""

    def __init__(self, describe: Callable[Concatenate[Any, P], Feed[T]]) -> None:
        self._describe = describe
        update_wrapper(self, describe)  # type: ignore[arg-type]

    @overload
    def __get__(self, client: Blocking, owner: type) -> Callable[P, Generator[T, None, None]]: ...
    @overload
    def __get__(self, client: Awaiting, owner: type) -> Callable[P, AsyncGenerator[T, None]]: ...
    def __get__(self, client: Any, owner: type) -> Any:
        return _bind(self._describe, client, "_iterate")
