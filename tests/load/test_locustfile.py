"""Runs locust for a moment: against the service, and against mocks and a gateway that break its promises."""

import itertools
import json
import os
import re
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.support.gateway import Gateway
from tests.support.http import Session, every_item
from tests.support.processes import free_port

LOCUSTFILE = Path(__file__).with_name("locustfile.py")
LENIENT = ("--fleet-size", "100", "--exit-code-on-error", "0")  # Only the verdict can fail such a run.
QUICK_RIDES = ("Rides", "--fleet-size", "10", "--policy", "greedy", "--round-seconds", "0.02")
LIVE_CALLS = (
    "POST /sessions/{id}/servers/{id}/release",
    "PATCH /sessions/{id}/servers",
    "POST /sessions/{id}/positions",
    "PUT /sessions/{id}/servers/{id}",
    "POST /quotes",
    "POST /requests/batch",
)


def locust(url, *arguments, requests=20, seconds=100, processes=0):
    command = [sys.executable, "-m", "locust", "-f", LOCUSTFILE, "--host", url, "--headless"]
    command += ["--only-summary", "--users", "8", "--spawn-rate", "100", "--run-time", str(seconds)]
    command += ["--stop-after", str(requests), *arguments]
    if processes:
        port = str(free_port())
        command += ["--processes", str(processes), "--master-bind-host", "127.0.0.1"]
        command += ["--master-bind-port", port, "--master-port", port]
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("LOCUST_", "FOREMATCH_"))}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, start_new_session=True, **pipes) as process:
        try:
            output, errors = process.communicate(timeout=130)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)  # Its workers would outlive it.
            raise
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def counts(run):
    return {f"{row['method']} {row['name']}": row["num_requests"] for row in json.loads(run.stdout)}


@pytest.fixture
def url(service):
    """The service's. A run must leave it the sessions that it had."""

    def session_ids():
        return [session["id"] for session in every_item(service.http, "/sessions")]

    bystander = Session.create(service.http, [], policy="greedy")
    yield service.url
    assert bystander.id in session_ids() and not any(name.startswith("locust-") for name in session_ids())


def test_both_scenarios_of_requests_pass_and_leave_no_session(url):
    run = locust(url, "OneShot", "LiveFleet", "--fleet-size", "10", "--json", requests=400)
    assert run.returncode == 0, run.stderr
    calls = counts(run)
    assert calls["POST /sessions"] == calls["DELETE /sessions/{id}"] > 2  # One fleet ran out, at least.
    assert all(calls[name] for name in LIVE_CALLS)
    assert int(re.search(r"Checked (\d+) assignments", run.stderr)[1]) > 20


def test_several_processes_pass_and_leave_no_session(url):
    run = locust(url, "--fleet-size", "10", "--policy", "greedy", requests=100, processes=2)
    assert run.returncode == 0, run.stderr


def test_the_scenario_of_rides_passes_with_every_step(url):
    run = locust(url, *QUICK_RIDES, "--json", requests=30)
    assert run.returncode == 0, run.stderr
    calls = counts(run)
    for step in ("accept", "decline", "pickup", "dropoff"):
        assert calls[f"POST /sessions/{{id}}/rides/{{id}}/{step}"] > 0
    assert int(re.search(r"Checked (\d+) assignments", run.stderr)[1]) > 25


def falsified(events):
    """Ride r1 loses its first event, r2 ends with another driver, and r3 loses its last event."""
    for event in events:
        ride = event["data"]
        if (ride["id"], ride["status"]) == ("r2", "completed"):
            ride["server_id"] = "other"
        if (ride["id"], ride["status"]) not in (("r1", "waiting"), ("r3", "completed")):
            yield event


def falsify(exchange):
    """Spoils the service's events, and lets a driver accept r5 while another holds it."""
    response = exchange.forward()
    status = response.status_code
    body = json.loads(response.read() or "{}")
    if "items" in body:
        body["items"] = list(falsified(body["items"]))
    elif body.get("code") == "offer_withdrawn" and body["ride"]["id"] == "r5":
        status = 200
        body = body["ride"]
    exchange.answer(status, json.dumps(body).encode() if body else b"", {"connection": "close"})


def test_a_ride_with_two_drivers_or_a_missing_version_fails_the_run(url):
    with Gateway(url) as gateway:
        gateway.faults += [falsify] * 10_000
        run = locust(gateway.url, *QUICK_RIDES, "--exit-code-on-error", "0", requests=25)
    assert run.returncode == 1, run.stderr
    for fault in (
        r"r1 of \S+ went from version 0 to 2",
        r"r2 of \S+ had two drivers: it went from s\d to other",
        r"r3 of \S+ has no event for version",
        r"r5 of \S+ had two drivers: s\d accepted s\d's offer",
    ):
        assert re.search(fault, run.stderr), run.stderr


@contextmanager
def mock(answer_request):
    """A service that agrees to all that has its key. `answer_request` also gets the ids that are paused."""
    paused = defaultdict(list)

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            sent = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
            status, body = (204 if self.command == "DELETE" else 201 if self.path == "/sessions" else 200), {}
            if sent.get("paused"):
                *_, session_id, _, server_id = self.path.split("/")
                paused[session_id].append(server_id)
            if self.headers["Authorization"] != "Bearer sesame":
                status, body = 401, {"code": "unauthorized"}
            elif self.path == "/requests":
                status, body = answer_request(sent, paused[sent["session_id"]])
            self.send_response(status)
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode() if body else b"")

        do_POST = do_PUT = do_PATCH = do_DELETE = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_run_that_assigns_nothing_fails():
    with mock(None) as url:
        run = locust(url, "OneShot", *LENIENT, seconds=1)
    assert run.returncode == 1
    assert "nothing was checked" in run.stderr
    assert "401 unauthorized" in run.stderr


def test_a_server_that_one_of_several_processes_gets_twice_fails_the_run():
    numbers = itertools.count(-2)  # The first three requests get s0. The rest is in order.
    with mock(lambda *_: (201, {"server_id": f"s{max(0, next(numbers))}"})) as url:
        run = locust(url, "OneShot", *LENIENT, "--api-key", "sesame", processes=2)
    assert run.returncode == 1, run.stderr
    assert re.search(r"Server s0 of locust-\w+ was assigned twice", run.stderr)


def test_each_wrong_server_fails_the_run_and_each_other_wrong_answer_is_a_failure():
    def assign(request, paused):
        if request["id"] == "r3":
            return 409, {"code": "no_server_available", "reason": "all_busy"}
        wrong = request.get("exclude") or paused or ["twice"] * (request["id"] in ("r1", "r2"))
        return 201, {"server_id": wrong.pop() if wrong else request["id"]}

    with mock(assign) as url:
        run = locust(url, "LiveFleet", *LENIENT, "--api-key", "sesame", "--users", "1")
    assert run.returncode == 1, run.stderr
    for fault in ("was assigned twice", "was offered while paused", "was sent to a request that excluded it"):
        assert re.search(rf"Server \w+ of locust-\w+ {fault}", run.stderr)
    assert "409 no_server_available" in run.stderr
    for path in ("/sessions/{id}/positions", "/quotes", "/requests/batch"):
        assert f"POST {path}: 200 unexpected answer" in run.stderr
