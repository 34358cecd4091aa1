"""One worker's use cases, wired together."""

import asyncio
import logging

from forematch.dispatch.availability import Availability
from forematch.dispatch.calls import Calls, Observer
from forematch.dispatch.creation import Creation
from forematch.dispatch.deciding import Requests
from forematch.dispatch.demo import Demos
from forematch.dispatch.events import Events
from forematch.dispatch.fleet import Fleet
from forematch.dispatch.lanes import Lanes
from forematch.dispatch.moves import Advisor
from forematch.dispatch.replanning import Planning
from forematch.dispatch.reports import Reports
from forematch.dispatch.road_times import Routers
from forematch.dispatch.sessions import Sessions
from forematch.dispatch.solvers import Solvers
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.views import Views
from forematch.problems import Problem
from forematch.settings import Settings
from forematch.store import health
from forematch.store.database import Database
from forematch.store.reader import Reader

logger = logging.getLogger(__name__)


class Service:
    def __init__(self, settings: Settings, observer: Observer | None = None) -> None:
        observer = observer or Observer()
        self.settings = settings
        self.database = database = Database(settings)
        self.tasks = tasks = Tasks()
        self.solvers = solvers = Solvers(settings)
        self.views = views = Views(database, tasks, observer.on_views)
        calls = Calls(database, views, Planning(database, solvers, tasks), observer)
        self.lanes = Lanes(calls, tasks, settings.max_queued_operations)
        self.routers = Routers(settings, observer)
        self.requests = Requests(database, self.lanes, views, self.routers, tasks)
        self.creation = Creation(database, solvers, tasks, views)
        self.sessions = Sessions(database)
        self.availability = Availability(database, views)
        self.fleet = Fleet(database, self.lanes)
        self.reports = Reports(database, solvers, tasks)
        self.moves = Advisor(solvers, self.routers, tasks)
        self.events = Events(settings)
        self.demos = Demos(self)

    def reader(self, session_id: str) -> Reader:
        return Reader(self.database, session_id)

    async def delete_session(self, session_id: str) -> None:
        await self.sessions.delete(session_id)
        self.views.drop(session_id)

    async def check_ready(self) -> None:
        await health.check_ready(self.database)

    async def start(self) -> None:
        await self.solvers.warm_up()
        self.tasks.start(self.sessions.sweep_forever())
        self.tasks.start(self.views.sweep_forever())

    async def close(self) -> None:
        await self.tasks.close()
        await self.routers.close()
        await self.solvers.close()
        await self.events.close()
        await self.database.close()


def inspect_redis(settings: Settings) -> list[str]:
    """Log what is risky about the Redis in `settings`, and return what rules it out. It may be away."""

    async def inspect() -> list[str]:
        database = Database(settings)
        try:
            for risk in await health.find_risks(database):
                logger.warning(risk)
            return await health.find_faults(database)
        except Problem as problem:
            logger.warning("Starting without Redis, so /readyz fails until it answers. %s", problem)
            return []
        finally:
            await database.close()

    return asyncio.run(inspect())
