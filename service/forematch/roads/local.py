"""The router `local`: an OSRM on loopback that is built from a file, and restarted whenever it dies."""

import asyncio
import logging
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from forematch.matching.spaces import Floats
from forematch.roads.calls import Limits
from forematch.roads.maps import BASE, Progress, build_map
from forematch.roads.programs import RoadsError, find_programs, last_words, running
from forematch.roads.router import Router, RouterError
from forematch.settings import Settings

logger = logging.getLogger(__name__)

NAME = "local"
SIDE = 400
REQUEST_BYTES = 24_000  # With its default --max-viaroute-size, OSRM hangs up past 25,024.
PATIENCE_SECONDS = 120.0


@dataclass(frozen=True)
class LocalRouter:
    url: str
    folder: Path

    def table(self, sources: Floats, destinations: Floats) -> Floats:
        """`Router.table` for commands, which have no event loop, and time to wait."""

        async def ask() -> Floats:
            settings = Settings(router_timeout_seconds=PATIENCE_SECONDS)
            limits = Limits(cells=SIDE**2, points=2 * SIDE, request_bytes=REQUEST_BYTES)
            async with Router(NAME, self.url, settings, limits=limits) as router:
                return await router.table(sources, destinations)

        try:
            return asyncio.run(ask())
        except RouterError as error:
            raise RoadsError(str(error)) from None


def _keep(command: list[str], log: Path, stopping: threading.Event, died: threading.Event) -> None:
    while not stopping.is_set():
        try:
            with running(command, log) as process:
                while process.poll() is None:
                    if stopping.wait(0.1):
                        return
            logger.error("The local router ended with status %s. %s", process.returncode, last_words(log))
        except RoadsError as error:
            logger.error("%s", error)
        died.set()
        stopping.wait(0.5)


def _listens(host: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@contextmanager
def local_router(
    file: Path, data_dir: Path, progress: Progress = logger.info, address: tuple[str, int] = ("127.0.0.1", 0)
) -> Iterator[LocalRouter]:
    """Raises RoadsError. `progress` gets a line now and then, and none if the map was built before."""
    programs = find_programs()
    folder = build_map(file, programs, data_dir, progress)
    with ExitStack() as cleanup:
        holder = cleanup.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            holder.bind(address)
        except OSError as error:
            raise RoadsError(f"Cannot listen on {address[0]}:{address[1]}: {error.strerror}.") from None
        host, port = holder.getsockname()
        if sys.platform != "linux":  # There, a socket that never listens keeps the port through a restart.
            holder.close()
        # At its usual verbosity, OSRM logs every rider's position.
        options = f"--ip {host} --port {port} --max-table-size {SIDE} --verbosity WARNING"
        command, log = [programs.routed, *options.split(), BASE], folder / "router.log"
        stopping, died = threading.Event(), threading.Event()
        keeper = threading.Thread(target=_keep, args=(command, log, stopping, died), daemon=True)
        keeper.start()
        cleanup.callback(keeper.join)
        cleanup.callback(stopping.set)
        while not _listens(host, port):
            if died.wait(0.02):
                words = last_words(log) if log.exists() else ""
                raise RoadsError(f"OSRM did not start. Delete {folder} to build the map again. {words}")
        yield LocalRouter(f"http://{host}:{port}", folder)
