"""Sessions, and what they were built from."""

from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Header, Request, Response
from pydantic import TypeAdapter

from forematch.api import inputs, outputs
from forematch.api.bulk import BodyKind
from forematch.api.contract import ON_SESSION, SOLVING, STORED, WRITING, describe
from forematch.api.paging import Paging
from forematch.api.parsing import parse_large_session, parse_session
from forematch.api.paths import public_prefix
from forematch.api.replies import Reply
from forematch.api.worker import Here, PathId
from forematch.dispatch.sessions.showing import show_cells, show_session
from forematch.store.records import as_location

router = APIRouter(prefix="/sessions", tags=["Sessions"])

PARSED_IN_PLACE_BYTES = 200_000  # A larger body would hold up the event loop.
_CHANGE = TypeAdapter(inputs.SessionChange)
_CLOCK = TypeAdapter(inputs.ClockSetting)


@router.post(
    "",
    **describe(
        {
            201: ("Created and ready. `Location` names it.", outputs.Session),
            200: ("A repeat, with the same id and body.", outputs.Session),
            202: ("Preparing. Read `Location` until `state` is `ready` or `failed`.", outputs.Session),
        },
        *(*STORED, *WRITING, *SOLVING, "session_not_found"),
        *("session_exists", "too_many_sessions", "unsupported_format"),
        body=inputs.NewSession,
    ),
)
async def create_session(
    here: Here,
    request: Request,
    prefer: Annotated[str, Header(description="`respond-async` answers before the session is ready.")] = "",
) -> Response:
    """Create a session from a fleet and past requests."""
    body = await here.bodies.read(request.scope, request.receive, BodyKind.SESSION)
    if len(body) <= PARSED_IN_PLACE_BYTES:
        spec = parse_session(body, here.settings)
    else:
        with here.bodies.holding(len(body)):
            spec = await here.solvers.run("quick", parse_large_session, body)
    del body
    wait = "respond-async" not in prefer.lower()
    snapshot, is_new = await here.creation.create(spec, wait=wait)
    headers = [(b"location", f"{public_prefix(request)}/sessions/{quote(spec.id, safe='')}".encode())]
    if not wait and (is_new or snapshot.status == "preparing"):
        return Reply(
            show_session(spec.id, snapshot), 202, [*headers, (b"preference-applied", b"respond-async")]
        )
    return Reply(await here.sessions.show(spec.id, snapshot), 201 if is_new else 200, headers)


@router.get("", **describe({200: ("Sessions in id order.", outputs.SessionPage)}, *STORED))
async def list_sessions(here: Here, window: Paging) -> Response:
    rows = await here.sessions.page(window.position(), window.fetch)
    return window.reply([(position.hex(), session) for position, session in rows])


@router.get("/{session_id}", **describe({200: ("The session.", outputs.Session)}, *ON_SESSION))
async def get_session(here: Here, session_id: PathId) -> Response:
    """The options in force, the running totals and the certificate."""
    return Reply(await here.sessions.get(session_id))


@router.patch(
    "/{session_id}",
    **describe({200: ("The session.", outputs.Session)}, *ON_SESSION, *WRITING, body=inputs.SessionChange),
)
async def change_session(here: Here, session_id: PathId, request: Request) -> Response:
    """Change the options of a session that is in use. All of the changes are made, or none."""
    await here.changes.change(session_id, await here.body(request, _CHANGE))
    return Reply(await here.sessions.get(session_id))


@router.delete("/{session_id}", **describe({204: ("Deleted.", None)}, *ON_SESSION, "not_replicated"))
async def delete_session(here: Here, session_id: PathId) -> Response:
    await here.sessions.delete(session_id)
    return Response(status_code=204)


@router.put(
    "/{session_id}/clock",
    **describe(
        {200: ("Where the clock now stands.", outputs.Clock)},
        *(*ON_SESSION, *WRITING, "solver_failed", "no_manual_clock"),
        body=inputs.ClockSetting,
    ),
)
async def put_clock(here: Here, session_id: PathId, request: Request) -> Response:
    """Move a manual clock on, and answer once all that fell due has been done. It never goes back."""
    setting = await here.body(request, _CLOCK)
    return Reply({"now": await here.timers.set_clock(session_id, setting["now"])})


@router.get(
    "/{session_id}/report",
    **describe({200: ("The report.", outputs.Report)}, *ON_SESSION, *SOLVING, "store_full"),
)
async def get_report(here: Here, session_id: PathId) -> Response:
    """The session against the hindsight optimum (up to 10,000 requests) and against `greedy`."""
    return Reply(await here.reports.get(session_id))


@router.get(
    "/{session_id}/samples", **describe({200: ("Samples as given.", outputs.SamplePage)}, *ON_SESSION)
)
async def list_samples(here: Here, session_id: PathId, window: Paging) -> Response:
    reader = here.reader(session_id)
    first = window.number()
    rows = await reader.samples(first, first + window.fetch)
    form = reader.ledger.form
    return window.reply(list(enumerate((as_location(form, row) for row in rows.tolist()), start=first + 1)))


@router.get("/{session_id}/cells", **describe({200: ("Cells, root first.", outputs.CellPage)}, *ON_SESSION))
async def list_cells(here: Here, session_id: PathId, window: Paging) -> Response:
    """The tree's occupied cells: as many whole levels as fit in 4,096 cells. `greedy` has no tree."""
    first = window.number()
    cells = await show_cells(here.reader(session_id))
    return window.reply(list(enumerate(cells[first : first + window.fetch], start=first + 1)))
