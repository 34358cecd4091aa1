"""The strategy that decides a batch together: as many as can be served, at the least total score."""

from collections.abc import Sequence

from forematch.dispatch.assign.joint_by_distance import match_by_distance
from forematch.dispatch.assign.joint_by_time import match_by_time
from forematch.dispatch.assign.loop import Attempt
from forematch.dispatch.ranking.by_distance import shortlist_of
from forematch.dispatch.ranking.by_time import timed_servers
from forematch.dispatch.ranking.pool import Ranked
from forematch.dispatch.tasks import in_turns
from forematch.matching.spaces import Floats
from forematch.store import proposals
from forematch.store.proposals import Proposal
from forematch.store.requests import Conditions

MOST_SOLVES = 5


class Joint:
    """Proposes to each request its server in the best matching. No two of the requests may have one id.

    It leaves undecided those that the matching has no server for, and those that keep losing theirs.
    """

    ends_by_speed = False

    def most_attempts(self, requests: int) -> int:
        return MOST_SOLVES

    async def propose(self, attempt: Attempt) -> list[Proposal | None]:
        return await propose_matches(attempt, await match_by_distance(attempt.view, attempt.requests))


async def propose_matches(
    attempt: Attempt, matches: Sequence[Ranked], credit_seconds: Floats | None = None
) -> list[Proposal | None]:
    """Proposes the matches by straight line, or by road the matching that starts from them."""
    view = attempt.view
    requests = attempt.requests
    if attempt.travel.follows_distance:
        return await in_turns(
            proposals.chosen(request, shortlist_of(view, match)) if match.servers else None
            for request, match in zip(requests, matches, strict=True)
        )

    options = await match_by_time(view, requests, attempt.travel, matches, credit_seconds)
    conditions = Conditions(view.token)
    return await in_turns(
        proposals.timed(request, timed_servers(view, [option]), conditions) if option else None
        for request, option in zip(requests, options, strict=True)
    )
