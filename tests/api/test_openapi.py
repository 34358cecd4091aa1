import json
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest
import yaml

from forematch.api import examples
from forematch.problems import KINDS
from tests.support import openapi
from tests.support.data import fleet
from tests.support.http import Session, expect, follow
from tests.support.processes import Forematch, RedisServer

DIALECT = "https://json-schema.org/draft/2020-12/schema"
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"

# Half of the calls go to a session that exists.
# The event stream never ends, a page of events may wait, and the demo takes no input.
CONFIG = """
[dictionaries.sessions]
values = ["plane", "earth"]
[dictionaries.servers]
values = ["s0", "s1", "s2"]
[parameters]
"path.session_id" = { dictionary = "sessions", probability = 0.7 }
"path.server_id" = { dictionary = "servers", probability = 0.7 }
"body.session_id" = { dictionary = "sessions", probability = 0.7 }
"""


def test_the_committed_document_is_the_apps(http):
    assert openapi.PATH.read_text(encoding="utf-8") == openapi.render(), "Run `make openapi`."
    assert expect(http.get("/openapi.json"), 200) == yaml.safe_load(openapi.render())


def test_every_problem_is_documented_on_some_route():
    paths = openapi.render().partition("\ncomponents:")[0]
    assert {code for code in KINDS if f"examples/{code}'" not in paths} == set()


@pytest.fixture(scope="module")
def document():
    return yaml.safe_load(openapi.render())


@pytest.fixture
def misfits(document, tmp_path):
    """What a JSON Schema validator finds wrong in pairs of a schema and a value."""

    def find(pairs):
        schemas, values = zip(*pairs, strict=True)
        whole = {"$schema": DIALECT, "prefixItems": schemas, "components": document["components"]}
        (tmp_path / "schema.json").write_text(json.dumps(whole))
        (tmp_path / "values.json").write_text(json.dumps(values))
        program = Path(sys.executable).with_name("check-jsonschema")
        command = [program, "-o", "json", "--schemafile", "schema.json", "values.json"]
        return json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)["errors"]

    return find


def test_every_json_body_and_answer_has_an_example_that_fits_its_schema(document, misfits):
    operations = [operation for methods in document["paths"].values() for operation in methods.values()]
    messages = [m for each in operations for m in (each.get("requestBody", {}), *each["responses"].values())]
    contents = [c for m in messages for kind, c in m.get("content", {}).items() if kind.endswith("json")]
    assert len(contents) > len(operations)
    pairs = []
    for content in contents:
        shared = [document["components"]["examples"][name]["value"] for name in content.get("examples", ())]
        pairs += [(content["schema"], example) for example in shared or [content["example"]]]
    assert misfits(pairs) == []


def test_a_key_is_optional_and_the_probes_take_none(document):
    assert document["security"] == [{"apiKey": []}, {}]
    own = {
        path: o["security"] for path, m in document["paths"].items() for o in m.values() if "security" in o
    }
    assert own == {"/healthz": [], "/readyz": []}


def test_every_kind_of_event_fits_the_streams_schema(document, misfits, http):
    answer = document["paths"]["/sessions/{session_id}/events"]["get"]["responses"]["200"]
    schema = answer["content"]["text/event-stream"]["schema"]
    session = Session.create(http, [], policy="greedy")
    session.put("a", [0])
    session.put("a", [1])
    session.assign([2], id="r")
    session.release("a", "r")
    http.delete(session.server_path("a"))
    with follow(session, params={"after": 99}) as events:
        seen = list(islice(events, 6))
        session.delete()
        seen += events
    assert len({kind for _, kind, _ in seen}) == 7
    sent = [{"event": kind, "data": data} | ({"id": number} if number else {}) for number, kind, data in seen]
    emptied = [event | {"data": {}} for event in sent]
    found = misfits((schema, event) for event in sent + emptied)
    assert [each["path"] for each in found] == [f"$[{n}]" for n in range(7, 14)]


def test_the_examples_are_valid_and_work(http):
    for model, example in examples.ANSWERS.items():
        assert model.model_validate(example).model_dump(by_alias=True).keys() == example.keys()
    for path, methods in yaml.safe_load(openapi.render())["paths"].items():
        for method, operation in methods.items():
            if body := operation.get("requestBody"):
                example = body["content"]["application/json"]["example"]
                if path.endswith(("/pickup", "/dropoff")):  # The example before them declines the ride.
                    http.patch("/sessions/midtown/rides/trip-81", json={"server_id": example["server_id"]})
                named = path.format(session_id="midtown", server_id="d1", ride_id="trip-81")
                response = http.request(method, named, json=example)
                assert response.is_success, response.text


def test_schemathesis_finds_no_500_and_no_undocumented_answer(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    with RedisServer() as redis, Forematch(redis_url=redis.url) as service:
        Session.create(service.http, fleet([[0], [1], [2]]), id="plane").assign([0], id="0")
        Session.create(service.http, fleet([{"lat": 1, "lon": n} for n in range(3)]), id="earth")
        command = [
            *(Path(sys.executable).with_name("schemathesis"), "run", openapi.PATH, "--url", service.url),
            *(
                "--checks",
                CHECKS,
                "--phases",
                "examples,coverage,fuzzing",
                "--max-examples",
                "20",
                "--seed",
                "1",
            ),
            *(
                "--exclude-operation-id-regex",
                "follow_events|list_events|demo|delete_session",
                "--generation-database",
                "none",
            ),
            *("--suppress-health-check", "all", "--no-color"),
        ]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
        assert result.returncode == 0, result.stdout[-6000:] + result.stderr
        assert Session(service.http, "plane").get()["last_event_id"] > 1
