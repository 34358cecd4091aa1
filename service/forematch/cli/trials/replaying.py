"""Plays trips through the service, with servers that come back."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TypedDict

from forematch.cli.common.terminal import Progress
from forematch.cli.trials.pickups import Pickups, saving, summarise
from forematch.cli.trials.venue import TTL_SECONDS, scratch_session
from forematch.client import Client, NewRequest, NewServer, NoServerAvailable, Policy, ServiceError
from forematch.simulation.live import SPEED, LiveFleet
from forematch.simulation.scenario import Scenario

REDRAW_SECONDS = 0.1


class Outcome(Pickups):
    served: int
    unserved: int
    saving: float | None  # In mean pickup, since policies may serve different numbers of requests.


class Replay(TypedDict):
    policies: dict[Policy, Outcome]
    notes: list[str]


def play(client: Client, session_id: str, fleet: LiveFleet, stopped: Callable[[], bool]) -> None:
    """Carry the fleet's steps to a session, one call at a time, so that their order is fixed."""
    while not stopped() and (step := fleet.step()):
        for release in step.releases:
            client.release(session_id, *release)
        requests = [NewRequest(id=arrival.id, location=arrival.trip.pickup) for arrival in step.arrivals]
        for arrival, answer in zip(step.arrivals, client.assign_all(session_id, requests), strict=True):
            if not isinstance(answer, ServiceError):
                fleet.assigned(arrival, answer["server_id"], answer["distance"])
            elif not isinstance(answer, NoServerAvailable):
                raise answer


def _play_together(client: Client, fleets: dict[str, LiveFleet], redraw: Callable[[], None]) -> None:
    """The threads are daemons, so that a service that has hung cannot keep Ctrl-C waiting."""
    stop, errors = threading.Event(), list[Exception]()

    def run(session_id: str) -> None:
        try:
            play(client, session_id, fleets[session_id], stop.is_set)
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
    progress: Progress = lambda what, done: None,
) -> Replay:
    """Each policy, and `greedy`, gets a session and the same trips. Plans are blocking."""
    servers = [NewServer(id=name, location=place) for name, place in scenario.servers.items()]
    fleets: dict[Policy, LiveFleet] = {}
    by_session: dict[str, LiveFleet] = {}
    with ExitStack() as sessions:
        for policy in dict.fromkeys([*policies, "greedy"]):
            progress("Creating sessions", 0.0)
            session = client.create_session(
                servers,
                scenario.samples,
                id=sessions.enter_context(scratch_session(client, "replay")),
                policy=policy,
                seed=seed,
                replanning="blocking",
                ttl_seconds=TTL_SECONDS,
            )
            fleets[policy] = by_session[session["id"]] = LiveFleet(scenario.trips, speed)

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
