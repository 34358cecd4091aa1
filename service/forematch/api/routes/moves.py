"""Where idle servers should drive, and the forecast behind it."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from forematch.api import outputs
from forematch.api.contract import ON_SESSION, SOLVING, describe
from forematch.api.worker import Here, PathId
from forematch.matching.moves import Effort

router = APIRouter(tags=["Fleet"])


@router.get(
    "/sessions/{session_id}/moves",
    **describe(
        {200: ("The servers that should move. The rest should stay.", outputs.Moves)}, *ON_SESSION, *SOLVING
    ),
)
async def get_moves(
    here: Here,
    session_id: PathId,
    effort: Annotated[Effort, Query(description="More effort drives further for shorter waits.")] = "normal",
) -> Response:
    """Where idle servers should drive now. It is advice and changes nothing. Ask about once a minute."""
    return Response(await here.advisor.moves(session_id, effort), media_type="application/json")


@router.get(
    "/sessions/{session_id}/forecast",
    **describe({200: ("Up to 256 places.", outputs.Forecast)}, *ON_SESSION, *SOLVING),
)
async def get_forecast(here: Here, session_id: PathId) -> Response:
    """Where requests are expected in the next 25 minutes: none, until something shows how many."""
    return Response(await here.advisor.forecast(session_id), media_type="application/json")
