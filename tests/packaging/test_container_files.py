"""What can be told of the Dockerfile and the Compose file by reading them."""

import subprocess

import pytest

from forematch.settings import Settings
from tests.support.containers import ROOT, SCRIPTS, compose, image_environment, instructions
from tests.support.needs import require

SERVICES = compose()["services"]


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", "--failure-threshold", "style", "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"],
    ],
    ids=lambda command: command[0],
)
def test_the_linter_finds_nothing(command):
    program = SCRIPTS / command[0]
    require(program.exists(), command[0])
    done = subprocess.run([program, *command[1:]], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_image_is_not_root_and_asks_for_a_key():
    assert int(instructions("USER")[-1].partition(":")[0]) > 0
    assert instructions("VOLUME") == [image_environment()["FOREMATCH_DATA_DIR"]]
    assert "FOREMATCH_ALLOW_UNAUTHENTICATED" not in image_environment()


def test_ports_are_published_on_loopback_only_and_valkey_not_at_all():
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert published.keys() == {"api", "proxy", "locust"}
    assert all(port.startswith("127.0.0.1:") for ports in published.values() for port in ports)


def test_up_starts_the_api_and_valkey_on_a_named_volume():
    assert {name for name, service in SERVICES.items() if "profiles" not in service} == {"api", "valkey"}
    assert SERVICES["valkey"]["volumes"][0].removesuffix(":/data") in compose()["volumes"]


@pytest.mark.parametrize("name", ["api", "replica"])
def test_the_api_may_listen_takes_keys_and_has_time_to_drain(name):
    service = compose(FOREMATCH_API_KEYS="one,two")["services"][name]
    assert service["environment"]["FOREMATCH_API_KEYS"] == "one,two"
    assert service["environment"]["FOREMATCH_ALLOW_UNAUTHENTICATED"] == "true"
    known = {f"FOREMATCH_{field.upper()}" for field in Settings.model_fields}
    assert service["environment"].keys() <= known
    drain = Settings.model_fields["drain_seconds"].default
    assert int(service["stop_grace_period"].removesuffix("s")) > drain
