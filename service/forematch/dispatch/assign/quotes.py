"""Shows which servers a request could have, without giving it one."""

import math
from typing import NamedTuple

from forematch.dispatch.checks import no_speed, wrong_form
from forematch.dispatch.ranking.by_distance import best_for, nearest_to
from forematch.dispatch.ranking.by_time import FIRST_TIMED, Option, Ranker, TimedRanking
from forematch.dispatch.ranking.pool import Candidate
from forematch.dispatch.ranking.rates import time_with_price_rate
from forematch.dispatch.ranking.widening import Provisional, widen
from forematch.dispatch.travel.interface import Eta, Travel, TravelError
from forematch.dispatch.travel.routers import Routers
from forematch.dispatch.views.cache import Views
from forematch.dispatch.views.view import View
from forematch.store.reader import Json
from forematch.store.records import as_location, form_of
from forematch.store.requests import Request
from forematch.store.state import UNKNOWN_FORM

USUAL_LIMIT = 5


class _Question(NamedTuple):
    """What one quote asks of a view."""

    view: View
    request: Request
    limit: int
    ranker: Ranker


def _item(view: View, candidate: Candidate, eta: Eta | None) -> Json:
    return {
        "server_id": view.fleet.ids[candidate.server].decode(),
        "server_location": as_location(view.form, candidate.place),
        "distance": candidate.distance,
        "eta": eta.seconds if eta else None,
        "eta_source": eta.source if eta else None,
        "queued": candidate.is_busy,
    }


def _items_by_speed(question: _Question) -> list[Json]:
    view, request, limit, ranker = question
    items = []
    for each in ranker(view, request._replace(by_speed=True), limit):
        eta = view.by_speed.eta(each.place, request.place, each.distance, each.wait_seconds)
        items.append(_item(view, each, eta))
    return items


async def _chosen_by_time(question: _Question, travel: Travel) -> list[Option]:
    view, request, limit, ranker = question
    ranking = TimedRanking(view, request, travel, ranker)
    drives = {ranking.place: ranking.untimed(ranking.first(count=max(FIRST_TIMED, limit)))}
    price_rate = None
    if ranker is best_for:
        price_rate = await time_with_price_rate(view, travel, drives)
    else:
        await travel.time(drives)

    async def choose() -> Provisional[list[Option]]:
        verdict = ranking.judge(price_rate, wanted=limit)
        untimed = {ranking.place: verdict.untimed} if verdict.untimed else None
        return Provisional(verdict.options[:limit], untimed, can_stand=not verdict.is_open)

    return await widen(travel, choose)


async def _only_timed(question: _Question, travel: Travel) -> list[Option]:
    """For rs and bbgn, whose choice and `max_eta` go by straight line even with a router."""
    view, request, limit, ranker = question
    candidates = ranker(view, request, limit)
    ranking = TimedRanking(view, request._replace(max_eta=math.inf), travel)
    await travel.time({ranking.place: ranking.untimed(candidates)})
    return ranking.options(candidates, rate=0.0)


class Quotes:
    """Ranks a request's servers as an assignment would, from a view that is up to date."""

    def __init__(self, views: Views, routers: Routers) -> None:
        self._views = views
        self._routers = routers

    async def quote(
        self, session_id: str, request: Request, limit: int | None = None, *, nearest: bool = False
    ) -> list[Json]:
        """The best servers as the API shows them. With `nearest`, prices have no say."""
        view = await self._views.current(session_id)
        if view.form == UNKNOWN_FORM:
            return []
        if form_of(request.location) != view.form:
            raise wrong_form(view.form, request.location, "/location")
        if request.max_eta < math.inf and not view.by_speed.has_etas:
            raise no_speed("")

        question = _Question(view, request, limit or USUAL_LIMIT, nearest_to if nearest else best_for)
        travel = self._routers.travel(view.config, view.by_speed, self._routers.patience())
        if travel.follows_distance:
            return _items_by_speed(question)
        try:
            options = await (_chosen_by_time if view.config.by_road else _only_timed)(question, travel)
        except TravelError as error:
            self._routers.note_fallback(view.config.router, error.reason)
            return _items_by_speed(question)
        if fallbacks := [option.eta.fallback for option in options if option.eta.fallback]:
            self._routers.note_fallback(view.config.router, fallbacks[0])
        return [_item(view, option.candidate, option.eta) for option in options]
