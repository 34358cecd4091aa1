"""Serves moves and forecasts from a solver process."""

from collections.abc import Callable, Coroutine, Hashable
from functools import partial
from typing import Any

from forematch.dispatch.solving.moves_job import solve_forecast, solve_moves
from forematch.dispatch.solving.solvers import Solvers
from forematch.dispatch.tasks import SharedTasks, Tasks
from forematch.dispatch.travel.routers import Routers
from forematch.matching.moves import Effort


class Advisor:
    """Gives moves and forecasts as JSON, since a large fleet's would take the event loop long to write."""

    def __init__(self, solvers: Solvers, routers: Routers, tasks: Tasks) -> None:
        self._solvers = solvers
        self._routers = routers
        self._solves = SharedTasks[Hashable, bytes](tasks)

    async def moves(self, session_id: str, effort: Effort = "normal") -> bytes:
        return await self._solve(solve_moves, session_id, effort, self._routers.working)

    async def forecast(self, session_id: str) -> bytes:
        return await self._solve(solve_forecast, session_id)

    async def _solve(self, job: Callable[..., Coroutine[Any, Any, bytes]], *arguments: Hashable) -> bytes:
        """A solve that is under way may have missed a change, so those who ask meanwhile share the next."""
        work = partial(self._solvers.run, "moves", job, *arguments)
        return await self._solves.join_next((job, arguments), work)
