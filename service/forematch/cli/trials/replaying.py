"""Plays trips to the service as plain requests, with servers that come back."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TypedDict, Unpack

from forematch.cli.common.terminal import Progress
from forematch.cli.trials.pickups import Pickups, saving, summarise
from forematch.cli.trials.venue import TTL_SECONDS, scratch_session
from forematch.client import (
    Client,
    NewServer,
    NoServerAvailable,
    Policy,
    ServiceError,
    Session,
    SessionOptions,
)
from forematch.client.shapes import Effort, Matching
from forematch.simulation.live import SPEED, LiveFleet
from forematch.simulation.scenario import Scenario

REDRAW_SECONDS = 0.1


class Outcome(Pickups):
    """How one policy did in a replay in which riders do not wait."""

    served: int
    unserved: int
    saving: float | None  # In mean pickup, since policies may serve different numbers of requests.


class Replay(TypedDict):
    """Each policy's outcome on the same trips, with the session's warnings."""

    policies: dict[Policy, Outcome]
    notes: list[str]


def play(
    client: Client,
    session_id: str,
    fleet: LiveFleet,
    stopped: Callable[[], bool],
    *,
    clock: bool = False,
    matching: Matching | None = None,
    effort: Effort | None = None,
) -> None:
    """Carry the fleet's steps to a session, one call at a time, so that their order is fixed.

    `clock` is for a session with a manual one. With an `effort`, idle servers follow the session's moves.
    """
    while not stopped() and (step := fleet.step()):
        if clock:
            client.set_clock(session_id, fleet.now)
        for release in step.releases:
            client.release(session_id, *release)
        client.put_servers(session_id, fleet.reports())
        answers = client.assign_all(session_id, map(fleet.request, step.arrivals), matching=matching)
        for arrival, answer in zip(step.arrivals, answers, strict=True):
            if not isinstance(answer, ServiceError):
                fleet.assigned(arrival, answer["server_id"], answer["distance"])
            elif not isinstance(answer, NoServerAvailable):
                raise answer
        if effort and fleet.on_the_minute:
            fleet.advise(client.moves(session_id, effort))


def open_session(
    client: Client, session_id: str, scenario: Scenario, fleet: LiveFleet, **options: Unpack[SessionOptions]
) -> Session:
    """One that runs on the fleet's clock. Plans are blocking."""
    fixed = SessionOptions(
        id=session_id,
        speed=fleet.travel.speed,
        manual_clock=fleet.now,
        replanning="blocking",
        ttl_seconds=TTL_SECONDS,
    )
    servers = [NewServer(id=name, location=place) for name, place in scenario.servers.items()]
    return client.create_session(servers, scenario.timed_samples(), **(fixed | options))


def _play_together(client: Client, fleets: dict[str, LiveFleet], redraw: Callable[[], None]) -> None:
    """The threads are daemons, so that a service that has hung cannot keep Ctrl-C waiting."""
    stop, errors = threading.Event(), list[Exception]()

    def run(session_id: str) -> None:
        try:
            play(client, session_id, fleets[session_id], stop.is_set, clock=True)
        except Exception as error:
            errors.append(error)

    threads = [threading.Thread(target=run, args=(name,), daemon=True) for name in fleets]
    try:
        for thread in threads:
            thread.start()
        while not errors and any(thread.is_alive() for thread in threads):
            time.sleep(REDRAW_SECONDS)
            redraw()
    finally:
        stop.set()
    if errors:
        raise errors[0]


def replay_policies(
    client: Client,
    scenario: Scenario,
    *,
    policies: Sequence[Policy] = ("guided",),
    speed: float = SPEED,
    seed: int = 0,
    time_zone: str | None = None,
    progress: Progress = lambda what, done: None,
) -> Replay:
    """Each policy, and `greedy`, gets a session and the same trips. Riders do not wait."""
    scenario = scenario.on_calendar()
    fleets: dict[Policy, LiveFleet] = {}
    by_session: dict[str, LiveFleet] = {}
    with ExitStack() as sessions:
        for policy in dict.fromkeys([*policies, "greedy"]):
            progress("Creating sessions", 0.0)
            name = sessions.enter_context(scratch_session(client, "replay"))
            fleet = fleets[policy] = by_session[name] = LiveFleet(scenario.trips, speed)
            session = open_session(
                client, name, scenario, fleet, policy=policy, seed=seed, time_zone=time_zone
            )

        def redraw() -> None:
            progress("Replaying", min(fleet.arrived for fleet in fleets.values()) / len(scenario.trips))

        _play_together(client, by_session, redraw)

    greedy = summarise(fleets["greedy"].pickups)["mean_pickup"]
    outcomes: dict[Policy, Outcome] = {}
    for policy, fleet in fleets.items():
        pickups = summarise(fleet.pickups)
        saved = saving(pickups["mean_pickup"], greedy)
        outcomes[policy] = {
            **pickups,
            "served": len(fleet.pickups),
            "unserved": fleet.unserved,
            "saving": saved,
        }
    return {"policies": outcomes, "notes": session["warnings"]}
