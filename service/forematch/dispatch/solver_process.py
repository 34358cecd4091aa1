"""The program of a solver process: it takes pickled jobs from its worker, one at a time, over a pipe."""

import asyncio
import gc
import os
import pickle
import queue
import struct
import sys
import threading
import traceback
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, BinaryIO

from forematch.problems import Problem
from forematch.settings import Settings
from forematch.store.database import Database

HEADER = struct.Struct("<Q")
NICENESS = 5


@dataclass(frozen=True)
class Context:
    """What a job gets besides its arguments."""

    database: Database
    progress: Callable[[float], None]


def frame(message: object) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(data)) + data


def _listen(pipe: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    """The pipe closes when the worker ends, however it ends. This process then goes too, even mid-solve."""
    while header := pipe.read(HEADER.size):
        inbox.put(pipe.read(HEADER.unpack(header)[0]))
    os._exit(0)


async def _run(
    job: Callable[..., Awaitable[Any]],
    args: tuple[Any],
    settings: Settings,
    progress: Callable[[float], None],
) -> Any:
    """Each job connects afresh: no loop runs between jobs to notice that Redis has closed a connection."""
    database = Database(settings)
    try:
        return await job(Context(database, progress), *args)
    finally:
        await database.close()


def _give_way() -> None:
    """On a busy machine, decisions come first."""
    if sys.platform != "win32":
        os.nice(NICENESS)
    # Linux may share the CPU out between sessions before processes, and a solver has a session to itself.
    with suppress(OSError), open("/proc/self/autogroup", "r+") as group:
        group.write(str(NICENESS))


def main() -> None:
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.fdopen(os.dup(0), "rb"), inbox), daemon=True).start()
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not get into the pipe.

    def send(kind: str, value: Any) -> None:
        outbox.write(frame((kind, value)))
        outbox.flush()

    _give_way()
    gc.disable()
    for module in ("forematch.dispatch.service", "ot"):  # Before the first job, so that no job waits.
        import_module(module)
    gc.freeze()  # What they made lives on, so no collection need look at it.
    gc.enable()
    settings = pickle.loads(inbox.get())
    with asyncio.Runner() as runner:
        while True:
            job, args = pickle.loads(inbox.get())
            try:
                send("result", runner.run(_run(job, args, settings, lambda done: send("progress", done))))
            except Problem as problem:
                send("problem", problem)
            except MemoryError:
                send("problem", Problem("solver_failed", "The solver ran out of memory."))
            except Exception:
                send("fault", traceback.format_exc())
            del job, args
