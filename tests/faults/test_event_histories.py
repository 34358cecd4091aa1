"""A reader whose event ids are no longer the session's own is told so, and no other reader is."""

from itertools import islice

import pytest

from tests.store.formats.make import dump_keys, restore_keys
from tests.support.data import fleet
from tests.support.http import Session, follow
from tests.support.processes import Forematch, RedisServer, wait_until

UNKNOWN = ("0", "gap", {"reason": "unknown_event_id", "missed": None})


@pytest.fixture(scope="module")
def store():
    with RedisServer(repl_diskless_sync_delay=0) as server:
        yield server


@pytest.fixture(scope="module")
def http(store):
    with Forematch(redis_url=store.url) as service:
        yield service.http


def add(session, *names):
    """Makes an event for each name, and returns the last one's id."""
    for name in names:
        wait_until(lambda name=name: session.put(name, [0]).status_code == 201, "Redis to be back")
    return session.get()["last_event_id"]


def read(session, after, count):
    with follow(session, params={"after": after}) as events:
        return list(islice(events, count))


def names_in(events):
    return "".join(data.get("id", "!") for _, _, data in events)


def test_a_session_that_is_made_again_shares_no_id_with_the_one_before(http):
    old = Session.create(http, [], policy="greedy")
    for _ in range(2):  # The first has a generated id, and the second is given it.
        third = add(old, *"abc")
        old.delete()
        new = Session.create(http, [], id=old.id, policy="greedy")
        start = new.get()["last_event_id"]
        assert add(new, *"vwxyz") == start + 5 < 2**53
        events = read(new, third, 6)
        assert (events[0], names_in(events)) == (UNKNOWN, "!vwxyz")
        assert read(new, 0, 5) == read(new, start, 5) == events[1:]
        new.delete()
        old = Session.create(http, [], id=old.id, policy="greedy")


def test_after_zero_gives_a_gap_only_past_retention(http):
    session = Session.create(http, [], id="short memory", policy="greedy", retention=2)
    last = add(session, *"abc")
    events = read(session, 0, 3)
    assert events[0] == (str(last - 2), "gap", {"reason": "past_retention", "missed": 1})
    assert read(session, last - 2, 2) == events[1:]


def assert_only_lost_events_give_a_gap(session, kept, lost):
    """The session had "ab", lost "cd", and has since had "wxyz"."""
    events = read(session, lost, 7)
    assert (events[0], names_in(events)) == (UNKNOWN, "!abwxyz")
    assert read(session, kept, 4) == events[3:]
    assert read(session, int(events[4][0]), 2) == events[5:]
    assert int(events[-1][0]) == session.get()["last_event_id"]


def test_a_restore_from_a_snapshot(store, http):
    session = Session.create(http, [], policy="greedy")
    kept = add(session, *"ab")
    store.client.save()
    lost = add(session, *"cd")
    store.stop()
    store.start()
    with Forematch(redis_url=store.url) as unaware:
        add(Session(unaware.http, session.id), *"wxyz")
    assert_only_lost_events_give_a_gap(session, kept, lost)


def test_a_restart_that_loses_nothing_gives_no_gap(store, http):
    session = Session.create(http, [], policy="greedy")
    last = add(session, *"ab")
    store.client.save()
    store.stop()
    store.start()
    add(session, *"cd")
    assert names_in(read(session, last, 2)) == "cd"
    assert names_in(read(session, 0, 4)) == "abcd"


def put_back(store, keys):
    at_once = store.client.pipeline()
    at_once.delete(*(key for key, _, _ in dump_keys(store.client, keys[0][0].rpartition(":")[0] + ":*")))
    restore_keys(at_once, keys)
    at_once.execute()


def test_keys_that_are_put_back_in_a_running_redis(store, http):
    session = Session.create(http, [], policy="greedy")
    kept = add(session, *"ab")
    backup = dump_keys(store.client, f"forematch:{{{session.id}}}:*")
    lost = add(session, *"cd")
    with follow(session, params={"after": lost}) as open_stream:
        put_back(store, backup)
        add(session, *"wxyz")
        assert names_in(islice(open_stream, 7)) == "!abwxyz"
    assert_only_lost_events_give_a_gap(session, kept, lost)


def test_an_open_stream_notices_another_session_under_its_id(store, http):
    earlier = Session.create(http, fleet([[0]]), policy="greedy")
    backup = dump_keys(store.client, f"forematch:{{{earlier.id}}}:*")
    earlier.delete()
    session = Session.create(http, [], id=earlier.id, policy="greedy")
    with follow(session) as open_stream:
        put_back(store, backup)
        add(session, *"ab")
        assert names_in(islice(open_stream, 3)) == "!ab"


def test_a_failover_to_a_replica_that_lags(store, http):
    session = Session.create(http, [], policy="greedy")
    kept = add(session, *"ab")
    with RedisServer(replicaof=f"127.0.0.1 {store.port}") as replica:
        wait_until(lambda: replica.client.info()["master_link_status"] == "up", "the replica")
        replica.client.replicaof("NO", "ONE")
        lost = add(session, *"cd")
        with Forematch(redis_url=replica.url) as unaware:
            promoted = Session(unaware.http, session.id)
            add(promoted, *"wxyz")
            assert_only_lost_events_give_a_gap(promoted, kept, lost)


def test_a_restore_where_redis_denies_info(store):
    store.client.execute_command("ACL", "SETUSER", "limited", "on", ">secret", "~*", "+@all", "-info")
    url = store.url.replace("//", "//limited:secret@")
    with Forematch(redis_url=url) as service:
        session = Session.create(service.http, [], policy="greedy")
        kept = add(session, *"ab")
        backup = dump_keys(store.client, f"forematch:{{{session.id}}}:*")
        lost = add(session, *"cd")
        service.stop()
        put_back(store, backup)
        service.start()
        add(session, *"wxyz")
        assert_only_lost_events_give_a_gap(session, kept, lost)
