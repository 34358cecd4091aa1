"""Dumps generated sessions in today's format, with what they go on to answer.

Run `python -m tests.store.formats.make` once for each new format. Keys are dumped by content, because DUMP's
own encoding differs between Redis and Valkey.
"""

import gzip
import json
from pathlib import Path

import numpy as np

from tests.support.data import cube, fleet, town
from tests.support.http import Session
from tests.support.processes import Forematch, RedisServer
from tests.support.rides import START, RideSession

FOLDER = Path(__file__).parent


def _text(value):
    """Bytes as Latin-1, at any depth."""
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, list | tuple):
        return [_text(item) for item in value]
    return value.decode("latin-1") if isinstance(value, bytes) else value


def _bytes(pairs):
    return {
        name.encode("latin-1"): value.encode("latin-1") if isinstance(value, str) else value
        for name, value in pairs
    }


def dump_keys(client, pattern="*"):
    readers = {
        b"string": client.get,
        b"hash": client.hgetall,
        b"zset": lambda key: client.zrange(key, 0, -1, withscores=True),
        b"stream": client.xrange,
    }
    keys = sorted(client.keys(pattern))
    return [_text([key, client.type(key), readers[client.type(key)](key)]) for key in keys]


def restore_keys(client, keys):
    for key, kind, content in keys:
        if kind == "string":
            client.set(key, content.encode("latin-1"))
        elif kind == "hash":
            client.hset(key, mapping=_bytes(content))
        elif kind == "zset":
            client.zadd(key, _bytes(content))
        else:
            for number, fields in content:
                client.xadd(key, _bytes(fields), number)


def _begin(http, policy, draw):
    """A session in mid-life, and the calls with which it goes on. None of them makes a plan due."""
    servers = fleet(draw(60))
    for server in servers[::4]:
        server["tags"] = ["xl"]
    options = {
        "id": f"{policy} {{ü}}",
        "policy": policy,
        "seed": 1,
        "replanning": "blocking",
        "retention": 25,
        "manual_clock": START,
        "speed": 5,
        "lookahead_seconds": 300,
    }
    samples = [{"location": place, "time": START - 60 * ago} for ago, place in enumerate(draw(50))]
    session = Session.create(http, servers, samples, **options)
    first, second, third, fourth, *_ = session.assign_all(draw(12))
    session.release(fourth["server_id"], fourth["request_id"])
    session.release(first["server_id"], first["request_id"], *draw(1), outcome="declined")
    session.set_clock(START + 10)
    session.update(first["server_id"], paused=True)
    session.update(third["server_id"], next_free={"location": draw(1)[0], "at": START + 100})
    terms = {"id": "queued", "location": draw(1)[0], "server_id": third["server_id"], "exclude": ["s0"]}
    session.request(**terms)
    session.track([{"id": third["server_id"], "location": draw(1)[0], "reported_at": START + 10**6}])
    session.request(*draw(1), id="refused", max_eta=0)
    http.delete(session.server_path(second["server_id"]))
    session.put("late", *draw(1), tags=["xl", "ev"])
    http.patch(session.path + "/servers", json={"servers": fleet(draw(60))[50:]})
    plans, sent = session.get()["replans"], 12
    while session.get()["replans"] == plans > 0:
        sent += len(session.assign_all(draw(1), first=sent))

    requests = [{"id": f"next {number}", "location": place} for number, place in enumerate(draw(8))]
    requests[1]["tags"] = ["xl"]
    requests.append({"id": "r3", "location": session.get("/assignments/r3")["location"]})
    requests.append(terms)
    release = {"request_id": second["request_id"], "location": draw(1)[0]}
    reads = ("", "/servers", "/assignments", "/samples", "/cells", "/refusals?details=true")
    return [
        *(("GET", session.path + tail, None) for tail in reads),
        ("PUT", session.server_path("later"), {"location": draw(1)[0]}),
        ("POST", session.server_path(second["server_id"]) + "/release", release),
        ("POST", session.server_path(third["server_id"]) + "/release", {"request_id": third["request_id"]}),
        ("POST", "/requests/batch", {"session_id": session.id, "requests": requests}),
        *(("GET", session.path + tail, None) for tail in reads[:2]),
    ]


