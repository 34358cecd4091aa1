"""Requests and their assignments."""

from collections.abc import Mapping
from typing import Annotated, Any, NotRequired

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import Field, TypeAdapter, ValidationError, with_config
from starlette.types import Receive, Scope
from typing_extensions import TypedDict

from forematch.api import inputs, metrics, outputs
from forematch.api.bulk import BodyKind
from forematch.api.contract import ON_SESSION, WRITING, describe
from forematch.api.fields import STRICT, Id
from forematch.api.idempotency import REPLAYED, id_from_key
from forematch.api.paging import Paging
from forematch.api.parsing import describe_errors, parse, parse_items
from forematch.api.replies import Reply, problem_reply
from forematch.api.worker import Here, PathId, Worker
from forematch.dispatch.assign.answers import Answer, answer_all, answer_to, request_of
from forematch.dispatch.checks import check_tags
from forematch.dispatch.tasks import in_turns
from forematch.problems import Problem
from forematch.settings import Settings
from forematch.store.records import show_time
from forematch.store.refusals import Refusal

router = APIRouter(tags=["Requests"])


@with_config(STRICT)
class _Envelope(TypedDict):
    """A batch whose requests are yet to be checked, each on its own."""

    session_id: Id
    requests: Annotated[list[Any], Field(max_length=inputs.MOST_IN_BATCH)]
    matching: NotRequired[inputs.Matching]


_REQUEST = TypeAdapter(inputs.NewRequest)
_QUOTE = TypeAdapter(inputs.NewQuote)
_ITEM = TypeAdapter(inputs.BatchRequest)
_ENVELOPE = TypeAdapter(_Envelope)


async def answer_request(here: Worker, scope: Scope, receive: Receive, key: bytes | None) -> Reply:
    """`POST /requests`. The gate calls this directly, past FastAPI's routing, which would double its cost."""
    body = parse(_REQUEST, await here.bodies.read(scope, receive), here.settings)
    if key is not None:
        body["id"] = id_from_key(key, body.get("id"))
    check_tags(body.get("tags"), "/tags", here.settings)
    request = request_of(body)
    answer = answer_to(request, await here.assigner.one(body["session_id"], request))
    metrics.observe_answer(answer)
    if isinstance(answer, Problem):
        return problem_reply(answer)
    return Reply(answer.assignment, 200, REPLAYED) if answer.is_repeat else Reply(answer.assignment, 201)


@router.post(
    "/requests",
    **describe(
        {
            201: ("Assigned, for good.", outputs.Assignment),
            200: ("A repeat: the same assignment, with `Idempotent-Replayed: true`.", outputs.Assignment),
        },
        *(*ON_SESSION, *WRITING, "no_server_available", "request_id_reused"),
        body=inputs.NewRequest,
    ),
)
async def create_request(
    here: Here,
    request: Request,
    idempotency_key: Annotated[str | None, Header(description="The request's id, quoted or bare.")] = None,
) -> Response:
    """Give a request one server. After a 429, a 503 or a lost answer, send it again with the same id."""
    key = None if idempotency_key is None else idempotency_key.encode("latin-1")
    return await answer_request(here, request.scope, request.receive, key)


def _checked(item: Any, index: int, settings: Settings) -> Mapping[str, Any] | Problem:
    try:
        request = _ITEM.validate_python(item)
        check_tags(request.get("tags"), f"/requests/{index}/tags", settings)
    except ValidationError as error:
        found = error.errors(include_url=False, include_input=False)
        return describe_errors({**each, "loc": ("requests", index, *each["loc"])} for each in found)
    except Problem as problem:
        return problem
    return request


def _reported(answer: Answer) -> dict[str, Any]:
    metrics.observe_answer(answer)
    return answer.document() if isinstance(answer, Problem) else answer.assignment


@router.post(
    "/requests/batch",
    **describe(
        {200: ("An assignment or a problem for each request.", outputs.BatchResults)},
        *(*ON_SESSION, *WRITING),
        body=inputs.Batch,
    ),
)
async def create_requests(here: Here, request: Request) -> Response:
    """Up to 1,000 requests, answered in the order sent. By default each is decided as if it came alone."""
    body = await here.bodies.read(request.scope, request.receive, BodyKind.BATCH)
    batch = parse_items(_ENVELOPE, body, here.settings)
    items = await in_turns(
        _checked(item, index, here.settings) for index, item in enumerate(batch["requests"])
    )
    if all(isinstance(item, Problem) for item in items):
        await here.reader(batch["session_id"]).description()  # An unknown session is still a 404.
    decide = here.assigner.jointly if batch.get("matching") == "joint" else here.assigner.in_order
    answers = await answer_all(decide, batch["session_id"], items)
    return Reply({"results": await in_turns(map(_reported, answers))})


@router.post(
    "/quotes",
    **describe(
        {200: ("The best servers, or none if nobody could go.", outputs.Quotes)},
        *ON_SESSION,
        body=inputs.NewQuote,
    ),
)
async def create_quote(here: Here, request: Request) -> Response:
    """Which servers a request could have. It changes nothing. To book one, send its `server_id`."""
    asked = await here.body(request, _QUOTE)
    check_tags(asked.get("tags"), "/tags", here.settings)
    nearest = asked.get("order") == "nearest"
    items = await here.quotes.quote(
        asked["session_id"], request_of(asked), asked.get("limit"), nearest=nearest
    )
    return Reply({"items": items})


def _shown(refusal: Refusal, *, details: bool) -> dict[str, Any]:
    item = {
        "request_id": refusal.request_id,
        "location": refusal.location,
        "refused_at": show_time(refusal.time),
        "served": refusal.served,
    }
    return item | refusal.needs._asdict() if details else item


@router.get(
    "/sessions/{session_id}/refusals",
    **describe({200: ("Requests that got nobody, newest first.", outputs.RefusalPage)}, *ON_SESSION),
)
async def list_refusals(
    here: Here,
    session_id: PathId,
    window: Paging,
    details: Annotated[bool, Query(description="Adds the latest try's `reason`, tags and limits.")] = False,
) -> Response:
    """The latest 5,000, each once however often it was tried. One that comes meanwhile shifts the pages."""
    first = window.number()
    refusals = await here.reader(session_id).refusals(first, window.fetch)
    items = (_shown(refusal, details=details) for refusal in refusals)
    return window.reply(list(enumerate(items, start=first + 1)))


@router.get(
    "/sessions/{session_id}/assignments",
    **describe({200: ("Assignments in sequence order.", outputs.AssignmentPage)}, *ON_SESSION),
)
async def list_assignments(
    here: Here,
    session_id: PathId,
    window: Paging,
    timed: Annotated[bool, Query(description="Adds `assigned_at`.")] = False,
) -> Response:
    """Those within the session's retention, and any older one whose job is open."""
    assignments = await here.reader(session_id).assignments(window.number(), window.fetch, timed=timed)
    return window.reply([(assignment["sequence"], assignment) for assignment in assignments])


@router.get(
    "/sessions/{session_id}/assignments/{request_id}",
    **describe({200: ("The assignment.", outputs.Assignment)}, *ON_SESSION, "assignment_not_found"),
)
async def get_assignment(here: Here, session_id: PathId, request_id: PathId) -> Response:
    assignment = await here.reader(session_id).assignment(request_id)
    if assignment is None:
        raise Problem(
            "assignment_not_found", f"Request {request_id!r} was not assigned, or is past retention."
        )
    return Reply(assignment)
