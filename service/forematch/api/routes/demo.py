"""The demo."""

from fastapi import APIRouter, Response

from forematch.api import outputs
from forematch.api.contract import GUARDED, SOLVING, WRITING, describe
from forematch.api.replies import Reply
from forematch.api.worker import Here

router = APIRouter(tags=["Sessions"])


@router.post(
    "/demo",
    **describe(
        {
            201: ("Started.", outputs.Demo),
            200: ("This worker's demo is still running.", outputs.Demo),
        },
        *(*GUARDED, *WRITING, *SOLVING, "store_unavailable", "too_many_sessions", "limit_exceeded"),
    ),
)
async def start_demo(here: Here) -> Response:
    """Play a generated day to two sessions: `guided`, with moves and look-ahead, and `greedy`, without.

    The city is made up, or lies on the map of `serve --roads`. It stops after 15 minutes, or when either
    session is deleted. The sessions expire 30 minutes later.
    """
    session_ids, is_new = await here.demos.start()
    return Reply(session_ids, 201 if is_new else 200)
