"""Assigns requests."""

import os
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

from forematch.dispatch.lanes import Result
from forematch.dispatch.tasks import in_turns
from forematch.problems import Problem, invalid
from forematch.store import operations
from forematch.store.operations import Operation, Outcome, Wish
from forematch.store.records import Location, describe_form, form_of, unpack_assignment

_REASONS = {
    "all_busy": "No server is available: each is busy or paused, or has not reported its location lately.",
    "out_of_range": "No suitable server is within max_distance and max_eta.",
    "no_matching_tags": "No available server has all the tags.",
    "all_excluded": "Only servers that the request excludes could go.",
    "server_unavailable": "The server is unknown, busy, paused or stale, or outside the request's limits.",
}
_LIMITS = ("max_distance", "tags", "max_eta", "exclude", "server_id")

Named = tuple[str, Operation]  # A request with its id.
Decide = Callable[[str, Sequence[Named]], Awaitable[list[Result]]]
DecideOne = Callable[[str, Named], Awaitable[Result]]


class Assigned(NamedTuple):
    assignment: dict[str, Any]
    replayed: bool


def wrong_form(form: int, location: Location, pointer: str) -> Problem:
    found, wanted = describe_form(form_of(location)), describe_form(form)
    return invalid(pointer, f"This is {found}, but each location in this session is {wanted}")


def no_speed(pointer: str) -> Problem:
    return invalid(f"{pointer}/max_eta", "This session has no ETAs. Create one with a speed")


def wish_of(request: Mapping[str, Any]) -> Wish:
    return operations.make_wish(request["location"], *map(request.get, _LIMITS))


def _operation(request: Mapping[str, Any]) -> Named:
    name = request.get("id") or os.urandom(12).hex()
    return name, operations.request(name, wish_of(request))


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
    elif kind == Outcome.NO_SPEED:
        problem = no_speed(pointer)
    else:
        problem = wrong_form(result[1], location, f"{pointer}/location")
    return problem.adding(request_id=request_id)


async def assign(decide: DecideOne, session_id: str, request: Mapping[str, Any]) -> Assigned | Problem:
    named = _operation(request)
    return _interpret(session_id, named[0], request["location"], await decide(session_id, named))


async def assign_all(
    decide: Decide, session_id: str, requests: Sequence[Mapping[str, Any] | Problem]
) -> list[Assigned | Problem]:
    """An answer for each request, in order. A problem given in place of a request is its own answer."""
    sent = await in_turns(
        (index, request["location"], *_operation(request))
        for index, request in enumerate(requests)
        if not isinstance(request, Problem)
    )
    named = [(name, operation) for *_, name, operation in sent]
    try:
        results = await decide(session_id, named)
        if results and all(isinstance(result, Problem) for result in results):
            raise cast(Problem, results[0])  # With no result to tell, the call fails as a whole.
    except Problem as problem:
        if not problem.passing:
            raise
        raise problem.adding(request_ids=[name for name, _ in named]) from None
    answers = (
        _interpret(session_id, name, location, result, f"/requests/{index}")
        for (index, location, name, _), result in zip(sent, results, strict=True)
    )
    return await in_turns(item if isinstance(item, Problem) else next(answers) for item in requests)
