"""Every route as a method, described once for both clients."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self, Unpack

import httpx

from forematch.client import flows
from forematch.client.drivers import Awaiting, Blocking, Feed, Flow, Send, call, listing
from forematch.client.errors import ServiceError
from forematch.client.flows import BATCH, SOLVE_SECONDS, given_or_new, naming
from forematch.client.shapes import (
    Assignment,
    Cell,
    Demo,
    Event,
    FleetCounts,
    Id,
    Location,
    NewRequest,
    NewServer,
    PricedServer,
    Report,
    Server,
    Session,
    SessionOptions,
)
from forematch.client.wire import Patience, Wire, path

DEFAULT_URL = "http://127.0.0.1:8000"


class _Calls:
    _connections: type[httpx.Client | httpx.AsyncClient]
    _http: Any

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float = 20.0,
        deadline: float = 60.0,
    ) -> None:
        """Each attempt waits `timeout` seconds. No retry begins over `deadline` seconds after the first."""
        self._wire = Wire.to(url, api_key, timeout, deadline)
        self._http = self._connections(trust_env=not self._wire.local)  # No proxy can reach this machine.
        self.url = self._wire.url

    def within(self, seconds: float) -> Self:
        """A client that shares these connections, with `seconds` as both its timeout and its deadline."""
        other = copy(self)
        other._wire = replace(self._wire, timeout=seconds, deadline=seconds)
        return other

    @call
    def create_session(
        self,
        servers: Iterable[NewServer] = (),
        samples: Iterable[Location] = (),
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
    def delete_session(self, session_id: Id) -> Flow[None]:
        return self._wire.delete(path("sessions", session_id), "session_not_found")

    @call
    def report(self, session_id: Id) -> Flow[Report]:
        """The session against the hindsight optimum and against `greedy`."""
        return self._wire.json("GET", path("sessions", session_id, "report"), slow=SOLVE_SECONDS)

    @listing
    def samples(self, session_id: Id) -> Feed[Location]:
        return self._wire.pages(path("sessions", session_id, "samples"))

    @listing
    def cells(self, session_id: Id) -> Feed[Cell]:
        return self._wire.pages(path("sessions", session_id, "cells"))

    @listing
    def events(self, session_id: Id, after: int | None = None) -> Feed[Event]:
        """Every change after the event `after`, across reconnections, until the session is deleted."""
        return flows.follow(self._wire, session_id, after)

    @call
    def assign(
        self,
        session_id: Id,
        location: Location,
        *,
        id: Id | None = None,
        max_distance: float | None = None,
        tags: Sequence[str] | None = None,
    ) -> Flow[Assignment]:
        """Give a request one server, or raise `NoServerAvailable`."""
        request_id = given_or_new(id)
        request = {"id": request_id, "location": location, "max_distance": max_distance, "tags": tags}
        body = {"session_id": session_id, **request}
        with naming(request_id):
            assignment: Assignment = yield from self._wire.json("POST", "/requests", body)
        return assignment

    @call
    def assign_all(
        self, session_id: Id, requests: Iterable[NewRequest]
    ) -> Flow[list[Assignment | ServiceError]]:
        """Any number of requests, in order. Each gets an assignment or an error of its own."""
        listed = list(requests)
        ids = [given_or_new(request.get("id")) for request in listed]
        named = [{**request, "id": name} for request, name in zip(listed, ids, strict=True)]
        with naming(*ids):
            return (yield from flows.assign_all(self._wire, session_id, named))

    @call
    def assignment(self, session_id: Id, request_id: Id) -> Flow[Assignment]:
        return self._wire.json("GET", path("sessions", session_id, "assignments", request_id))

    @listing
    def assignments(self, session_id: Id) -> Feed[Assignment]:
        """Those within retention, in sequence order."""
        return self._wire.pages(path("sessions", session_id, "assignments"))

    @call
    def server(self, session_id: Id, server_id: Id) -> Flow[PricedServer]:
        return self._wire.json("GET", path("sessions", session_id, "servers", server_id))

    @listing
    def servers(self, session_id: Id) -> Feed[PricedServer]:
        return self._wire.pages(path("sessions", session_id, "servers"))

    @call
    def put_server(
        self, session_id: Id, server_id: Id, location: Location, tags: Sequence[str] | None = None
    ) -> Flow[Server]:
        """Add a free server, or update one. Without `tags` it keeps those that it has."""
        body = {"location": location, "tags": tags}
        return self._wire.json("PUT", path("sessions", session_id, "servers", server_id), body)

    @call
    def put_servers(self, session_id: Id, servers: Iterable[NewServer]) -> Flow[FleetCounts]:
        """Add or update any number of servers."""
        listed, route = list(servers), path("sessions", session_id, "servers")
        total = FleetCounts(added=0, updated=0)
        for first in range(0, len(listed), BATCH):
            counts = yield from self._wire.json("PATCH", route, {"servers": listed[first : first + BATCH]})
            total["added"] += counts["added"]
            total["updated"] += counts["updated"]
        return total

    @call
    def release(
        self, session_id: Id, server_id: Id, request_id: Id, location: Location | None = None
    ) -> Flow[Server]:
        """End the job and free the server, at `location` or where it last was."""
        body = {"request_id": request_id, "location": location}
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


class Client(Blocking, _Calls):
    """A blocking client. Threads may share one."""

    _connections = httpx.Client


class AsyncClient(Awaiting, _Calls):
    """The same methods for asyncio: await the calls, and use `async for` on the lists."""

    _connections = httpx.AsyncClient
