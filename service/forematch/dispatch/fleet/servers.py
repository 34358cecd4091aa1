"""Adds, updates, releases and removes servers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from forematch.dispatch.checks import check_one_form, check_servers, check_tags, locations_in, wrong_form
from forematch.dispatch.writes.queue import WriteQueue, outcome_of
from forematch.problems import Problem, invalid, past_limit
from forematch.store import operations
from forematch.store.database import Database
from forematch.store.operations import SERVERS_AN_OPERATION
from forematch.store.outcomes import Forgotten, NotReleased, Put, PutRefusal, Released, WrongForm
from forematch.store.reader import Json, Reader
from forematch.store.records import USUAL_SEATS, Location, form_of

# How a server is shown that has left the session, but for its id and location.
_FORGOTTEN: Json = {
    "tags": [],
    "seats": USUAL_SEATS,
    "status": "offline",
    "paused": False,
    "stale": False,
    "request_id": None,
    "reported_at": None,
    "next_free": None,
    "next_request_id": None,
}


class Stored(NamedTuple):
    """A server as it stands after an update."""

    server: Json
    was_added: bool


def unknown_server(server_id: str) -> Problem:
    return Problem("server_not_found", f"The session has no server {server_id!r}.")


class Fleet:
    """Makes the API's changes to servers, and turns what the script refuses into problems."""

    def __init__(self, database: Database, writes: WriteQueue) -> None:
        self._database = database
        self._writes = writes

    async def put(self, session_id: str, server_id: str, update: Mapping[str, Any]) -> Stored:
        server = {**update, "id": server_id}
        check_tags(update.get("tags"), "/tags", self._database.settings)
        check_one_form([server], "")
        outcome = outcome_of(await self._writes.submit(session_id, operations.put([server])))
        if isinstance(outcome, WrongForm):
            raise wrong_form(outcome.form, *next(locations_in([server], "")))
        if outcome.server is None:
            raise self._problem_with(server, outcome.refused[0], "")
        return Stored(outcome.server, was_added=outcome.added > 0)

    async def put_all(self, session_id: str, servers: Sequence[Mapping[str, Any]]) -> dict[str, int]:
        """Returns how many were added and updated. So does a refusal of some, as the rest are applied."""
        check_servers(servers, self._database.settings)
        if not servers:
            await Reader(self._database, session_id).description()  # An unknown session is still a 404.
        starts = range(0, len(servers), SERVERS_AN_OPERATION)
        parts = [operations.put(servers[start : start + SERVERS_AN_OPERATION]) for start in starts]
        outcomes = [outcome_of(result) for result in await self._writes.submit_all(session_id, parts)]

        puts = {start: each for start, each in zip(starts, outcomes, strict=True) if isinstance(each, Put)}
        counts = {
            "added": sum(put.added for put in puts.values()),
            "updated": sum(put.updated for put in puts.values()),
        }
        for outcome in outcomes:
            if isinstance(outcome, WrongForm):
                raise wrong_form(outcome.form, *next(locations_in(servers, "/servers/{}"))).adding(**counts)
        for start, put in puts.items():
            for offset, refusal in put.refused.items():
                index = start + offset
                raise self._problem_with(servers[index], refusal, f"/servers/{index}").adding(**counts)
        return counts

    async def release(
        self,
        session_id: str,
        server_id: str,
        request_id: str,
        location: Location | None,
        outcome: str = "completed",
    ) -> Json:
        """End a job, and return its server as it then stands."""
        operation = operations.release(server_id, request_id, location, outcome)
        match outcome_of(await self._writes.submit(session_id, operation)):
            case Released(server):
                return server
            case Forgotten(assignment):
                return {"id": server_id, "location": location or assignment["location"], **_FORGOTTEN}
            case WrongForm(form) if location:
                raise wrong_form(form, location, "/location")
            case NotReleased("unknown_request"):
                raise Problem("assignment_not_found", f"No request {request_id!r} has been assigned.")
            case NotReleased("other_servers_job"):
                raise Problem("job_mismatch", f"Request {request_id!r} was not assigned to {server_id!r}.")
        raise unknown_server(server_id)

    async def remove(self, session_id: str, server_id: str) -> None:
        was_there = outcome_of(await self._writes.submit(session_id, operations.remove(server_id)))
        if not was_there:
            raise unknown_server(server_id)

    def _problem_with(self, server: Mapping[str, Any], refusal: PutRefusal, pointer: str) -> Problem:
        if refusal == "unknown_server":
            detail = f"The session has no server {server['id']!r}, so this is needed"
            return invalid(f"{pointer}/location", detail)
        capacity, setting = self._database.settings.capacity(form_of(server["location"]))
        what = "The fleet is full, counting removed servers with open jobs"
        return past_limit(pointer, what, setting, capacity)
