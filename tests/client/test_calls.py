import secrets
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

from forematch.client import Conflict, InvalidInput, NoServerAvailable, NotFound
from forematch.client.calls import Client
from tests.support.data import fleet


def line(client, count, **options):
    return client.create_session(fleet([[x] for x in range(count)]), policy="greedy", **options)["id"]


def test_a_session_from_creation_to_deletion(client):
    seen = []
    session = client.create_session(
        fleet(np.array([[0.0], [10.0]])), [[1], [9]], seed=3, progress=seen.append
    )
    name = session["id"]
    assert (session["state"], session["seed"], session["policy"]) == ("ready", 3, "guided")
    assert seen == sorted(seen) and seen[0] < seen[-1] == 1
    assert list(client.samples(name)) == [[1], [9]]
    assert next(client.cells(name))["stand_ins"] == 2

    assignment = client.assign(name, [2])
    assert (assignment["server_id"], assignment["distance"]) == ("s0", 2)
    assert client.assignment(name, assignment["request_id"]) == assignment
    assert client.report(name)["optimum"] == 2
    assert client.session(name) in list(client.sessions())

    client.delete_session(name)
    with pytest.raises(NotFound) as caught:
        client.delete_session(name)
    assert (caught.value.code, caught.value.status) == ("session_not_found", 404)


@pytest.mark.parametrize("odd", ["a/b/../c", "50% ?#&+", "é\u2028😀\n", "%2F"])
def test_ids_stay_whole_in_paths_and_events(client, odd):
    name = client.create_session(id=odd + secrets.token_hex(4), policy="greedy")["id"]
    assert client.put_server(name, odd, [1], ["xl"])["id"] == odd
    added = client.session(name)["last_event_id"]
    client.assign(name, [0], id=odd, tags=["xl"], max_distance=1)
    assert client.assignment(name, odd)["server_id"] == odd
    assert client.server(name, odd)["status"] == "busy"
    assert client.release(name, odd, odd, [5])["location"] == [5]
    client.remove_server(name, odd)
    assert list(client.servers(name)) == []
    events = list(islice(client.events(name, after=added), 3))
    assert [event.kind for event in events] == ["assignment", "server_released", "server_removed"]
    assert (events[0].id, events[0].data["request_id"]) == (added + 1, odd)
    client.delete_session(name)


@pytest.mark.parametrize("dots", ["", ".", ".."])
def test_a_dot_segment_never_reaches_another_resource(client, dots):
    name = line(client, 1)
    with pytest.raises(InvalidInput):
        client.remove_server(name, dots)
    assert client.session(name)["servers"] == 1


def test_lists_longer_than_a_batch_and_a_page(client):
    name = line(client, 1)
    assert client.put_servers(name, fleet([[x] for x in range(1002)])) == {"added": 1001, "updated": 1}
    requests = [{"location": [x]} for x in range(1002)] + [{"location": [0, 0]}, {"location": [0]}]
    *assigned, wrong, unserved = client.assign_all(name, iter(requests))
    assert [each["server_id"] for each in assigned] == [f"s{x}" for x in range(1002)]
    assert list(client.assignments(name)) == assigned
    assert isinstance(wrong, InvalidInput) and wrong.errors[0]["pointer"] == "/requests/1002/location"
    assert isinstance(unserved, NoServerAvailable) and unserved.reason == "all_busy"
    assert "id" not in requests[0]


def test_refusals_are_typed(client):
    name = line(client, 1)
    with pytest.raises(NoServerAvailable) as caught:
        client.assign(name, [9], id=0, max_distance=1)
    assert (caught.value.reason, caught.value.ids) == ("out_of_range", ["0"])
    with pytest.raises(InvalidInput, match="finite"):
        client.assign(name, [float("nan")])
    with pytest.raises(Conflict, match="another body"):
        line(client, 2, id=name)
    with pytest.raises(NotFound):
        next(client.events("absent"))


def test_probes_and_metrics(client):
    client.check_alive()
    client.check_ready()
    assert 'route="/readyz"' in client.metrics()


@pytest.mark.parametrize("url", ["localhost:8000", "ftp://a", "http://", "http://a:x", "http://u:hunter2@a"])
def test_a_bad_url_is_refused_at_once(url):
    with pytest.raises(ValueError, match="URL") as caught:
        Client(url)
    assert "hunter2" not in str(caught.value)


def test_importing_it_loads_nothing_of_the_service():
    code = "import sys, forematch.client; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "httpx" in loaded and not loaded & {"numpy", "fastapi", "redis", "pydantic"}
