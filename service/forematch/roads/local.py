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
SIDE = 400  # The router takes tables of this many sources by this many destinations.
REQUEST_BYTES = 24_000  # With its default --max-viaroute-size, OSRM hangs up past 25,024.
PATIENCE_SECONDS = 120.0  # The timeout of a command's calls.

_START_POLL_SECONDS = 0.02
_EXIT_POLL_SECONDS = 0.1
_RESTART_PAUSE_SECONDS = 0.5


@dataclass(frozen=True)
class LocalRouter:
    """A running local router: where it listens, and the folder of its built map."""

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


def _keep_running(command: list[str], log: Path, closing: threading.Event, died: threading.Event) -> None:
    """Run the command again and again until `closing` is set. `died` is set when it first ends."""
    while not closing.is_set():
        try:
            with running(command, log) as process:
                while process.poll() is None:
                    if closing.wait(_EXIT_POLL_SECONDS):
                        return
            logger.error("The local router ended with status %s. %s", process.returncode, last_words(log))
        except RoadsError as error:
            logger.error("%s", error)
        died.set()
        closing.wait(_RESTART_PAUSE_SECONDS)


@contextmanager
def _reserved(address: tuple[str, int]) -> Iterator[tuple[str, int]]:
    """The host and port for the router. Port 0 stands for any that is free."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            holder.bind(address)
        except OSError as error:
            raise RoadsError(f"Cannot listen on {address[0]}:{address[1]}: {error.strerror}.") from None
        bound_address = holder.getsockname()
        # Only Linux lets OSRM bind beside a socket that never listens. That keeps the port through a restart.
        if sys.platform != "linux":
            holder.close()
        yield bound_address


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
        host, port = cleanup.enter_context(_reserved(address))
        # At its usual verbosity, OSRM logs every rider's position.
        options = f"--ip {host} --port {port} --max-table-size {SIDE} --verbosity WARNING"
        command = [programs.routed, *options.split(), BASE]
        log = folder / "router.log"

        closing = threading.Event()
        died = threading.Event()
        keeper = threading.Thread(target=_keep_running, args=(command, log, closing, died), daemon=True)
        keeper.start()
        cleanup.callback(keeper.join)
        cleanup.callback(closing.set)

        while not _listens(host, port):
            if died.wait(_START_POLL_SECONDS):
                words = last_words(log) if log.exists() else ""
                raise RoadsError(f"OSRM did not start. Delete {folder} to build the map again. {words}")
        yield LocalRouter(f"http://{host}:{port}", folder)
