"""Turns waiting rides into the requests that offer them, and says why some have to wait on."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from forematch.dispatch.ranking.by_distance import best_for
from forematch.dispatch.ranking.pool import available
from forematch.dispatch.ranking.shortlists import refusal
from forematch.dispatch.views.view import View
from forematch.store.records import USUAL_SEATS_WANTED, pack_tags, unpack_seats, unpack_tags
from forematch.store.requests import Filter, Offer, Request
from forematch.store.rides.records import Ride


class Waiting(NamedTuple):
    """A waiting ride, with the request that offers it in this round."""

    ride: Ride
    request: Request


def request_for(ride: Ride, now_ms: float, passed_over: Iterable[bytes]) -> Request:
    """The request that would offer a ride to any server that suits it, but for those passed over."""
    details = ride.details
    excluded = {*passed_over, *(server_id.encode() for server_id in details.exclude or ())}
    return Request(
        id=ride.id.decode(),
        location=ride.pickup_location,
        max_distance=math.inf if details.max_distance is None else details.max_distance,
        max_eta=max(ride.deadline - now_ms, 0.0) / 1000,
        filter=Filter(ride.tags, tuple(sorted(excluded)), (details.server_id or "").encode()),
        offer=Offer(ride.version),
    )


def waiting_now(view: View, ride: Ride, now_ms: float) -> Waiting:
    """A server that did not answer, long enough ago, is asked again if no other can go."""
    passed_over = ride.passed_over
    request = request_for(ride, now_ms, passed_over)
    not_yet = [server_id for server_id, again_at in passed_over.items() if again_at > now_ms]
    if len(not_yet) < len(passed_over) and not best_for(view, request._replace(by_speed=True), 1):
        request = request_for(ride, now_ms, not_yet)
    return Waiting(ride, request)


class Reasons:
    """Says why rides have no server, by a view that stays as it is meanwhile."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._is_anyone_available = len(available(view)) > 0
        self._by_filter: dict[Filter, str] = {}

    def of(self, ride: Ride, now_ms: float) -> str:
        request = request_for(ride, now_ms, ride.passed_over)
        if not self._is_anyone_available and not request.filter.named:
            return "all_busy"
        if request.filter.excluded:  # Whether those could go depends on where the ride is.
            return self._find(request)
        if request.filter not in self._by_filter:
            self._by_filter[request.filter] = self._find(request)
        return self._by_filter[request.filter]

    def _find(self, request: Request) -> str:
        reason = refusal(self._view, request, witnesses=1).refusal
        tags = request.filter.tags
        if reason != "no_matching_tags" or unpack_seats(tags, USUAL_SEATS_WANTED) == USUAL_SEATS_WANTED:
            return reason
        with_any_seats = request._replace(filter=Filter(pack_tags(unpack_tags(tags))))
        has_the_tags = refusal(self._view, with_any_seats, witnesses=1).refusal != "no_matching_tags"
        return "too_few_seats" if has_the_tags else reason


def next_chance_ms(view: View, rides: Iterable[Ride], now_ms: float) -> float:
    """When rides that have no server might get one, if nothing is done to the session meanwhile.

    That is when a busy server comes within the look-ahead, or a silent one may be asked again.
    """
    availability = view.availability
    until_in_sight_ms = view.fleet.free_at - availability.lookahead_ms - availability.clock_ms
    soonest_ms = now_ms + float(until_in_sight_ms.min(initial=math.inf, where=until_in_sight_ms > 0))
    rests = (again_at for ride in rides for again_at in ride.passed_over.values() if again_at > now_ms)
    return min(soonest_ms, min(rests, default=math.inf))
