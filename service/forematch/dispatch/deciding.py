"""Takes requests to their outcomes. The script says which need a router, so the others pay nothing."""

from collections.abc import Sequence

from forematch.dispatch.joint import decide_jointly
from forematch.dispatch.joint_room import JointRoom
from forematch.dispatch.lanes import Lanes, Result
from forematch.dispatch.requests import Named
from forematch.dispatch.road_etas import Etas
from forematch.dispatch.road_requests import RoadRequests
from forematch.dispatch.road_times import Routers
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.views import Views
from forematch.store.database import Database
from forematch.store.operations import WAITING, Outcome

_UNFINISHED = frozenset((Outcome.WAITING, Outcome.UNTIMED, Outcome.REPLAYED_UNTIMED))


class Requests:
    def __init__(
        self, database: Database, lanes: Lanes, views: Views, routers: Routers, tasks: Tasks
    ) -> None:
        self._lanes, self._views, self._routers = lanes, views, routers
        self._joint_room = JointRoom(database.settings.max_queued_operations)
        self._etas = Etas(database, lanes, routers, tasks)
        self._roads = RoadRequests(lanes, views, routers, self._etas, tasks)

    async def one(self, session_id: str, request: Named) -> Result:
        if self._routers.named and self._roads.is_calm(session_id):
            return (await self._roads.decide(session_id, [request], synced=False))[0]
        result = await self._lanes.submit(session_id, request[1])
        if result == WAITING:
            (result,) = await self._roads.decide(session_id, [request])
        elif isinstance(result, bytes) and result[0] in _UNFINISHED:
            (result,) = await self._etas.finish(session_id, [result])
        return result

    async def in_order(self, session_id: str, requests: Sequence[Named]) -> list[Result]:
        results = await self._lanes.submit_all(session_id, [operation for _, operation in requests])
        if not any(isinstance(result, bytes) and result[0] in _UNFINISHED for result in results):
            return results
        first = results.index(WAITING) if WAITING in results else len(results)
        earlier = await self._etas.finish(session_id, results[:first])
        return earlier + await self._roads.decide(session_id, requests[first:])

    async def jointly(self, session_id: str, requests: Sequence[Named]) -> list[Result]:
        parts = self._lanes, self._views, self._routers, self._etas, self.in_order
        async with self._joint_room.holding(len(requests)):
            return await decide_jointly(*parts, session_id, requests)
