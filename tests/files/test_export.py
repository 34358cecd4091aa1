import csv
import io
import json
import re

import pytest

from forematch.client import Ride
from forematch.files import read_points, write_csv, write_geojson, write_rides_csv, write_rides_geojson

REQUEST, SERVER = {"lat": 40.75, "lon": -73.99}, {"lat": -1e-07, "lon": -73.5}


def assignment(request_id="r1", location=REQUEST, server_location=SERVER):
    return {
        "session_id": "s",
        "request_id": request_id,
        "sequence": 1,
        "server_id": "d1",
        "location": location,
        "server_location": server_location,
        "distance": 412.7,
    }


def written(write, *assignments):
    stream = io.StringIO(newline="")
    assert write(iter(assignments), stream) == len(assignments)
    return stream.getvalue()


def test_csv_keeps_numbers_as_numbers():
    assert written(write_csv, assignment()) == (
        "session_id,request_id,sequence,server_id,distance,lat,lon,server_lat,server_lon\n"
        '"s","r1",1,"d1",412.7,40.75,-73.99,-1e-07,-73.5\n'
    )


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *((text, "'" + text) for text in ("=1+1", "+A1", "-1+A1", "@SUM(A1)", " =1", "\tx", "＝1")),
        ("a;=1", "a;'=1"),
        *((text, text) for text in ("-5", "a-b", 'say "hi",\nZoë')),
    ],
)
def test_csv_text_cannot_be_a_formula(text, cell):
    (row,) = csv.DictReader(io.StringIO(written(write_csv, assignment(text)), newline=""))
    assert row["request_id"] == cell


@pytest.mark.parametrize("ends", [(REQUEST, SERVER), ([-1.5], [2.0]), ([1.0, 2.0, 3.0], [4.0, 5.0, 6.0])])
def test_csv_reads_back_as_the_requests(save, ends):
    points = read_points(save(written(write_csv, assignment("r1", *ends))))
    assert (points.ids, points.locations) == (["r1"], [ends[0]])


@pytest.mark.parametrize(
    ("request_at", "server_at", "coordinates"),
    [
        (REQUEST, SERVER, [[-73.5, -1e-07], [-73.99, 40.75]]),
        ({"lat": 4, "lon": -179}, {"lat": 0, "lon": 177}, [[[177, 0], [180, 3]], [[-180, 3], [-179, 4]]]),
        ([1], [2], [[2, 0], [1, 0]]),
        ([1, 2], [3, 4], [[3, 4], [1, 2]]),
        ([1] * 4, [2] * 4, None),
    ],
)
def test_geojson_draws_a_line_from_server_to_request(request_at, server_at, coordinates):
    both = [assignment(name, request_at, server_at) for name in ("r1", "r2")]
    features = json.loads(written(write_geojson, *both))["features"]
    assert [feature["properties"] for feature in features] == both
    assert (features[0]["geometry"] or {}).get("coordinates") == coordinates


def test_no_assignments_make_valid_files():
    assert json.loads(written(write_geojson)) == {"type": "FeatureCollection", "features": []}
    assert written(write_csv).count("\n") == 1


@pytest.mark.parametrize("write", [write_csv, write_geojson])
def test_each_assignment_is_written_before_the_next_is_fetched(write):
    stream = io.StringIO()

    def pages():
        yield assignment("first")
        assert "first" in stream.getvalue()
        yield assignment("second")

    assert write(pages(), stream) == 2


def test_timing_is_written_after_the_other_columns():
    timing = {"eta": 68.8, "eta_source": "speed", "queued": False, "assigned_at": None}
    header, row = written(write_csv, assignment() | timing).splitlines()
    assert header.endswith("server_lon,eta,eta_source,queued,assigned_at")
    assert row.endswith('-73.5,68.8,"speed","false",""')
    [feature] = json.loads(written(write_geojson, assignment() | timing))["features"]
    assert feature["properties"] == assignment() | timing


def ride(**fields):
    return dict.fromkeys(Ride.__annotations__) | {"id": "r1", "pickup": REQUEST, "tags": []} | fields


def rows_of(*rides):
    return list(csv.DictReader(io.StringIO(written(write_rides_csv, *rides), newline="")))


def test_a_rides_row_has_its_ends_in_columns_and_its_lists_as_json():
    whole, open_ended = rows_of(ride(id="=1", dropoff=SERVER, tags=["xl", "a,b"]), ride())
    assert (whole["id"], whole["pickup_lat"], whole["dropoff_lon"]) == ("'=1", "40.75", "-73.5")
    assert json.loads(whole["tags"]) == ["xl", "a,b"]
    assert (open_ended["dropoff_lat"], open_ended["dropoff_lon"], open_ended["tags"]) == ("", "", "[]")
    [plane] = rows_of(ride(pickup=[1, 2], dropoff=[3, 4]))
    assert (plane["pickup_x2"], plane["dropoff_x1"]) == ("2", "3")


def test_metadata_is_text_that_reads_back_exactly_and_starts_no_cell():
    metadata = {"=A1": ["a;=1+1", "\t@x", "\r\n-2", "\\;+3", 'Zoë "Z"'], "fare": -1.5}
    [row] = rows_of(ride(metadata=metadata))
    [feature] = json.loads(written(write_rides_geojson, ride(metadata=metadata)))["features"]
    for text in (row["metadata"], feature["properties"]["metadata"]):
        assert json.loads(text) == metadata
        assert text.startswith("{") and not re.search("[;\t\r\n]", text)


@pytest.mark.parametrize(
    ("pickup", "dropoff", "geometry"),
    [
        (REQUEST, SERVER, {"type": "LineString", "coordinates": [[-73.99, 40.75], [-73.5, -1e-07]]}),
        (REQUEST, None, {"type": "Point", "coordinates": [-73.99, 40.75]}),
        ([1], None, {"type": "Point", "coordinates": [1, 0]}),
        ([1] * 4, None, None),
    ],
)
def test_a_ride_is_a_line_or_without_a_dropoff_a_point(pickup, dropoff, geometry):
    [feature] = json.loads(written(write_rides_geojson, ride(pickup=pickup, dropoff=dropoff)))["features"]
    assert (feature["id"], feature["geometry"]) == ("r1", geometry)


def test_no_rides_make_valid_files():
    assert json.loads(written(write_rides_geojson))["features"] == []
    assert written(write_rides_csv).count("\n") == 1
