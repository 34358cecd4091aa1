"""Runs long computations in processes that can be killed, so that the event loop never waits for one."""

import asyncio
import logging
import os
import pickle
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections import Counter
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Literal, TypeVar, get_args

from forematch.dispatch.solving.process import MESSAGE_LENGTH, Crashed, Done, Job, Progress, framed
from forematch.problems import Problem
from forematch.settings import Settings

logger = logging.getLogger(__name__)
T = TypeVar("T")

# Each kind has its own limit, so that a long creation holds up neither a plan nor a small session.
Kind = Literal["quick", "plan", "moves", "long"]
Ending = Done | Problem | Crashed

MOST_IDLE = 3
RETIRE_AFTER_SECONDS = 10.0  # A job this long has grown its process, which would keep the memory.
# uvloop ignores close_fds, and a solver that inherited the listening socket would keep the port open.
_PROGRAM = "import os; os.closerange(3, 1024); from forematch.dispatch.solving.process import main; main()"
_PIPE_CLOSED = (asyncio.IncompleteReadError, ConnectionError, RuntimeError)  # The last is uvloop's.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class _Solver:
    """The worker's end of one solver process."""

    def __init__(self, process: Process) -> None:
        assert process.stdin and process.stdout
        self._process = process
        self._to_solver = process.stdin
        self._from_solver = process.stdout

    @classmethod
    async def start(cls, settings: Settings) -> "_Solver":
        # In a session of its own, Ctrl-C does not reach it while the service drains.
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", _PROGRAM),
            stdin=PIPE,
            stdout=PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,
        )
        solver = cls(process)
        solver._to_solver.write(framed(settings))
        return solver

    @property
    def is_alive(self) -> bool:
        return self._process.returncode is None

    async def run(self, job: Job, progress: Callable[[float], None] | None) -> Ending:
        self._to_solver.write(framed(job))
        while isinstance(message := await self._receive(), Progress):
            if progress:
                progress(message.share)
        return message

    async def kill(self) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()
        self._to_solver.close()
        await self._process.wait()

    async def _receive(self) -> Progress | Ending:
        (length,) = MESSAGE_LENGTH.unpack(await self._from_solver.readexactly(MESSAGE_LENGTH.size))
        message: Progress | Ending = pickle.loads(await self._from_solver.readexactly(length))
        return message


class Solvers:
    """A worker's solver processes. It keeps one ready, and limits how many jobs of each kind run or queue."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._idle: list[_Solver] = []
        self._turns = {kind: asyncio.Semaphore(settings.max_solves) for kind in get_args(Kind)}
        self._admitted: Counter[Kind] = Counter()

    async def warm_up(self) -> None:
        if not self._idle:
            self._idle.append(await _Solver.start(self._settings))

    def check_room(self, kind: Kind) -> None:
        settings = self._settings
        if self._admitted[kind] >= settings.max_solves + settings.max_queued_solves:
            raise Problem(
                "overloaded",
                f"{settings.max_solves} solves are running (FOREMATCH_MAX_SOLVES) and "
                f"{settings.max_queued_solves} waiting (FOREMATCH_MAX_QUEUED_SOLVES). Try again shortly.",
            )

    async def run(
        self,
        kind: Kind,
        job: Callable[..., Coroutine[Any, Any, T]],
        *arguments: object,
        progress: Callable[[float], None] | None = None,
    ) -> T:
        """Await `job(context, *arguments)` in a solver process. Cancelling this kills the process."""
        if kind != "plan":  # A session has at most one plan in the queue.
            self.check_room(kind)
        self._admitted[kind] += 1
        try:
            async with self._turns[kind]:
                ending = await self._run(Job(job, arguments), progress)
        finally:
            self._admitted[kind] -= 1
        if isinstance(ending, Problem):
            raise ending
        if isinstance(ending, Crashed):
            logger.error("A solve failed: %s", ending.traceback)
            raise Problem("internal_error", "A solve failed. The service's log has the cause.")
        value: T = ending.value
        return value

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().kill()

    async def _take_idle(self) -> _Solver:
        self._idle[:] = [solver for solver in self._idle if solver.is_alive]
        try:
            await self.warm_up()
        except OSError as error:
            raise Problem("solver_failed", f"Cannot start a solver's process: {error.strerror}.") from None
        return self._idle.pop()

    async def _run(self, job: Job, progress: Callable[[float], None] | None) -> Ending:
        solver = await self._take_idle()
        started = time.monotonic()
        limit_seconds = self._settings.max_solve_seconds
        successor = asyncio.create_task(self._start_successor())
        is_reusable = False
        try:
            async with asyncio.timeout(limit_seconds):
                ending = await solver.run(job, progress)
            is_reusable = time.monotonic() - started < RETIRE_AFTER_SECONDS and len(self._idle) < MOST_IDLE
        except TimeoutError:
            detail = (
                f"The solve was stopped at the limit of {limit_seconds:g} s (FOREMATCH_MAX_SOLVE_SECONDS)."
            )
            raise Problem("solve_timeout", detail) from None
        except _PIPE_CLOSED:
            detail = "The solver's process was killed, perhaps for want of memory. Try again."
            raise Problem("solver_failed", detail) from None
        finally:
            successor.cancel()
            if is_reusable:
                self._idle.append(solver)
            else:
                await solver.kill()
        with suppress(OSError):  # The next job will report it.
            await self.warm_up()
        return ending

    async def _start_successor(self) -> None:
        """During a long job, so that its imports do not compete with the new session's first requests."""
        await asyncio.sleep(RETIRE_AFTER_SECONDS)
        with suppress(OSError):
            await self.warm_up()
