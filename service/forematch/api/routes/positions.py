"""Trackers' reports."""

from fastapi import APIRouter, Request, Response

from forematch.api import inputs, outputs
from forematch.api.bulk import BodyKind
from forematch.api.contract import ON_SESSION, WRITING, describe
from forematch.api.feeds import parse_feed
from forematch.api.replies import Reply
from forematch.api.worker import Here, PathId
from forematch.dispatch.fleet.positions import track

router = APIRouter(tags=["Fleet"])


@router.post(
    "/sessions/{session_id}/positions",
    **describe(
        {200: ("How many were used, and why each of the rest was not.", outputs.Tracked)},
        *(*ON_SESSION, *WRITING),
        body=inputs.Positions,
    ),
)
async def report_positions(here: Here, session_id: PathId, request: Request) -> Response:
    """Move up to 10,000 servers. It never adds, frees or resumes one, and ignores unknown fields."""
    body = await here.bodies.read(request.scope, request.receive, BodyKind.FEED)
    positions = parse_feed(body, here.settings)
    return Reply(await track(here.writes, here.reader(session_id), positions))
