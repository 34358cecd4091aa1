"""One worker's use cases, wired together."""

import asyncio
import logging

from forematch.dispatch.assign.assigner import Assigner
from forematch.dispatch.assign.quotes import Quotes
from forematch.dispatch.events import Events
from forematch.dispatch.fleet.servers import Fleet
from forematch.dispatch.observer import Observer
from forematch.dispatch.rides.calls import Rides
from forematch.dispatch.rides.rounds import Rounds
from forematch.dispatch.rides.timers import Timers
from forematch.dispatch.sessions.catalogue import Sessions
from forematch.dispatch.sessions.changing import Changes
from forematch.dispatch.sessions.creation import Creation
from forematch.dispatch.sessions.reports import Reports
from forematch.dispatch.solving.moves import Advisor
from forematch.dispatch.solving.plans import Planner
from forematch.dispatch.solving.solvers import Solvers
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.travel.routers import Routers
from forematch.dispatch.views.cache import Views
from forematch.dispatch.writes.queue import WriteQueue
from forematch.problems import Problem
from forematch.settings import Settings
from forematch.store import health
from forematch.store.database import Database
from forematch.store.reader import Reader

logger = logging.getLogger(__name__)


class Service:
    """All that one worker can do, for the API's routes and the demo to call."""

    def __init__(self, settings: Settings, observer: Observer) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.tasks = Tasks()
        self.solvers = Solvers(settings)
        self.routers = Routers(settings, observer)
        self.views = Views(self.database, self.tasks, observer)
        planner = Planner(self.database, self.solvers, self.tasks)
        self.writes = WriteQueue(self.database, self.views, planner, self.tasks, observer)

        self.assigner = Assigner(self.database, self.writes, self.views, self.routers, self.tasks)
        self.quotes = Quotes(self.views, self.routers)
        self.fleet = Fleet(self.database, self.writes)
        self.advisor = Advisor(self.solvers, self.routers, self.tasks)
        rounds = Rounds(self.database, self.writes, self.views, self.routers, self.assigner)
        self.rides = Rides(self.database, self.writes, self.assigner, rounds)
        self.timers = Timers(self.database, self.writes, rounds, self.solvers, self.routers, self.tasks)
        self.changes = Changes(self.database, self.writes)
        self.creation = Creation(self.database, self.solvers, self.tasks, self.views)
        self.sessions = Sessions(self.database, self.views)
        self.reports = Reports(self.database, self.solvers, self.tasks)
        self.events = Events(settings, self.tasks)

    def reader(self, session_id: str) -> Reader:
        return Reader(self.database, session_id)

    async def check_ready(self) -> None:
        await health.check_ready(self.database)

    async def start(self) -> None:
        await self.solvers.warm_up()
        self.tasks.start(self.sessions.sweep_forever())
        self.tasks.start(self.views.sweep_forever())
        self.tasks.start(self.timers.follow_reminders_forever())

    async def close(self) -> None:
        self.writes.alarms.close()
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
