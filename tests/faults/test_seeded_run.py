"""The short form of `python -m tests.faults.soak`: the faults of one Redis and two workers, under load."""

from tests.faults.backend import RIDE_SITUATIONS
from tests.faults.clients import JOB_SITUATIONS
from tests.faults.load import Load
from tests.faults.rigs import External
from tests.support.processes import engine_binary


def test_the_promise_holds_through_a_seeded_schedule_of_faults():
    engine = "redis" if engine_binary("redis") else "valkey"
    with (
        External(1, engine, redis_timeout_seconds=1) as rig,
        Load(rig.service, 1, ("guided", "rs"), backends=2, tracked=True) as load,
    ):
        rig.faults = [name for name in rig.faults if not name.endswith("_service")]  # See test_embedded.py.
        dealt = []
        for fault in rig.deal(len(rig.faults)):
            rig.strike(load, fault)
            dealt.append(fault)
        load.reach(
            *JOB_SITUATIONS, *RIDE_SITUATIONS, "dirty feeds", "hang-ups", "store_unavailable", "store_full"
        )
    assert set(dealt) == set(rig.faults)
    assert "Traceback" not in rig.log


def test_the_promise_holds_for_clients_that_race_by_road(routed_service):
    with Load(routed_service, 1, ("guided", "rs"), router="local") as load:
        load.reach("declines", "pauses", "joint batches", "next jobs", "ETAs by router", *RIDE_SITUATIONS)
