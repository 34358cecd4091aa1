"""The calls that take more than one exchange: creating a session, long batches and following events."""

import json
import re
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import httpx

from forematch.client._event_pages import types_query
from forematch.client.drivers import Emit, Feed, Flow, Pause, Read, Send
from forematch.client.errors import ForematchError, ServiceError, Unavailable, error_for
from forematch.client.shapes import Assignment, Event, Id, Matching, Session
from forematch.client.wire import Patience, Wire, path, present

BATCH = 1000
SOLVE_SECONDS = 660.0  # The service gives up on a solve after ten minutes.
SILENCE_SECONDS = 30.0  # An open stream says something every ten seconds.
FIRST_POLL, LONGEST_POLL = 0.02, 0.25


def given_or_new(given: Id | None) -> Id:
    return secrets.token_hex(12) if given is None else given


@contextmanager
def naming(*ids: Id) -> Iterator[None]:
    """Leave on any error the ids with which the call can be repeated."""
    try:
        yield
    except ForematchError as error:
        error.ids = [str(each) for each in ids]
        raise


def create(wire: Wire, body: Mapping[str, Any], progress: Callable[[float], object]) -> Flow[Session]:
    request = wire.request(
        "POST", "/sessions", body, headers={"prefer": b"respond-async"}, slow=SOLVE_SECONDS
    )
    patience = Patience(wire.deadline)
    while True:
        session: Session = yield from wire.fetch(request, patience)
        pause = FIRST_POLL
        while session["state"] == "preparing":
            progress(session["progress"])
            yield Pause(pause)
            pause = min(1.5 * pause, LONGEST_POLL)
            session = yield from wire.json("GET", path("sessions", session["id"]))
        if session["error"] is None:
            progress(1.0)
            return session
        if not isinstance(error := error_for(session["error"]), Unavailable):
            raise error
        yield from patience.wait(error)


def _renumbered(problem: dict[str, Any], index: int) -> ServiceError:
    """Point at the request's place in the caller's list, not in the part that was sent."""

    def moved(text: str) -> str:
        return re.sub(r"^/requests/\d+", f"/requests/{index}", text)

    for field in problem.get("errors", ()):
        field["pointer"] = moved(field["pointer"])
    return error_for(problem | {"detail": moved(problem["detail"])})


def assign_all(
    wire: Wire, session_id: Id, requests: Sequence[Mapping[str, Any]], matching: Matching | None = None
) -> Flow[list[Assignment | ServiceError]]:
    results: dict[int, Assignment | ServiceError] = {}
    for first in range(0, len(requests), BATCH):
        waiting = list(range(first, min(first + BATCH, len(requests))))
        patience = Patience(wire.deadline)
        while waiting:
            part = [requests[index] for index in waiting]
            body = {"session_id": session_id, "requests": part, **present(matching=matching)}
            answer = yield from wire.fetch(wire.request("POST", "/requests/batch", body), patience)
            for index, result in zip(waiting, answer["results"], strict=True):
                results[index] = _renumbered(result, index) if "code" in result else result
            passing = {index: error for index in waiting if isinstance(error := results[index], Unavailable)}
            if len(passing) < len(waiting):
                patience = Patience(wire.deadline)
            if waiting := list(passing):
                yield from patience.wait(passing[waiting[0]])
    return list(results.values())


def _fields(frame: bytes) -> dict[str, str]:
    lines = (line.decode().partition(":") for line in frame.split(b"\n"))
    return {name: value.removeprefix(" ") for name, _, value in lines}


def follow(wire: Wire, session_id: Id, after: int | None, types: Sequence[str] | None = None) -> Feed[Event]:
    route, patience, connected = path("sessions", session_id, "events"), Patience(wire.deadline), False
    while True:
        headers = {} if after is None else {"last-event-id": b"%d" % after}
        request = wire.request("GET", route, query=types_query(types), headers=headers, slow=SILENCE_SECONDS)
        error: ForematchError = wire.lost(None)
        opened = False
        try:
            response = yield from wire.send(Send(request, stream=True), patience)
            if not response.headers.get("content-type", "").startswith("text/event-stream"):
                raise wire.foreign(response)
            connected, opened, rest = True, True, b""
            while chunk := (yield Read()):
                *frames, rest = (rest + chunk).split(b"\n\n")
                for fields in map(_fields, frames):
                    if fields.get("event") == "end":
                        raise error_for(json.loads(fields["data"]))
                    if "event" in fields:
                        after = int(fields["id"])
                        yield Emit([Event(after, fields["event"], json.loads(fields["data"]))])
        except httpx.RequestError as cause:
            error = wire.lost(cause)
        except ServiceError as problem:
            if connected and problem.code == "session_not_found":
                return
            if not (opened and isinstance(problem, Unavailable)):
                raise
            error = problem
        if opened:
            patience = Patience(wire.deadline)
        yield from patience.wait(error)
