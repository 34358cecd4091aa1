import asyncio

import pytest

from forematch.dispatch.solving.plans import Planner
from forematch.problems import Problem
from tests.support.data import fleet


def test_waiting_for_a_plan_ends_if_the_session_is_no_longer_ready(store, start_worker):
    service = start_worker().service
    session = store.create(fleet([[0.0], [1.0]]), replanning="blocking")
    session.claim_plan("another worker")
    store.client.hset(session.keys["state"], "status", "preparing")
    planner = Planner(service.database, service.solvers, service.tasks)
    with pytest.raises(Problem) as raised:
        store.run(asyncio.wait_for(planner.wait(session.id), 20))
    assert raised.value.code == "session_not_ready"
