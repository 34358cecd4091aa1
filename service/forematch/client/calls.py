"""The two clients, and each route as a method, described once for both. Rides are in `_ride_calls.py`."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, Unpack

import httpx

from forematch.client import flows
from forematch.client._caller import DEFAULT_URL as DEFAULT_URL
from forematch.client._caller import Caller
from forematch.client._event_pages import read_page
from forematch.client._ride_calls import RideCalls
from forematch.client.drivers import Awaiting, Blocking, Feed, Flow, Send, call, listing
from forematch.client.errors import ServiceError
from forematch.client.flows import BATCH, SOLVE_SECONDS, given_or_new, naming
from forematch.client.shapes import (
    Assignment,
    Cell,
    Demo,
    Effort,
    Event,
    EventPage,
    FleetCounts,
    Forecast,
    Id,
    ListedAssignment,
    Location,
    Matching,
    Move,
    NewRequest,
    NewServer,
    NextFree,
    Outcome,
    Position,
    PositionCounts,
    PricedServer,
    Quote,
    Refusal,
    Report,
    Server,
    ServerUpdate,
    Session,
    SessionChange,
    SessionOptions,
    Time,
    TimedSample,
)
from forematch.client.wire import Patience, path, present


class _Calls(Caller):
    """Describes each route as a flow, which either client can carry out."""

    @call
    def create_session(
        self,
        servers: Iterable[NewServer | ServerUpdate] = (),
        samples: Iterable[Location | TimedSample] = (),
        *,
        progress: Callable[[float], object] = lambda done: None,
        **options: Unpack[SessionOptions],
    ) -> Flow[Session]:
        """Create a session and wait until it is ready. `progress` is called with fractions up to 1."""
        session_id = given_or_new(options.get("id"))
        body = {**options, "id": session_id, "servers": list(servers), "samples": list(samples)}
        with naming(session_id):
            return (yield from flows.create(self._wire, body, progress))

    @call
    def session(self, session_id: Id) -> Flow[Session]:
        return self._wire.json("GET", path("sessions", session_id))

    @listing
    def sessions(self) -> Feed[Session]:
        return self._wire.pages("/sessions")

    @call
    def change_session(self, session_id: Id, **changes: Unpack[SessionChange]) -> Flow[Session]:
        """Change the options of a session that is in use. What is left out stays, and None clears."""
        return self._wire.json("PATCH", path("sessions", session_id), changes)

    @call
    def delete_session(self, session_id: Id) -> Flow[None]:
        return self._wire.delete(path("sessions", session_id), "session_not_found")

    @call
    def report(self, session_id: Id) -> Flow[Report]:
        """The session against the hindsight optimum and against `greedy`."""
        return self._wire.json("GET", path("sessions", session_id, "report"), slow=SOLVE_SECONDS)

    @call
    def set_clock(self, session_id: Id, now: Time) -> Flow[str]:
        """Move a manual clock on, and return its time."""
        clock = yield from self._wire.json("PUT", path("sessions", session_id, "clock"), {"now": now})
        return str(clock["now"])

    @call
    def moves(self, session_id: Id, effort: Effort | None = None) -> Flow[list[Move]]:
        """Where idle servers should drive now. Those not listed should stay."""
        request = self._wire.request(
            "GET", path("sessions", session_id, "moves"), query=present(effort=effort)
        )
        return list((yield from self._wire.fetch(request))["items"])

    @call
    def forecast(self, session_id: Id) -> Flow[Forecast]:
        """Where requests are expected next."""
        return self._wire.json("GET", path("sessions", session_id, "forecast"))

    @listing
    def samples(self, session_id: Id) -> Feed[Location]:
        return self._wire.pages(path("sessions", session_id, "samples"))

    @listing
    def cells(self, session_id: Id) -> Feed[Cell]:
        return self._wire.pages(path("sessions", session_id, "cells"))

    @listing
    def events(
        self, session_id: Id, after: int | None = None, *, types: Sequence[str] | None = None
    ) -> Feed[Event]:
        """Each change of those `types` after `after`, across reconnections, until the session is deleted."""
        return flows.follow(self._wire, session_id, after, types)

    @call
    def event_page(
        self,
        session_id: Id,
        after: int | None = None,
        *,
        types: Sequence[str] | None = None,
        limit: int | None = None,
        wait: float = 0.0,
    ) -> Flow[EventPage]:
        """The next events, for a caller that polls. With none yet, it waits up to `wait` seconds for one."""
        return read_page(self._wire, session_id, after, types, limit, wait)

    @call
    def quote(
        self,
        session_id: Id,
        location: Location,
        *,
        limit: int | None = None,
        order: Literal["policy", "nearest"] | None = None,
        max_distance: float | None = None,
        tags: Sequence[str] | None = None,
        exclude: Sequence[Id] | None = None,
        server_id: Id | None = None,
        max_eta: float | None = None,
    ) -> Flow[list[Quote]]:
        """The servers that a request could get now, best first. It changes nothing."""
        body = {"session_id": session_id, "location": location, **present(limit=limit, order=order)}
        body |= present(
            max_distance=max_distance, tags=tags, exclude=exclude, server_id=server_id, max_eta=max_eta
        )
        return list((yield from self._wire.json("POST", "/quotes", body))["items"])

    @call
    def assign(
        self,
        session_id: Id,
        location: Location,
        *,
        id: Id | None = None,
        max_distance: float | None = None,
        tags: Sequence[str] | None = None,
        exclude: Sequence[Id] | None = None,
        server_id: Id | None = None,
        max_eta: float | None = None,
    ) -> Flow[Assignment]:
        """Give a request one server, or raise `NoServerAvailable`."""
        request_id = given_or_new(id)
        request = {"id": request_id, "location": location, "max_distance": max_distance, "tags": tags}
        body = {
            "session_id": session_id,
            **request,
            **present(exclude=exclude, server_id=server_id, max_eta=max_eta),
        }
        with naming(request_id):
            assignment: Assignment = yield from self._wire.json("POST", "/requests", body)
        return assignment

    @call
    def assign_all(
        self, session_id: Id, requests: Iterable[NewRequest], *, matching: Matching | None = None
    ) -> Flow[list[Assignment | ServiceError]]:
        """Any number of requests. Each gets an assignment or an error of its own, in the order given.

        With `matching="joint"`, each 1,000 are matched together.
        """
        listed = list(requests)
        ids = [given_or_new(request.get("id")) for request in listed]
        named = [{**request, "id": name} for request, name in zip(listed, ids, strict=True)]
        with naming(*ids):
            return (yield from flows.assign_all(self._wire, session_id, named, matching))

    @call
    def assignment(self, session_id: Id, request_id: Id) -> Flow[Assignment]:
        return self._wire.json("GET", path("sessions", session_id, "assignments", request_id))

    @listing
    def assignments(self, session_id: Id, *, timed: bool = False) -> Feed[ListedAssignment]:
        """Those within retention, in sequence order. With `timed`, each has its `assigned_at`."""
        return self._wire.pages(
            path("sessions", session_id, "assignments"), **{"timed": "true"} if timed else {}
        )

    @listing
    def refusals(self, session_id: Id, *, details: bool = False) -> Feed[Refusal]:
        """The latest requests that got nobody, newest first. `details` adds why, and what each needs."""
        return self._wire.pages(
            path("sessions", session_id, "refusals"), **{"details": "true"} if details else {}
        )

    @call
    def server(self, session_id: Id, server_id: Id) -> Flow[PricedServer]:
        return self._wire.json("GET", path("sessions", session_id, "servers", server_id))

    @listing
    def servers(self, session_id: Id, *, status: Literal["free", "busy"] | None = None) -> Feed[PricedServer]:
        return self._wire.pages(path("sessions", session_id, "servers"), **present(status=status))

    @call
    def put_server(
        self,
        session_id: Id,
        server_id: Id,
        location: Location | None = None,
        tags: Sequence[str] | None = None,
        *,
        paused: bool | None = None,
        reported_at: Time | None = None,
        next_free: NextFree | None = None,
        seats: int | None = None,
    ) -> Flow[Server]:
        """Add a free server, or update one. What is left out stays as it is."""
        body = present(
            location=location,
            tags=tags,
            paused=paused,
            reported_at=reported_at,
            next_free=next_free,
            seats=seats,
        )
        return self._wire.json("PUT", path("sessions", session_id, "servers", server_id), body)

    @call
    def put_servers(self, session_id: Id, servers: Iterable[NewServer | ServerUpdate]) -> Flow[FleetCounts]:
        """Add or update any number of servers."""
        listed, route = list(servers), path("sessions", session_id, "servers")
        total = FleetCounts(added=0, updated=0)
        for first in range(0, len(listed), BATCH):
            counts = yield from self._wire.json("PATCH", route, {"servers": listed[first : first + BATCH]})
            total["added"] += counts["added"]
            total["updated"] += counts["updated"]
        return total

    @call
    def report_positions(self, session_id: Id, positions: Iterable[Position]) -> Flow[PositionCounts]:
        """Any number of trackers' reports. Those that cannot be used are skipped, and no server is added."""
        listed, route = list(positions), path("sessions", session_id, "positions")
        total = PositionCounts(updated=0, skipped=[])
        for first in range(0, len(listed), BATCH):
            counts = yield from self._wire.json("POST", route, {"positions": listed[first : first + BATCH]})
            total["updated"] += counts["updated"]
            total["skipped"] += [each | {"index": first + each["index"]} for each in counts["skipped"]]
        return total

    @call
    def release(
        self,
        session_id: Id,
        server_id: Id,
        request_id: Id,
        location: Location | None = None,
        *,
        outcome: Outcome | None = None,
    ) -> Flow[Server]:
        """End the job, at `location` or where the server last was. It is free unless it has a next job."""
        body = {"request_id": request_id, "location": location, **present(outcome=outcome)}
        return self._wire.json("POST", path("sessions", session_id, "servers", server_id, "release"), body)

    @call
    def remove_server(self, session_id: Id, server_id: Id) -> Flow[None]:
        return self._wire.delete(path("sessions", session_id, "servers", server_id), "server_not_found")

    @call
    def start_demo(self) -> Flow[Demo]:
        """Start the generated city, and return each policy's session id."""
        return self._wire.json("POST", "/demo", slow=SOLVE_SECONDS)

    @call
    def check_alive(self) -> Flow[None]:
        """Raise unless the service answers. It is tried once."""
        yield from self._wire.fetch(self._wire.request("GET", "/healthz"), Patience(0))

    @call
    def check_ready(self) -> Flow[None]:
        """Raise unless the service and its Redis answer. It is tried once."""
        yield from self._wire.fetch(self._wire.request("GET", "/readyz"), Patience(0))

    @call
    def metrics(self) -> Flow[str]:
        """In Prometheus's text format."""
        return (yield from self._wire.send(Send(self._wire.request("GET", "/metrics")))).text


class Client(Blocking, _Calls, RideCalls):
    """Calls the service, and blocks until it answers. Threads may share one."""

    _connections = httpx.Client


class AsyncClient(Awaiting, _Calls, RideCalls):
    """The same methods for asyncio: await the calls, and use `async for` on the lists."""

    _connections = httpx.AsyncClient
