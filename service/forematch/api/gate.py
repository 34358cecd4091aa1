"""What every HTTP call passes through: its correlation id, the guard, its metric and its log line.

One plain ASGI function does all four, as each layer of middleware would be paid for on every request.
Calls other than `POST /requests`, whose answer is small, also get HEAD and compression here.
"""

import itertools
import logging
import re
import secrets
from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from forematch.api import logs, metrics
from forematch.api.auth import READ_ONLY, Guard
from forematch.api.bodies import REFUSED
from forematch.api.compression import packing
from forematch.api.paths import route_path
from forematch.api.replies import problem_reply
from forematch.api.routes.events import HEAD_ONLY
from forematch.api.routes.requests import answer_request
from forematch.api.worker import Worker
from forematch.problems import Problem

logger = logging.getLogger(__name__)

_PLAIN_ID = re.compile(rb"[\w.:/+=@-]{1,128}")
_UNLOGGED = frozenset({"/healthz", "/readyz", "/metrics"})


class Gate:
    """The ASGI application that stands before the routes, and answers `POST /requests` itself."""

    def __init__(self, app: ASGIApp, worker: Worker, path_prefix: str) -> None:
        self._app = app
        self._worker = worker
        self._path_prefix = path_prefix
        self._guard = Guard(worker.settings)
        self._logging = worker.settings.access_log and worker.settings.log_level in ("debug", "info")
        self._prefix = secrets.token_hex(6).encode()
        self._serials = itertools.count(1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, answered = perf_counter(), False
        method, headers = scope["method"], dict(scope["headers"])
        path = scope["raw_path"].decode("latin-1")  # Ids are decoded after routing.
        if path != "/requests":
            path = route_path(path, self._path_prefix)
        is_request = path == "/requests" and method == "POST"
        correlation = headers.get(b"x-request-id")
        if correlation is None or not _PLAIN_ID.fullmatch(correlation):
            correlation = b"%b-%x" % (self._prefix, next(self._serials))
        logs.correlation_id.set(correlation_text := correlation.decode())

        async def send_noted(message: Message) -> None:
            nonlocal answered
            if not answered:
                answered, status, seconds = True, message["status"], perf_counter() - started
                message["headers"] = [*message["headers"], (b"x-request-id", correlation)]
                route = path if is_request else getattr(scope.get("route"), "path", "other")
                metrics.observe_http(method, route, status, seconds)
                if self._logging and (status != 200 or path not in _UNLOGGED):
                    logs.log_access(correlation_text, method, path, status, seconds)
            await send(message)

        try:
            if REFUSED in scope:
                raise scope[REFUSED]
            scope[READ_ONLY] = self._guard.check(method, path, headers)
            if not is_request:
                scope["path"] = path
                if method == "HEAD":  # uvicorn keeps its own scope, by which it knows to drop the body.
                    scope = {**scope, "method": "GET", HEAD_ONLY: True}
                onward = packing(send_noted, headers.get(b"accept-encoding", b""))
                return await self._app(scope, receive, onward)
            reply = await answer_request(self._worker, scope, receive, headers.get(b"idempotency-key"))
        except Problem as problem:
            reply = problem_reply(problem)
        except Exception:
            logger.exception("A call failed")
            reply = problem_reply(unexpected())
        if not answered:
            await send_noted(
                {"type": "http.response.start", "status": reply.status_code, "headers": reply.raw_headers}
            )
            await send({"type": "http.response.body", "body": reply.body})
        return None


def unexpected() -> Problem:
    return Problem("internal_error", f"The service's log has the cause, under {logs.correlation_id.get()}.")
