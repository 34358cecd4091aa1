"""A real Redis Cluster of three shards."""

from collections import Counter

import pytest

from forematch.dispatch.service import inspect_redis
from forematch.settings import Settings
from forematch.store.keys import session_keys
from tests.faults.calls import keys_of, new_session, told_to_retry
from tests.faults.load import Load
from tests.faults.rigs import Shards
from tests.support.http import every_item, expect
from tests.support.rides import START, RideSession
from tests.support.topologies import paused

HERE = [0.5, 0.5]


@pytest.fixture(scope="module")
def rig():
    with Shards(workers=1, replica_timeout_seconds=1) as running:
        yield running
    assert "Traceback" not in running.log


@pytest.fixture(scope="module")
def sessions(rig):
    return [new_session(rig.service, id=f"city-{number}") for number in range(9)]


def test_sessions_spread_over_the_shards_and_are_listed_together(rig, sessions):
    homes = Counter()
    for session in sessions:
        session.assign(HERE)
        (home,) = [node for node in rig.cluster.primaries if keys_of(node.client, session.id)]
        homes[home] += 1
    assert len(homes) == 3
    listed = [each["id"] for each in every_item(rig.service.http, "/sessions", limit=4)]
    assert [name for name in listed if name.startswith("city")] == [session.id for session in sessions]


def test_scripts_reload_on_every_node(rig, sessions):
    rig.flush_scripts(None)
    for session in sessions:
        assert session.assign(HERE)["sequence"] == session.get()["assigned"]


def test_deletion_leaves_no_key_on_any_shard(rig):
    session = new_session(rig.service)
    session.delete()
    assert not any(keys_of(node.client, session.id) for node in rig.cluster.nodes)


def test_a_node_needs_a_cluster_url(rig):
    assert "redis+cluster://" in inspect_redis(Settings(redis_url=rig.cluster.nodes[0].url))[0]


def test_a_slot_migrates_under_load(rig):
    with Load(rig.service, seed=1) as load:
        name = load.sessions[0].id
        source = rig.cluster.owner(name)
        rig.migrate_slot(load)
    assert not keys_of(source.client, name) and keys_of(rig.cluster.owner(name).client, name)


def test_no_script_is_left_half_done_by_a_migration(rig):
    """In a migrating slot, Redis stops a script that empties a key and then writes to it again."""
    servers = [{"id": "tagged", "location": HERE, "tags": ["a"]}, {"id": "plain", "location": [0.1, 0.1]}]
    session = RideSession.create(rig.service.http, servers, policy="bbgn", speed=1, manual_clock=START)
    session.assign([0.1, 0.1], max_distance=0.01)
    session.put("plain", [0.2, 0.2])
    session.request([0.9, 0.9], max_distance=0)
    for ride_id in ("ended", "open"):
        session.book(ride_id, HERE, pickup_at=START + 86_400)
    session.step("ended", "cancel")
    in_use = session_keys(session.id)[:-3]
    assert set(in_use) == set(keys_of(rig.cluster.owner(session.id).client, session.id))
    responses = []
    rig.cluster.migrate(
        session.id, lambda: responses or responses.append(session.put("tagged", HERE, tags=["b"]))
    )
    told_to_retry(responses[0], "store_unavailable")
    assert session.assign(HERE, tags=["a"])["server_id"] == "tagged"


def test_a_shard_without_its_replica_refuses_writes_and_the_others_serve(rig, sessions):
    rig.cluster.settle()
    session = sessions[0]
    home = rig.cluster.owner(session.id)
    elsewhere = next(each for each in sessions if rig.cluster.owner(each.id) is not home)
    with paused(rig.cluster.replica_of(home).process.pid):
        told_to_retry(session.request(HERE, id="unconfirmed"), "not_replicated")
        elsewhere.assign(HERE)
    expect(session.request(HERE, id="unconfirmed"), 200)


def test_failovers_lose_no_acknowledged_assignment(rig):
    with Load(rig.service, seed=2) as load:
        rig.switch_primary(load)
        load.advance()
        rig.kill_primary(load)
    assert load.tally["not_replicated"]
