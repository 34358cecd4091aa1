"""The way in for requests: one alone, a batch in order, or a joint batch."""

import math
from collections.abc import Sequence

from forematch.dispatch.assign.batch import Batch, Result
from forematch.dispatch.assign.groups import REQUESTS_A_GROUP, Groups
from forematch.dispatch.assign.joint import Joint
from forematch.dispatch.assign.joint_room import JointRoom
from forematch.dispatch.assign.late_etas import LateEtas
from forematch.dispatch.assign.loop import Loop, Probe, Strategy
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.travel.patience import Patience
from forematch.dispatch.travel.routers import Routers
from forematch.dispatch.views.cache import Views
from forematch.dispatch.writes.queue import WriteQueue
from forematch.problems import invalid
from forematch.store import proposals
from forematch.store.database import Database
from forematch.store.outcomes import Assigned, Retry
from forematch.store.requests import Request

# After so many calls in a row that found a view up to date, a request by road is ranked without a probe.
CALLS_TO_TRUST_A_VIEW = 8


class Assigner:
    """Gives requests their results.

    A request in order first goes to the write queue as a plain one, and for most that is all. The script says
    which must go by road, so the others pay nothing for roads.
    """

    def __init__(
        self, database: Database, writes: WriteQueue, views: Views, routers: Routers, tasks: Tasks
    ) -> None:
        self._writes = writes
        self._views = views
        self._routers = routers
        self._late_etas = LateEtas(database, writes, routers, tasks)
        self._loop = Loop(writes, views, routers, self._late_etas)
        self._groups = Groups(self._loop, routers.timeout_seconds, tasks)
        self._joint_room = JointRoom(database.settings.max_queued_operations)

    async def one(self, session_id: str, request: Request) -> Result:
        view = self._views.get(session_id)
        if view and view.config.by_road and view.calls_up_to_date >= CALLS_TO_TRUST_A_VIEW:
            result = await self._one_by_road(session_id, request, Probe.SKIPPED)
        else:
            result = await self._writes.submit(session_id, proposals.plain(request))
        if isinstance(result, Retry):
            result = await self._one_by_road(session_id, request, Probe.DONE)
        if isinstance(result, Assigned) and result.awaits_eta:
            (result,) = await self._late_etas.finish(session_id, [result])
        return result

    async def in_order(self, session_id: str, requests: Sequence[Request]) -> list[Result]:
        """Each is decided as if it came alone. After a problem, none is sent."""
        batch = Batch(session_id, requests)
        await self._decide_in_order(batch)
        return await self._late_etas.finish(session_id, batch.results)

    async def jointly(self, session_id: str, requests: Sequence[Request]) -> list[Result]:
        """As many as can be are served, at the least total score. After a problem, none is sent."""
        async with self._joint_room.holding(len(requests)):
            config = (await self._views.current(session_id)).config
            if config.is_led_by_the_walk:
                detail = "rs and bbgn decide one request at a time. Use in_order, or guided or greedy"
                raise invalid("/matching", detail)

            first_with_id: dict[str, int] = {}
            for number, request in enumerate(requests):
                first_with_id.setdefault(request.id, number)
            firsts = Batch(session_id, [requests[number] for number in first_with_id.values()])
            await self._loop.decide(firsts, Joint(), self.patience_for(len(requests)), Probe.NEEDED)

        batch = Batch(session_id, requests)
        batch.record(dict(zip(first_with_id.values(), firsts.results, strict=True)))
        # This answers the repeats within the batch, and gives those with no server their reasons.
        await self._decide_in_order(batch)
        return await self._late_etas.finish(session_id, batch.results)

    async def by_strategy(
        self, session_id: str, requests: Sequence[Request], strategy: Strategy
    ) -> list[Result]:
        """Those that the strategy has no server for stay undecided. The session's view must be up to date."""
        batch = Batch(session_id, requests)
        await self._loop.decide(batch, strategy, self.patience_for(len(requests)), Probe.DONE)
        return batch.results

    def patience_for(self, requests: int) -> Patience:
        """So many requests may wait one of the router's timeouts for each group of them."""
        return self._routers.patience(timeouts=math.ceil(requests / REQUESTS_A_GROUP))

    async def _decide_in_order(self, batch: Batch) -> None:
        """Decide all of a batch's requests that are still undecided."""
        await self._loop.send_undecided(batch, proposals.plain)
        await self._groups.decide(batch, Probe.DONE)

    async def _one_by_road(self, session_id: str, request: Request, probe: Probe) -> Result:
        batch = Batch(session_id, [request])
        await self._groups.decide(batch, probe)
        return batch.results[0]
