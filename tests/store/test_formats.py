import gzip
import json

import numpy as np
import pytest

from forematch.store.state import FORMAT
from tests.store.formats.make import FOLDER, dump_keys, restore_keys
from tests.support.data import fleet
from tests.support.http import Session, problem
from tests.support.processes import Forematch
from tests.support.trees import bare_walk


@pytest.fixture(scope="module")
def http(engine_server):
    with Forematch(redis_url=engine_server.url) as service:
        yield service.http


def assert_holds(found, recorded):
    """Later releases may add fields, and another machine's sines may differ in the last bit."""
    if isinstance(recorded, dict):
        for name, value in recorded.items():
            assert_holds(found[name], value)
    elif isinstance(recorded, list):
        for pair in zip(found, recorded, strict=True):
            assert_holds(*pair)
    else:
        assert found == (pytest.approx(recorded, rel=1e-9) if isinstance(recorded, float) else recorded)


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_stored_sessions_open_and_go_on_to_the_same_assignments(store, http, number):
    dump = json.loads(gzip.decompress((FOLDER / f"{number}.json.gz").read_bytes()))
    restore_keys(store.client, dump["keys"])
    for method, path, body, answer in dump["steps"]:
        assert_holds(http.request(method, path, json=body).json(), answer)


@pytest.mark.parametrize(("dimension", "height"), [(1, 7), (2, 4), (2, 1), (2, 0)])
def test_both_formats_walk_alike_to_the_last_stand_in(store, dimension, height):
    rng = np.random.default_rng([dimension, height])
    points, requests = (rng.random((301, dimension)) ** 2).tolist(), rng.random((301, dimension)).tolist()
    new, old = (bare_walk(store, "bbgn", points, height) for _ in range(2))
    store.client.hset(old.keys["state"], "format", 1)
    store.client.set(old.keys["bits"], b"\xff" * store.client.strlen(old.keys["bits"]))

    picks = [[each["server_id"] for each in session.assign_all(requests)] for session in (new, old)]
    assert picks[0] == picks[1] and len(set(picks[0])) == len(points)
    assert [store.client.hget(session.keys["state"], "format") for session in (new, old)] == [b"2", b"1"]


def test_a_newer_format_is_refused_and_left_alone(store, http):
    session = Session.create(http, fleet([[0]]), id="future")
    store.client.hset("forematch:{future}:state", "format", FORMAT + 1)

    def own_keys():
        return [entry for entry in dump_keys(store.client) if "{future}" in entry[0]]

    before = own_keys()
    for response in (
        session.request([0]),
        session.put("s1", [0]),
        http.get(session.path),
        http.delete(session.path),
        http.post("/sessions", json={"id": "future"}),
    ):
        assert "Upgrade" in problem(response, 409, "unsupported_format")["detail"]
    assert http.get("/sessions").json()["items"] == []
    assert own_keys() == before
