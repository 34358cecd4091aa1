"""Shows which servers a request could have, without giving it one."""

import math
from collections.abc import Mapping
from typing import Any

from forematch.dispatch.candidates import Candidate, available, best_for, candidates_of, pool_of, rank_among
from forematch.dispatch.requests import no_speed, wish_of, wrong_form
from forematch.dispatch.road_ranking import FIRST, Ranker, Ranking
from forematch.dispatch.road_times import RoadTimes, Routers, why_by_speed
from forematch.dispatch.view import View
from forematch.dispatch.views import Views
from forematch.roads.router import RouterError
from forematch.store.operations import Wish
from forematch.store.reader import Json
from forematch.store.records import as_location, form_of
from forematch.store.state import UNKNOWN_FORM

USUAL_LIMIT = 5


def _nearest(view: View, wish: Wish, count: int) -> list[Candidate]:
    """As if there were no prices."""
    if not view.config.guided:
        return best_for(view, wish, count)
    pool = pool_of(view, available(view, wish.filter.tags))
    (ranked,) = rank_among(view, [wish], count, pool._replace(prices=0 * pool.prices))
    return [each._replace(price=0.0) for each in candidates_of(view, ranked)]


def _item(view: View, candidate: Candidate, eta: float | None = None) -> Json:
    """`eta` is the router's."""
    by_speed = candidate.wait + candidate.distance / view.speed if view.speed else None
    return {
        "server_id": view.fleet.ids[candidate.server].decode(),
        "server_location": as_location(view.form, candidate.place),
        "distance": candidate.distance,
        "eta": by_speed if eta is None else eta,
        "eta_source": "router" if eta is not None else "speed" if view.speed else None,
        "queued": candidate.queued,
    }


async def _by_road(view: View, wish: Wish, limit: int, ranker: Ranker, times: RoadTimes) -> list[Json]:
    if not view.config.by_road:  # Its list and its max_eta are by straight line, as when it is booked.
        listed, wish = ranker(view, wish, limit), wish._replace(max_eta=math.inf)
        ranking = Ranking(view, wish, times)
        await times.fetch({ranking.place: ranking.untimed(listed)})
        options = ranking.options(listed, 0.0)
    else:
        ranking = Ranking(view, wish, times, ranker)
        needs = {ranking.place: ranking.untimed(ranking.first(count=max(FIRST, limit)))}
        pace = await times.fetch_with_pace(view, needs) if ranker is best_for else None
        verdict = ranking.judge(pace, wanted=limit)
        while verdict.untimed and await times.fetch_if_possible({ranking.place: verdict.untimed}):
            verdict = ranking.judge(pace, wanted=limit)
        options = verdict.options[:limit]
    if reason := next(filter(None, (why_by_speed(option.seconds) for option in options)), None):
        times.routers.fell_back(times.name, reason)
    return [_item(view, each, eta if seconds < math.inf else None) for _, each, eta, seconds in options]


async def quote(views: Views, routers: Routers, session_id: str, request: Mapping[str, Any]) -> list[Json]:
    view, wish, limit = await views.current(session_id), wish_of(request), request.get("limit") or USUAL_LIMIT
    if view.form == UNKNOWN_FORM:
        return []
    if form_of(wish.location) != view.form:
        raise wrong_form(view.form, wish.location, "/location")
    if request.get("max_eta") is not None and not view.speed:
        raise no_speed("")
    ranker = _nearest if request.get("order") == "nearest" else best_for
    if name := view.config.router:
        times = RoadTimes(routers, name)
        try:
            return await _by_road(view, wish, limit, ranker, times)
        except RouterError:
            routers.fell_back(name, times.excuse)
    return [_item(view, each) for each in ranker(view, wish._replace(by_speed=True), limit)]
