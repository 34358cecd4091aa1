import csv
import json

import typer

from forematch.cli.main import app
from forematch.client import RideRules, SessionOptions
from forematch.problems import Problem
from tests.support.data import fleet
from tests.support.gateway import Gateway, relay, reply
from tests.support.http import Session
from tests.support.rides import RideSession


def test_create_prints_only_the_session_and_warns_in_plain_text(shell, service, http):
    near = [(f"d{n}", 48 + n / 1000, 11 + n / 1000, "xl") for n in range(100)]
    shell.write("fleet.csv", "plate,a,b,tags", [*near, ("[/bold]\x1b[2J", 0, 0, ""), ("lost", "", "", "")])
    shell.write("past.csv", "lat,lon", [(48.01, 11.01)])
    flags = "--lat-column a --lon-column b --id-column plate --policy rs --seed 5 --bounds 48,11,49,12"
    out, err = shell.run(
        "create", "fleet.csv", "--samples", "past.csv", *flags.split(), FOREMATCH_URL=service.url
    )
    made = json.loads(out)
    session = Session(http, made["id"])
    assert made == session.get()
    assert (made["servers"], made["samples"], made["policy"], made["seed"]) == (101, 1, "rs", 5)
    assert made["bounds"] == {"min": {"lat": 48, "lon": 11}, "max": {"lat": 49, "lon": 12}}
    assert session.get("/servers/d7")["tags"] == ["xl"]
    assert "[/bold]\\x1b[2J" in err and "\x1b" not in err and "line 103" in err


def test_the_key_comes_from_the_environment(shell, service):
    with Gateway(service.url) as gateway:
        gateway.faults += [relay, reply(401, Problem("unauthorized", "No.").document())]
        _, err = shell.run("export", "any", "--url", gateway.url, status=1, FOREMATCH_API_KEY="stale")
    assert gateway.calls[1].headers["authorization"] == "Bearer stale" and "FOREMATCH_API_KEY" in err


def test_export_writes_either_format_and_owns_up_to_retention(shell, service, http):
    session = Session.create(http, fleet([[0, 0]]), policy="greedy", retention=2, speed=2)
    for name in ("a", "b", "=1+1", "é"):
        session.assign([3, 4], id=name)
        session.release("s0", name)
    out, err = shell.run("export", session.id, "--url", service.url, PYTHONIOENCODING="ascii")
    rows = [(row["request_id"], row["distance"], row["eta"]) for row in csv.DictReader(out.splitlines())]
    assert rows == [("'=1+1", "5.0", "2.5"), ("é", "5.0", "2.5")] and "dropped 2 of the 4" in err

    shell.run("export", session.id, "--url", service.url, "--output", "out.geojson")
    features = json.loads((shell.folder / "out.geojson").read_text())["features"]
    assert [feature["id"] for feature in features] == ["=1+1", "é"]
    assert features[0]["properties"]["assigned_at"] >= session.get()["created_at"][:19]


def test_a_failed_export_leaves_the_old_file_and_a_closed_pipe_is_quiet(shell, service, http):
    session = Session.create(http, fleet([[0]]), policy="greedy")
    (shell.folder / "out.csv").write_text("precious")
    with Gateway(service.url) as gateway:
        gateway.faults += [relay, relay, reply(500, Problem("internal_error", "Broken.").document())]
        shell.run("export", session.id, "--url", gateway.url, "-o", "out.csv", status=1)
    assert {file.name: file.read_text() for file in shell.folder.glob("*.csv")} == {"out.csv": "precious"}

    process = shell.start("export", session.id, "--url", service.url)
    process.stdout.close()
    assert (process.wait(60), process.stderr.read()) == (141, "")


def test_create_passes_on_times_and_every_option(shell, service):
    shell.write("fleet.csv", "x,y", [(1000, 2000)])
    shell.write("past.csv", "x,y,time", [(1000, 2010, "2025-06-03 08:00")])
    flags = (
        "--time-zone America/New_York --speed 2 --max-distance 50 --time-factor 1.5 --lookahead-seconds 90"
    )
    flags += " --manual-clock 1749038400 --samples past.csv"
    with Gateway(service.url) as gateway:
        made = json.loads(shell.run("create", "fleet.csv", *flags.split(), "--url", gateway.url)[0])
    assert gateway.calls[1].body["samples"] == [{"location": [1000, 2010], "time": 1749038400 - 86_400}]
    names = ("time_zone", "speed", "max_distance", "time_factor", "lookahead_seconds")
    assert [made[name] for name in names] == ["America/New_York", 2, 50, 1.5, 90]
    assert made["now"].startswith("2025-06-04T12:00:00")

    flags = {flag for each in typer.main.get_command(app).commands["create"].params for flag in each.opts}
    options = SessionOptions.__annotations__ | RideRules.__annotations__
    assert {"--" + name.replace("_", "-") for name in options} <= flags
    assert "rides" not in gateway.calls[1].body


def test_create_for_rides_reads_seats_and_passes_on_the_rules(shell, service, http):
    shell.write("fleet.csv", "id,lat,lon,seats", [("van", 48, 11, 7), ("car", 48, 11.1, "")])
    flags = "--policy greedy --round-seconds 2 --offer-seconds 0 --max-wait-seconds 60 --moves off"
    made = json.loads(shell.run("create", "fleet.csv", *flags.split(), "--url", service.url)[0])
    assert made["rides"] == {"round_seconds": 2, "offer_seconds": 0, "max_wait_seconds": 60, "moves": "off"}
    servers = Session(http, made["id"]).items("servers")
    assert {server["id"]: server["seats"] for server in servers} == {"van": 7, "car": 4}


def test_export_writes_every_field_of_the_rides_that_retention_keeps(shell, service, http):
    session = RideSession.on_a_line(http, [0], retention=1)
    for name in ("dropped", "ended"):
        session.book(name, 5, 9)
        session.step(name, "cancel")
    session.book("open", 7, metadata={"note": "=1+1"})

    out, err = shell.run("export", session.id, "--rides", "--url", service.url)
    rows = [(row["id"], row["status"], row["metadata"]) for row in csv.DictReader(out.splitlines())]
    assert rows == [("ended", "cancelled", ""), ("open", "waiting", '{"note":"=1+1"}')]
    assert "dropped 1 of the 3 rides" in err

    _, err = shell.run("export", session.id, "--rides", "--url", service.url, "-o", "out.geojson")
    ended, _ = json.loads((shell.folder / "out.geojson").read_text())["features"]
    assert ended["properties"] == session.ride("ended")
    assert "Wrote 2 rides" in err
