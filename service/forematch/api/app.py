"""Assembles the application."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from types import FrameType

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Match, Route
from starlette.types import ASGIApp

from forematch import __version__
from forematch.api import contract, logs
from forematch.api.gate import Gate, unexpected
from forematch.api.parsing import describe_errors
from forematch.api.replies import problem_reply
from forematch.api.routes import (
    demo,
    events,
    health,
    moves,
    pages,
    positions,
    requests,
    rides,
    servers,
    sessions,
)
from forematch.api.worker import Worker
from forematch.problems import Problem
from forematch.settings import Settings

METHODS = ("DELETE", "GET", "HEAD", "PATCH", "POST", "PUT")
RESOURCES = (sessions, requests, rides, servers, positions, moves, events, demo, health, pages)
OBJECTS_A_COLLECTION = 20_000  # At Python's 700, the calls in flight alone keep setting one off.
DESCRIPTION = (
    "Create a session from a fleet of servers and past requests. Each request then gets one server, at once "
    "and for good. A ride is a whole journey, which the service sees through. "
    "Errors are RFC 9457 problems with a stable `code`."
)


def _is_routed(request: Request, method: str) -> bool:
    scope = {**request.scope, "method": "GET" if method == "HEAD" else method}
    return any(route.matches(scope)[0] is Match.FULL for route in request.app.routes)


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, Problem):
        return problem_reply(error)
    if isinstance(error, RequestValidationError):
        return problem_reply(describe_errors(error.errors()))
    if not isinstance(error, HTTPException):
        return problem_reply(unexpected())
    if error.status_code != 405:
        return problem_reply(Problem("not_found", "There is no such route. /docs lists them."))
    # Starlette names the methods of only the first route that has this path.
    allowed = ", ".join(method for method in METHODS if _is_routed(request, method)) or "GET, HEAD"
    problem = Problem("method_not_allowed", f"This route takes only {allowed}.")
    return problem_reply(problem, [(b"allow", allowed.encode())])


def _on_stop_signal(action: Callable[[], None]) -> None:
    """Run `action` ahead of uvicorn's own handlers."""
    for number in (signal.SIGINT, signal.SIGTERM):

        def handle(number: int, frame: FrameType | None, then: object = signal.getsignal(number)) -> None:
            action()
            if callable(then):
                then(number, frame)

        signal.signal(number, handle)


def _stop_with_parent() -> None:
    """A worker whose supervisor was killed would otherwise keep the port."""
    if parent := multiprocessing.parent_process():

        def watch() -> None:
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=watch, daemon=True).start()


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    worker: Worker = app.state.worker
    if threading.current_thread() is threading.main_thread():
        _on_stop_signal(worker.events.end_streams)  # An open stream would never drain.
    _stop_with_parent()
    await worker.start()
    gc.freeze()  # What exists by now lives on, and need not lengthen every collection.
    gc.set_threshold(OBJECTS_A_COLLECTION)
    yield
    await worker.close()
    logs.drain()


class _Api(FastAPI):
    def openapi(self) -> dict[str, object]:
        if self.openapi_schema is None:
            self.openapi_schema = contract.document(self)
        return self.openapi_schema


def create_api() -> FastAPI:
    """The routes alone, which is enough to describe them."""
    api = _Api(
        title="Forematch",
        version=__version__,
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=dict.fromkeys(
            (Problem, RequestValidationError, HTTPException, Exception), _refuse
        ),
    )
    for module in RESOURCES:
        api.include_router(module.router)
    pages.mount_files(api)
    return api


def removable_prefix(prefix: str) -> str:
    """A prefix that begins as a route does, such as /demo, cannot be told from it, and so is kept."""
    routes = [route for module in RESOURCES for route in module.router.routes if isinstance(route, Route)]
    taken = {path.split("/")[1] for path in ("/static", "/openapi.json", *(route.path for route in routes))}
    return prefix if prefix and prefix.split("/")[1] not in taken else ""


def create_app(settings: Settings) -> ASGIApp:
    logs.configure(settings.log_level)
    api = create_api()
    api.state.worker = worker = Worker(settings)
    gate = Gate(api, worker, removable_prefix(settings.path_prefix))
    if not settings.cors_origins:
        return gate
    return CORSMiddleware(
        gate,
        allow_origins=[origin.rstrip("/") for origin in settings.cors_origins],
        allow_methods=["*"],
        allow_headers=["*"],
        expose_headers=["Location", "Idempotent-Replayed", "Retry-After", "X-Request-ID"],
    )
