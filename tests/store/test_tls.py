"""TLS, passwords and access rules, on the system's Redis: the embedded Valkey is built without TLS."""

import re
import shutil
from pathlib import Path

import pytest

from forematch.dispatch.service import inspect_redis
from forematch.settings import Settings
from tests.faults.calls import new_session, places
from tests.support.http import every_item, expect
from tests.support.needs import require
from tests.support.processes import Forematch, engine_binary
from tests.support.topologies import Certificate, Cluster, Node, Watched

PASSWORD = "p@ss/w:rd?+%41"
DOCS = Path(__file__).parents[2] / "docs" / "redis.md"


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    require(engine_binary("redis"), "redis-server")
    require(shutil.which("openssl"), "openssl")
    return Certificate(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module", params=["single", "sentinel", "cluster"])
def secured(request, certificate):
    """Each needs a password and a client certificate."""
    kind, more = {
        "single": (Node, {}),
        "sentinel": (Watched, {"sentinels": 1}),
        "cluster": (Cluster, {"cluster_node_timeout": 5000}),
    }[request.param]
    with kind("redis", tls=certificate, password=PASSWORD, **more) as running:
        yield running


def faults(url):
    return " ".join(inspect_redis(Settings(redis_url=url)))


def test_a_session_works_and_the_password_is_never_logged(secured):
    url, settings = secured.url, {"log_level": "debug", "replicas": int(isinstance(secured, Watched))}
    if isinstance(secured, Node):  # As a user with only the rights that the docs list.
        rules = re.search(r"ACL SETUSER forematch on >PASSWORD (.*)", DOCS.read_text())[1].split()
        secured.call("ACL", "SETUSER", "forematch", "on", f">{PASSWORD}", *rules)
        url = url.replace("://:", "://forematch:").replace("/?", "/3?")
    with Forematch(redis_url=url, **settings) as service:
        expect(service.http.get("/readyz"), 200)
        session = new_session(service, policy="guided", replanning="blocking")
        assignments = session.assign_all(places(6))
        assert session.items("assignments") == assignments and session.get()["replans"]
        assert session.get("/report")["assigned"] == 6
        expect(session.release(assignments[0]["server_id"], "r0"), 200)
        expect(session.put("new", [0.5, 0.5], tags=["xl"]), 201)
        assert session.assign([0.1, 0.1], tags=["xl"])["server_id"] == "new"
        assert len(session.items("servers")) == 41 and len(every_item(service.http, "/sessions")) == 1
        session.delete()
        assert "p@ss" not in service.log and "p%40ss" not in service.log
    if isinstance(secured, Node):
        assert secured.call("ACL", "LOG") == []


def test_a_wrong_or_missing_password_stops_the_start(secured):
    for credentials in ("://:wrong-secret@", "://"):
        message = faults(re.sub("://:.*?@", credentials, secured.url))
        assert "user or password" in message and "wrong-secret" not in message
    if isinstance(secured, Watched):
        assert "user or password" in faults(secured.url.replace("sentinel-", "other-"))


def test_an_unknown_authority_stops_the_start_unless_checks_are_off(secured, tmp_path, caplog):
    url = re.sub("ssl_ca_certs=[^&]*", f"ssl_ca_certs={Certificate(tmp_path, 'stranger').file}", secured.url)
    assert "certificate is not trusted" in faults(url)
    assert not faults(url + "&ssl_cert_reqs=none") and "without Redis" not in caplog.text


def test_the_host_name_is_checked_unless_that_is_off(secured, caplog):
    url = secured.url.replace("127.0.0.1", "localhost")
    assert "Hostname mismatch" in faults(url)
    assert not faults(url + "&ssl_check_hostname=false") and "without Redis" not in caplog.text


def test_a_client_with_no_certificate_gets_no_answer(secured, caplog):
    faults(re.sub("&ssl_(cert|key)file=[^&]*", "", secured.url))
    assert "without Redis" in caplog.text
