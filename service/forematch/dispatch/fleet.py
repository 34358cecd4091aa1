"""Adds, moves, releases and removes servers."""

from collections.abc import Mapping, Sequence
from typing import Any

from forematch.dispatch.drafts import check_servers, check_tags, too_many_tag_sets
from forematch.dispatch.lanes import Lanes, Result
from forematch.dispatch.requests import wrong_form
from forematch.problems import Problem, past_limit
from forematch.store import operations
from forematch.store.database import Database
from forematch.store.operations import Outcome
from forematch.store.reader import Json, Reader
from forematch.store.records import Location, form_of, unpack_server


def unknown_server(server_id: str) -> Problem:
    return Problem("server_not_found", f"The session has no server {server_id!r}.")


def _settled(result: Result) -> bytes:
    if isinstance(result, Problem):
        raise result
    return result


class Fleet:
    def __init__(self, database: Database, lanes: Lanes) -> None:
        self._database = database
        self._lanes = lanes

    def _refusal(self, outcome: bytes, location: Location, pointer: str) -> Problem | None:
        if outcome[0] == Outcome.WRONG_FORM:
            return wrong_form(outcome, location, f"{pointer}/location")
        if outcome[0] == Outcome.FLEET_FULL:
            capacity, setting = self._database.settings.capacity(form_of(location))
            return past_limit(
                pointer, "The fleet is full, counting removed servers with open jobs", setting, capacity
            )
        if outcome[0] == Outcome.TOO_MANY_TAG_SETS:
            return too_many_tag_sets(f"{pointer}/tags", "One of these tags", self._database.settings)
        return None

    async def put(self, session_id: str, server_id: str, update: Mapping[str, Any]) -> tuple[Json, bool]:
        """Returns the server, and whether it was added."""
        location, tags = update["location"], update.get("tags")
        check_tags(tags, "/tags", self._database.settings)
        outcome = _settled(await self._lanes.submit(session_id, operations.put(server_id, location, tags)))
        if refusal := self._refusal(outcome, location, ""):
            raise refusal
        return unpack_server(form_of(location), outcome[1:]), outcome[0] == Outcome.CREATED

    async def put_all(self, session_id: str, servers: Sequence[Mapping[str, Any]]) -> dict[str, int]:
        check_servers(servers, self._database.settings)
        if not servers:
            await Reader(self._database, session_id).description()
        puts = [operations.put(server["id"], server["location"], server.get("tags")) for server in servers]
        outcomes = [_settled(result) for result in await self._lanes.submit_all(session_id, puts)]
        kinds = [outcome[0] for outcome in outcomes]
        counts = {"added": kinds.count(Outcome.CREATED), "updated": kinds.count(Outcome.DONE)}
        for index, (server, outcome) in enumerate(zip(servers, outcomes, strict=True)):
            if refusal := self._refusal(outcome, server["location"], f"/servers/{index}"):
                raise refusal.adding(**counts)
        return counts

    async def release(
        self, session_id: str, server_id: str, request_id: str, location: Location | None
    ) -> Json:
        place = location or await self._whereabouts(session_id, server_id, request_id)
        operation = operations.release(server_id, request_id, place, move=location is not None)
        outcome = _settled(await self._lanes.submit(session_id, operation))
        if refusal := self._refusal(outcome, place, ""):
            raise refusal
        if outcome[0] == Outcome.UNKNOWN_SERVER:
            raise unknown_server(server_id)
        if outcome[0] == Outcome.UNKNOWN_REQUEST:
            raise Problem("assignment_not_found", f"No request {request_id!r} has been assigned.")
        if outcome[0] == Outcome.OTHER_SERVERS_JOB:
            raise Problem("job_mismatch", f"Request {request_id!r} was not assigned to {server_id!r}.")
        if record := outcome[1:]:
            return unpack_server(form_of(place), record)
        return {"id": server_id, "location": place, "tags": [], "status": "offline", "request_id": None}

    async def _whereabouts(self, session_id: str, server_id: str, request_id: str) -> Location:
        """Where to price a server that is released without a location."""
        reader = Reader(self._database, session_id)
        known = await reader.server(server_id) or await reader.assignment(request_id)
        if known is None:
            raise unknown_server(server_id)
        location: Location = known["location"]
        return location

    async def remove(self, session_id: str, server_id: str) -> None:
        outcome = _settled(await self._lanes.submit(session_id, operations.remove(server_id)))
        if outcome[0] == Outcome.UNKNOWN_SERVER:
            raise unknown_server(server_id)
