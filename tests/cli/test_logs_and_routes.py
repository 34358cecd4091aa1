"""The commands on GPS logs, and on trips that are given as routes."""

import json

from tests.support.http import Session

FIXES = [("a", 30, 48.3, 11.5), ("b", 10, 48.2, 11.5), ("a", 20, 48.1, 11.5)]


def test_a_log_gives_a_server_for_each_vehicle_and_a_sample_for_each_row(shell, service, http):
    log = shell.write("log.csv", "plate,time,lat,lon", FIXES)
    out, err = shell.run("create", log, "--samples", log, "--url", service.url)
    made = json.loads(out)
    assert (made["servers"], made["samples"]) == (2, 3) and "GPS log" in err
    assert Session(http, made["id"]).get("/servers/a")["location"] == {"lat": 48.3, "lon": 11.5}


def test_a_replay_times_routes_by_the_seconds_between_points(shell, service):
    route = '"[[11.5, 48.1], [11.501, 48.1], [11.5, 48.1]]"'
    trips = shell.write("trips.csv", "timestamp,polyline", [(100 * n, route) for n in range(7)])
    command = ["replay", trips, "--history", 1, "--fleet", 1, "--json", "--url", service.url]
    assert "pass --seconds-between-points" in shell.run(*command, status=1)[1]
    result = json.loads(shell.run(*command, "--seconds-between-points", 75)[0])
    # Each trip takes 150 s, so the one server misses every other rider.
    assert (result["policies"]["greedy"]["served"], result["policies"]["greedy"]["unserved"]) == (3, 3)
