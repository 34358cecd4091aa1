"""Runs the service: its workers, the embedded server unless it is given a Redis, and any local router."""

import errno
import logging
import os
import signal
import socket
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import cast

import uvicorn
from uvicorn.supervisors import Multiprocess

from forematch.api import logs, metrics
from forematch.api.app import create_app
from forematch.api.auth import is_loopback
from forematch.api.connections import Connection
from forematch.dispatch.service import inspect_redis
from forematch.roads import local
from forematch.roads.maps import Progress
from forematch.roads.programs import RoadsError
from forematch.settings import Settings
from forematch.store.embedded import EmbeddedError, EmbeddedServer

logger = logging.getLogger(__name__)

KEEP_ALIVE_SECONDS = 75  # Longer than load balancers' usual 60, so that they close first.
WORKER_PATIENCE_SECONDS = 30
PORT_PATIENCE_SECONDS = 3  # The workers of a killed service take a moment to let go of its port.


class StartupError(Exception):
    """The service cannot start. The message says what to do."""


class _Supervisor(Multiprocess):
    asked_to_stop = False

    def handle_signals(self) -> None:
        super().handle_signals()
        self.asked_to_stop = self.should_exit.is_set()

    def keep_subprocess_alive(self) -> None:
        for process in self.processes:
            process.child_conn.close()  # Held here, it would hide the death of a worker that is being pinged.
        before = {process.pid for process in self.processes}
        super().keep_subprocess_alive()
        for pid in before - {process.pid for process in self.processes}:
            metrics.forget_worker(pid)

    def terminate_all(self) -> None:
        for listener in self.sockets:
            listener.close()  # So that callers are refused during the drain, not left waiting.
        super().terminate_all()


def _cannot_listen(settings: Settings, error: OSError) -> StartupError:
    place = f"{settings.host}:{settings.port}"
    return StartupError(f"Cannot listen on {place}: {error.strerror}. See --host and --port.")


def _bind(settings: Settings) -> socket.socket:
    host, port = settings.host, settings.port
    keys = settings.api_keys + settings.read_only_api_keys
    if not (keys or settings.allow_unauthenticated or is_loopback(host)):
        raise StartupError(
            f"Refusing to listen on {host} with no API key: anyone who reaches it could dispatch. "
            "Set FOREMATCH_API_KEYS, or pass --allow-unauthenticated."
        )
    # asyncio turns Nagle's algorithm off only on sockets that say that they are TCP.
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    deadline = time.monotonic() + PORT_PATIENCE_SECONDS
    while True:
        try:
            listener.bind((host, port))
            return listener
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                listener.close()
                raise _cannot_listen(settings, error) from None
        time.sleep(0.05)


def _with_redis(settings: Settings, cleanup: ExitStack) -> Settings:
    try:
        if settings.redis_url is None:
            if settings.replicas:
                raise StartupError("The embedded server has no replicas. Pass --redis-url, or no --replicas.")
            url = cleanup.enter_context(EmbeddedServer(settings.data_dir))
            return settings.model_copy(update={"redis_url": url})
        if faults := inspect_redis(settings):
            raise StartupError(" ".join(faults))
    except (EmbeddedError, ValueError) as error:
        raise StartupError(str(error)) from None
    return settings


def _with_roads(settings: Settings, cleanup: ExitStack, progress: Progress) -> Settings:
    """For the workers, `roads` becomes the folder of the built map."""
    if settings.roads is None:
        return settings
    if local.NAME in settings.routers:
        raise StartupError(f"--roads makes the router {local.NAME}. Rename the one in FOREMATCH_ROUTERS.")
    try:
        router = cleanup.enter_context(local.local_router(settings.roads, settings.data_dir, progress))
    except RoadsError as error:
        raise StartupError(str(error)) from None
    logger.info("The router %s is running on %s", local.NAME, router.url)
    routers = settings.routers | {local.NAME: router.url}
    return settings.model_copy(update={"routers": routers, "roads": router.folder})


def _interrupt(number: int, frame: object) -> None:
    raise KeyboardInterrupt


def serve(
    settings: Settings, announce: Callable[[str], None] = lambda url: None, progress: Progress = logger.info
) -> None:
    """Serve until SIGINT or SIGTERM, then drain.

    `announce` gets the URL just before the workers start, and `progress` hears how a road map's build goes.
    """
    logs.configure(settings.log_level)
    signal.signal(signal.SIGTERM, _interrupt)  # uvicorn raises the signal again once it has drained.
    try:
        with ExitStack() as cleanup:
            listener = cleanup.enter_context(_bind(settings))
            settings = _with_roads(_with_redis(settings, cleanup), cleanup, progress)
            try:
                listener.listen()  # Until now another service could bind the same port.
            except OSError as error:
                raise _cannot_listen(settings, error) from None
            config = uvicorn.Config(
                partial(create_app, settings),
                factory=True,
                workers=settings.workers,
                http=cast(type[Connection], partial(Connection, settings)),
                lifespan="on",
                ws="none",
                log_config=None,
                access_log=False,
                proxy_headers=False,
                server_header=False,
                timeout_keep_alive=KEEP_ALIVE_SECONDS,
                timeout_graceful_shutdown=settings.drain_seconds,
                timeout_worker_healthcheck=WORKER_PATIENCE_SECONDS,
            )
            host = f"[{settings.host}]" if ":" in settings.host else settings.host
            url = f"http://{host}:{listener.getsockname()[1]}"
            logger.info("Forematch is starting on %s", url)
            announce(url)
            if settings.workers == 1:
                uvicorn.Server(config).run([listener])
            else:
                folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="forematch-metrics-"))
                os.environ[metrics.FOLDER_VARIABLE] = folder
                supervisor = _Supervisor(config, [listener])
                supervisor.run()
                if not supervisor.asked_to_stop:
                    raise StartupError("A worker failed to start. The log has the cause.")
    except KeyboardInterrupt:
        pass
    logger.info("Forematch has stopped")
