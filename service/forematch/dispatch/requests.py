"""Assigns requests."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from forematch.dispatch.lanes import Lanes, Result
from forematch.dispatch.tasks import in_turns
from forematch.problems import Problem, invalid
from forematch.store import operations
from forematch.store.operations import Operation, Outcome
from forematch.store.records import Location, describe_form, form_of, unpack_assignment

_REASONS = {
    "all_busy": "No server is free, or none that is free has reported its location lately.",
    "out_of_range": "No suitable free server is within max_distance.",
    "no_matching_tags": "No free server has all the tags.",
}


class Assigned(NamedTuple):
    assignment: dict[str, Any]
    replayed: bool


def wrong_form(outcome: bytes, location: Location, pointer: str) -> Problem:
    found, wanted = describe_form(form_of(location)), describe_form(outcome[1])
    return invalid(pointer, f"This is {found}, but each location in this session is {wanted}")


def _operation(request: Mapping[str, Any]) -> tuple[str, Operation]:
    name = request.get("id") or os.urandom(12).hex()
    return name, operations.assign(
        name, request["location"], request.get("max_distance"), request.get("tags")
    )


def _interpret(
    session_id: str, request_id: str, location: Location, result: Result, pointer: str = ""
) -> Assigned | Problem:
    if isinstance(result, Problem):
        # The script may have run, so a client that left the id to the service needs it to retry safely.
        return result.adding(request_id=request_id)
    kind = result[0]
    if kind == Outcome.ASSIGNED or kind == Outcome.REPLAYED:
        return Assigned(unpack_assignment(session_id, result[1:]), kind == Outcome.REPLAYED)
    if kind == Outcome.NO_SERVER:
        reason = result[1:].decode()
        problem = Problem("no_server_available", _REASONS[reason], {"reason": reason})
    elif kind == Outcome.ID_REUSED:
        detail = f"Request {request_id!r} was already assigned, with another location or other filters"
        problem = invalid(f"{pointer}/id", detail, "request_id_reused")
    else:
        problem = wrong_form(result, location, f"{pointer}/location")
    return problem.adding(request_id=request_id)


async def assign(lanes: Lanes, session_id: str, request: Mapping[str, Any]) -> Assigned | Problem:
    request_id, operation = _operation(request)
    return _interpret(session_id, request_id, request["location"], await lanes.submit(session_id, operation))


async def assign_all(
    lanes: Lanes, session_id: str, requests: Sequence[Mapping[str, Any] | Problem]
) -> list[Assigned | Problem]:
    """An answer for each request, in order. A problem given in place of a request is its own answer."""
    sent = await in_turns(
        (index, request["location"], *_operation(request))
        for index, request in enumerate(requests)
        if not isinstance(request, Problem)
    )
    results = await lanes.submit_all(session_id, [operation for *_, operation in sent])
    if results and isinstance(results[0], Problem):
        if not results[0].passing:
            raise results[0]
        raise results[0].adding(request_ids=[name for *_, name, _ in sent])
    answers = (
        _interpret(session_id, name, location, result, f"/requests/{index}")
        for (index, location, name, _), result in zip(sent, results, strict=True)
    )
    return await in_turns(item if isinstance(item, Problem) else next(answers) for item in requests)