def _begin_rides(http, draw):
    """A session with a ride in each status and an order in force, and the calls with which it goes on."""
    samples = [{"location": place, "time": START - 86_400 + 5 * n} for n, place in enumerate(draw(300))]
    options = {"id": "rides {ü}", "policy": "greedy", "seed": 1, "manual_clock": START, "retention": 25}
    session = RideSession.create(http, fleet(draw(1) * 8), samples, rides={"offer_seconds": 600}, **options)
    session.change(rides={"max_wait_seconds": 5000})
    session.update("s0", seats=6, tags=["xl"])
    session.book("scheduled", *draw(2), pickup_at=START + 86_400, metadata={"name": "Zoë"})
    session.book("waiting", *draw(2), tags=["ramp"], exclude=["s1"])
    session.book("unserved", *draw(2), max_wait_seconds=0.5)
    last_steps = {"offered": "decline", "accepted": "accept", "aboard": "pickup", "completed": "dropoff"}
    for ride_id in last_steps:
        session.book(ride_id, *draw(2), seats=6 if ride_id == "aboard" else 1)
    session.at(1)
    for ride_id, step in last_steps.items():
        session.step(ride_id, step, session.ride(ride_id)["server_id"])
    session.step("not yet booked", "cancel")
    session.at(60)
    session.track([{"id": server_id, "location": draw(1)[0]} for server_id in ("s0", "s7")])
    assert session.events("moves")
    session.change(rides={"moves": "off"})

    holder = {"server_id": session.ride("accepted")["server_id"]}
    reads = ("/rides", "/servers", "/servers/s0/stops", "")
    return [
        *(("GET", session.path + tail, None) for tail in reads),
        ("POST", session.ride_path("accepted") + "/pickup", holder),
        ("POST", session.path + "/rides", {"id": "not yet booked", "pickup": draw(1)[0]}),
        ("PUT", session.path + "/clock", {"now": START + 86_400}),
        *(("GET", session.path + tail, None) for tail in reads),
    ]


def _forget_event_ids(steps):
    """Keep only each session's first `last_event_id`. In another Redis, its later events get other ids."""
    seen = set()
    for *_, answer in steps:
        for shown in answer.get("items", [answer]):
            if isinstance(shown, dict) and "last_event_id" in shown:
                if shown["id"] in seen:
                    del shown["last_event_id"]
                seen.add(shown["id"])


def main():
    rng = np.random.default_rng(0)
    draws = {
        "guided": lambda count: town(rng, count),
        "rs": lambda count: cube(rng, count, 1),
        "bbgn": lambda count: cube(rng, count, 3),
        "greedy": lambda count: cube(rng, count, 5),
    }
    with RedisServer() as redis, Forematch(redis_url=redis.url) as service:
        calls = [call for policy, draw in draws.items() for call in _begin(service.http, policy, draw)]
        calls += _begin_rides(service.http, draws["guided"])
        keys, plans = dump_keys(redis.client), Session(service.http, "guided {ü}").get()["replans"]
        steps = []
        for method, path, body in [*calls, ("GET", "/sessions", None)]:
            response = service.http.request(method, path, json=body)
            steps.append([method, path, body, response.raise_for_status().json()])
        assert Session(service.http, "guided {ü}").get()["replans"] == plans
        _forget_event_ids(steps)
        number = int(redis.client.hget("forematch:{rs%20%7B%C3%BC%7D}:state", "format"))
    with open(FOLDER / f"{number}.json.gz", "xb") as file:
        file.write(gzip.compress(json.dumps({"keys": keys, "steps": steps}).encode(), mtime=0))


if __name__ == "__main__":
    main()
