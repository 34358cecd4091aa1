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
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, BinaryIO, NamedTuple

from forematch.problems import Problem
from forematch.settings import Settings
from forematch.store.database import Database

MESSAGE_LENGTH = struct.Struct("<Q")
NICENESS = 5
# What jobs need. It is imported before the first job comes, so that no job waits for it.
_PRELOADED = ("forematch.dispatch.service", "ot")


@dataclass(frozen=True)
class Context:
    """What a job gets besides its arguments."""

    database: Database
    progress: Callable[[float], None]  # It tells the worker what share of the job is done.


class Job(NamedTuple):
    """A worker's message: run `function(context, *arguments)`."""

    function: Callable[..., Coroutine[Any, Any, Any]]
    arguments: tuple[object, ...]


class Progress(NamedTuple):
    """A solver's message: the job has come this far."""

    share: float


class Done(NamedTuple):
    """A solver's message: the job has returned. One that raised a problem sends that instead."""

    value: Any


class Crashed(NamedTuple):
    """A solver's message: the job has failed in a way that it should not."""

    traceback: str


def framed(message: object) -> bytes:
    """A message as it goes through a pipe."""
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return MESSAGE_LENGTH.pack(len(data)) + data


def _listen(pipe: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    """The pipe closes when the worker ends, however it ends. This process then goes too, even mid-solve."""
    while header := pipe.read(MESSAGE_LENGTH.size):
        (length,) = MESSAGE_LENGTH.unpack(header)
        inbox.put(pipe.read(length))
    os._exit(0)


async def _run(job: Job, settings: Settings, send: Callable[[object], None]) -> None:
    """Each job connects afresh: no loop runs between jobs to notice that Redis has closed a connection."""
    database = Database(settings)
    context = Context(database, lambda share: send(Progress(share)))
    try:
        value = await job.function(context, *job.arguments)
    finally:
        await database.close()
    send(Done(value))


def _give_way() -> None:
    """On a busy machine, decisions come first."""
    if sys.platform != "win32":
        os.nice(NICENESS)
    # Linux may share the CPU out between sessions before processes, and a solver has a session to itself.
    with suppress(OSError), open("/proc/self/autogroup", "r+") as group:
        group.write(str(NICENESS))


def _preload() -> None:
    gc.disable()
    for module in _PRELOADED:
        import_module(module)
    gc.freeze()  # What they made lives on, so no collection need look at it.
    gc.enable()


def main() -> None:
    """The first message is the settings, and each later one a job."""
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.fdopen(os.dup(0), "rb"), inbox), daemon=True).start()
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not get into the pipe.

    def send(message: object) -> None:
        outbox.write(framed(message))
        outbox.flush()

    _give_way()
    _preload()
    settings = pickle.loads(inbox.get())
    with asyncio.Runner() as runner:
        while True:
            job = pickle.loads(inbox.get())
            try:
                runner.run(_run(job, settings, send))
            except Problem as problem:
                send(problem)
            except MemoryError:
                send(Problem("solver_failed", "The solver ran out of memory."))
            except Exception:
                send(Crashed(traceback.format_exc()))
            del job  # Its arguments may be large.
