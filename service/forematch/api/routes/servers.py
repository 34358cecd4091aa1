"""A session's fleet."""

from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import TypeAdapter

from forematch.api import inputs, outputs
from forematch.api.bulk import BodyKind
from forematch.api.contract import ON_SESSION, WRITING, describe
from forematch.api.paging import Paging
from forematch.api.replies import Reply
from forematch.api.worker import Here, PathId
from forematch.dispatch.fleet.servers import unknown_server

router = APIRouter(prefix="/sessions/{session_id}/servers", tags=["Fleet"])

_UPDATE = TypeAdapter(inputs.ServerUpdate)
_FLEET_UPDATE = TypeAdapter(inputs.FleetUpdate)
_RELEASE = TypeAdapter(inputs.Release)
_CHANGING = (*ON_SESSION, *WRITING)


@router.get(
    "", **describe({200: ("Servers in the order that they joined.", outputs.ServerPage)}, *ON_SESSION)
)
async def list_servers(
    here: Here, session_id: PathId, window: Paging, status: Literal["free", "busy"] | None = None
) -> Response:
    return window.reply(await here.reader(session_id).servers(window.number(), window.fetch, status))


@router.patch(
    "", **describe({200: ("All applied.", outputs.FleetCounts)}, *_CHANGING, body=inputs.FleetUpdate)
)
async def put_servers(here: Here, session_id: PathId, request: Request) -> Response:
    """Add or update up to 10,000 servers. Each update is atomic; requests may be decided between them."""
    update = await here.body(request, _FLEET_UPDATE, BodyKind.FLEET_UPDATE)
    return Reply(await here.fleet.put_all(session_id, update["servers"]))


@router.get(
    "/{server_id}", **describe({200: ("The server.", outputs.PricedServer)}, *ON_SESSION, "server_not_found")
)
async def get_server(here: Here, session_id: PathId, server_id: PathId) -> Response:
    server = await here.reader(session_id).server(server_id)
    if server is None:
        raise unknown_server(server_id)
    return Reply(server)


@router.put(
    "/{server_id}",
    **describe(
        {200: ("Updated.", outputs.Server), 201: ("Added.", outputs.Server)},
        *_CHANGING,
        body=inputs.ServerUpdate,
    ),
)
async def put_server(here: Here, session_id: PathId, server_id: PathId, request: Request) -> Response:
    """Add a free server, or update one. This never frees a busy server, even one removed meanwhile."""
    server, added = await here.fleet.put(session_id, server_id, await here.body(request, _UPDATE))
    return Reply(server, 201 if added else 200)


@router.post(
    "/{server_id}/release",
    **describe(
        {200: ("The server as it now is.", outputs.Server)},
        *(*_CHANGING, "server_not_found", "assignment_not_found", "job_mismatch"),
        body=inputs.Release,
    ),
)
async def release_server(here: Here, session_id: PathId, server_id: PathId, request: Request) -> Response:
    """End a job, and free the server unless it has another. A repeat changes nothing."""
    release = await here.body(request, _RELEASE)
    location: Any = release.get("location")
    outcome = release.get("outcome") or "completed"
    return Reply(await here.fleet.release(session_id, server_id, release["request_id"], location, outcome))


@router.delete("/{server_id}", **describe({204: ("Offline.", None)}, *_CHANGING, "server_not_found"))
async def remove_server(here: Here, session_id: PathId, server_id: PathId) -> Response:
    """Take a server offline. Past assignments stand, and an open job stays open until it is released."""
    await here.fleet.remove(session_id, server_id)
    return Response(status_code=204)
