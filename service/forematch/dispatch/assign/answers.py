"""Turns the API's requests into typed ones, and their results into the API's answers."""

import os
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from forematch.dispatch.assign.batch import Result
from forematch.dispatch.checks import no_speed, wrong_form
from forematch.dispatch.tasks import in_turns
from forematch.problems import Problem, invalid
from forematch.store.outcomes import Assigned, IdReused, NoSpeed, Refused, WrongForm
from forematch.store.requests import Request, make_request

Answer = Assigned | Problem
DecideAll = Callable[[str, Sequence[Request]], Awaitable[list[Result]]]

GENERATED_ID_BYTES = 12

_REFUSALS = {
    "all_busy": "No server is available: each is busy or paused, or has not reported its location lately.",
    "out_of_range": "No suitable server is within max_distance and max_eta.",
    "no_matching_tags": "No available server has all the tags.",
    "all_excluded": "Only servers that the request excludes could go.",
    "server_unavailable": "The server is unknown, busy, paused or stale, or outside the request's limits.",
}


def request_of(body: Mapping[str, Any]) -> Request:
    """From a body that has passed the API's schema. One with no id is given one."""
    return make_request(
        body.get("id") or os.urandom(GENERATED_ID_BYTES).hex(),
        body["location"],
        max_distance=body.get("max_distance"),
        tags=body.get("tags"),
        max_eta=body.get("max_eta"),
        exclude=body.get("exclude"),
        server_id=body.get("server_id"),
    )


def no_server(reason: str) -> Problem:
    return Problem("no_server_available", _REFUSALS[reason], {"reason": reason})


def answer_to(request: Request, result: Result, pointer: str = "") -> Answer:
    """`pointer` says where the request stands in its body."""
    match result:
        case Assigned():
            return result
        case Problem():
            problem = result
        case Refused(reason):
            problem = no_server(reason)
        case IdReused():
            detail = f"Request {request.id!r} was already assigned, with another location or other filters"
            problem = invalid(f"{pointer}/id", detail, "request_id_reused")
        case NoSpeed():
            problem = no_speed(pointer)
        case WrongForm(form):
            problem = wrong_form(form, request.location, f"{pointer}/location")
        case _:
            raise ValueError(f"Request {request.id!r} was left undecided")
    # The script may have run, so a client that left the id to the service needs it to retry safely.
    return problem.adding(request_id=request.id)


async def _decide_all(decide: DecideAll, session_id: str, requests: Sequence[Request]) -> list[Result]:
    """With no result to tell, the call fails as a whole."""
    try:
        results = await decide(session_id, requests)
        problems = [result for result in results if isinstance(result, Problem)]
        if problems and len(problems) == len(results):
            raise problems[0]
    except Problem as problem:
        if not problem.passing:
            raise
        raise problem.adding(request_ids=[request.id for request in requests]) from None
    return results


async def answer_all(
    decide: DecideAll, session_id: str, bodies: Sequence[Mapping[str, Any] | Problem]
) -> list[Answer]:
    """An answer to each request of a batch. A problem given in place of a request is its own answer."""
    items = await in_turns(body if isinstance(body, Problem) else request_of(body) for body in bodies)
    requests = [item for item in items if not isinstance(item, Problem)]
    results = iter(await _decide_all(decide, session_id, requests))
    return await in_turns(
        item if isinstance(item, Problem) else answer_to(item, next(results), f"/requests/{index}")
        for index, item in enumerate(items)
    )
