from importlib.resources import files

import pytest

from forematch.problems import Problem
from forematch.store import scripts, state
from forematch.store.rides.timers import set_clock
from tests.store.formats.make import dump_keys
from tests.support.data import fleet
from tests.support.steps import ask, put_one

COMMANDS = sorted(
    file.name.removesuffix(".lua") for file in (files("forematch.store") / "lua/commands").iterdir()
)


def test_every_command_makes_a_script_that_redis_compiles(store):
    assert "apply" in COMMANDS
    for command in COMMANDS:
        code = scripts.script(command)
        assert store.client.script_load(code.source).encode() == code.sha


@pytest.mark.parametrize("name", ["OUTCOME.RETRIED", "OUTCOMES.RETRY"])
def test_a_misspelt_constant_is_refused_before_any_script_runs(name):
    with pytest.raises(LookupError, match=name):
        scripts.bundle(f"#!lua\nif false then return {name} end")


def test_constants_get_their_values_except_in_texts_and_comments(store):
    code = scripts.bundle(
        """#!lua
local BELOW = -2 -- Not OUTCOME.MISSPELT, and it's no text.
local WORD = 'it\\'s -- whole'
local holder = { ['BELOW'] = 7 }
return { -BELOW, WORD, 'WORD', holder.BELOW, OUTCOME.RETRY, CHANGE.KEEP .. HALT.NONE, SHARED.FORMAT, KEY.IDS }
"""
    )
    reply = store.client.eval(code.source, 2, "first", "second")
    assert reply == [2, b"it's -- whole", b"WORD", 7, b"W", b"\0", state.FORMAT, b"second"]


@pytest.mark.parametrize("policy", ["rs", "bbgn"])
def test_a_call_that_fails_halfway_leaves_the_session_as_it_was(store, policy):
    session = store.create(fleet([[float(x), 0.0] for x in range(64)]), policy=policy, seed=1)
    before, requests = dump_keys(store.client), [ask(str(n), [3.0, 0.0]) for n in range(20)]
    with pytest.raises(Problem, match="Redis refused"):
        session.apply(*requests, requests[0]._replace(packed=b"a damaged", to_rank=None))
    assert dump_keys(store.client) == before


def test_numbers_that_lua_would_write_with_an_exponent_are_stream_ids(store):
    session = store.create(fleet([[0.0], [1.0]]), policy="greedy")
    start = 10**15 - 1
    late = session.ledger._replace(sequence=start, events=start - 1, position=start)
    store.client.hset(session.keys["state"], "ledger", state.pack(late))
    config = state.unpack_config(store.client.hget(session.keys["state"], "config"))
    store.client.hset(session.keys["state"], "config", state.pack(config._replace(retention=2 * start)))
    session.apply(put_one("s1", [2.0]))
    first, again = (session.apply(ask("r", [0.0]))[0] for _ in range(2))
    assert (first.is_repeat, again.is_repeat, again.assignment) == (False, True, first.assignment)
    page = store.run(session.reader.events(start - 1, 9))
    assert [event.id for event in page.events] == [start, start + 1]


def test_an_update_goes_by_a_clock_that_was_set_earlier_in_its_call(store):
    session = store.create(fleet([[0.0], [1.0]]), policy="greedy", manual_clock=0.0)
    session.apply(put_one("s0", [2.0]), set_clock(3600), put_one("s1", [3.0]))
    reported = [server["reported_at"] for server in session.servers()]
    assert reported == ["1970-01-01T00:00:00+00:00", "1970-01-01T01:00:00+00:00"]
