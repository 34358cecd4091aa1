"""A planner that dies holding a plan's lease costs nothing but time."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.faults.calls import new_session, places, session_body, told_to_retry
from tests.faults.rigs import kill
from tests.support.http import Session
from tests.support.processes import Forematch, wait_until
from tests.support.topologies import paused

SERVERS = 200
REQUESTS = places(12)  # Enough for a plan to fall due.


def planner_of(redis, session):
    return redis.client.hget(f"forematch:{{{session.id}}}:state", "planner")


@pytest.fixture(scope="module")
def undisturbed(service):
    session = new_session(service, SERVERS, policy="guided", replanning="blocking")
    results = session.assign_all(REQUESTS)
    assert session.get()["replans"] > 0
    return [result["server_id"] for result in results]


@pytest.fixture
def doomed(shared_redis):
    """A second worker on the same Redis, and its only solver."""
    with Forematch(redis_url=shared_redis.url, max_solves=1) as other:
        yield other, wait_until(other.solver_processes, "a solver")[0]


def test_a_killed_solver_is_replaced(service, shared_redis, doomed, undisturbed):
    other, solver = doomed
    created = new_session(service, SERVERS, policy="guided", replanning="blocking")
    session = Session(other.http, created.id)
    with ThreadPoolExecutor(1) as threads, paused(solver.pid):
        batch = threads.submit(session.assign_all, REQUESTS)
        wait_until(lambda: planner_of(shared_redis, session), "the plan to be claimed")
        kill(solver)
    assert [result["server_id"] for result in batch.result()] == undisturbed

    (solver,), body = other.solver_processes(), session_body(id="solver killed")
    with ThreadPoolExecutor(1) as threads, paused(solver.pid):
        creation = threads.submit(other.http.post, "/sessions", json=body)
        wait_until(lambda: service.http.get("/sessions/solver killed").status_code == 200)
        other.http.get("/readyz")
        kill(solver)
    told_to_retry(creation.result(), "solver_failed")
    assert Session.create(service.http, **body).get()["state"] == "ready"


def test_another_worker_takes_over_the_plans_of_a_killed_one(service, shared_redis, doomed, undisturbed):
    other, solver = doomed
    blocking = new_session(service, SERVERS, policy="guided", replanning="blocking")
    background = new_session(service, SERVERS, policy="guided")
    bystander = new_session(service, SERVERS)
    with ThreadPoolExecutor(2) as threads, paused(solver.pid):
        interrupted = threads.submit(Session(other.http, blocking.id).assign_all, REQUESTS)
        first = Session(other.http, background.id).assign_all(REQUESTS)
        wait_until(lambda: all(planner_of(shared_redis, each) for each in (blocking, background)), "claims")
        retried = threads.submit(blocking.assign_all, REQUESTS)

        for worker in (service, other):  # Only the blocking session waits for the stuck planner.
            for session in (bystander, background):
                Session(worker.http, session.id).assign([0.5, 0.5])
        assert not retried.done() and background.get()["replans"] == 0

        other.stop(signal.SIGKILL)
        kill(solver)
        assert interrupted.exception()

    assert [result["server_id"] for result in retried.result()] == undisturbed
    wait_until(lambda: background.assign_all(REQUESTS) == first and background.get()["replans"], "a new plan")
