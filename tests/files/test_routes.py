"""Trips that are given as routes."""

import json

import pytest

from forematch.files import FileError, ReadOptions, Trip, read_points, read_trips

START = 1_717_401_600
PAIRS = [[13.4, 52.5], [13.41, 52.505], [13.42, 52.51]]
FIRST = {"lat": 52.5, "lon": 13.4}
LAST = {"lat": 52.51, "lon": 13.42}
TRIP = Trip(START, START + 30, FIRST, LAST)
LINE = {"type": "LineString", "coordinates": PAIRS}
EVERY_15_SECONDS = ReadOptions(seconds_between_points=15)


def routes(*cells, name="route", start=START):
    quoted = (cell.replace('"', '""') for cell in cells)
    return f"timestamp,{name}\n" + "".join(f'{start},"{cell}"\n' for cell in quoted)


def encoded(pairs, decimals):
    text = ""
    before = (0, 0)
    for lon, lat in pairs:
        point = (round(lat * 10**decimals), round(lon * 10**decimals))
        for step in (point[0] - before[0], point[1] - before[1]):
            bits = ~(step << 1) if step < 0 else step << 1
            while bits >= 32:
                text += chr(bits % 32 + 95)
                bits //= 32
            text += chr(bits + 63)
        before = point
    return text


def features(unit=1000):
    return [
        {
            "type": "Feature",
            "properties": {"timestamp": (START + 15 * index) * unit},
            "geometry": {"type": "Point", "coordinates": pair},
        }
        for index, pair in enumerate(PAIRS)
    ]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("POLYLINE", json.dumps(PAIRS)),
        ("anything", json.dumps([[*pair, 35] for pair in PAIRS])),
        ("anything", str(list(map(tuple, PAIRS)))),
        ("path_lat_lng", json.dumps([pair[::-1] for pair in PAIRS])),
        ("anything", json.dumps([{"lat": lat, "lng": lon} for lon, lat in PAIRS])),
        ("anything", "52.5,13.4|52.505,13.41|52.51,13.42"),
        ("anything", "52.5 13.4; 52.505 13.41; 52.51 13.42"),
        ("geometry", "LINESTRING (13.4 52.5, 13.41 52.505, 13.42 52.51)"),
        ("anything", "SRID=4326;LINESTRING Z(13.4 52.5 1,13.41 52.505 2,13.42 52.51 3)"),
        ("wkt", "MULTILINESTRING ((13.4 52.5, 13.41 52.505), (13.42 52.51))"),
        ("geom", json.dumps(LINE)),
        ("anything", json.dumps({"type": "Feature", "properties": {}, "geometry": LINE})),
        ("overview_polyline", encoded(PAIRS, 5)),
        ("shape", encoded(PAIRS, 6)),
    ],
)
def test_ways_to_write_a_route(save, name, cell):
    path = save(routes(cell, name=name))
    assert read_trips(path, EVERY_15_SECONDS).trips == [TRIP]
    assert read_points(path, timed=True).locations == [FIRST]
    with pytest.raises(FileError, match=f"routes in '{name}' take.*--seconds-between-points"):
        read_trips(path)


def test_the_example_in_googles_description_of_encoded_polylines(save):
    (trip,) = read_trips(save(routes("_p~iF~ps|U_ulLnnqC_mqNvxq`@")), EVERY_15_SECONDS).trips
    assert (trip.pickup, trip.dropoff) == ({"lat": 38.5, "lon": -120.2}, {"lat": 43.252, "lon": -126.453})


def test_near_the_equator_only_the_name_tells_six_decimals(save):
    path = save(routes(encoded([[3.4, 6.5], [3.41, 6.51]], 6), name="polyline6"))
    assert read_trips(path, EVERY_15_SECONDS).trips[0].pickup == {"lat": 6.5, "lon": 3.4}


def test_the_order_of_pairs_follows_the_flag_or_their_values(save):
    def pickup(pairs, order=None):
        options = ReadOptions(seconds_between_points=15, location_order=order)
        return read_trips(save(routes(json.dumps(pairs))), options).trips[0].pickup

    assert pickup([[52.5, 13.4], [52.6, 13.5]], "lat-lon") == FIRST
    assert pickup([[37.7, -122.4], [37.8, -122.5]]) == {"lat": 37.7, "lon": -122.4}
    assert pickup([[300, 400], [500, 600]], "x-y") == [300, 400]


@pytest.mark.parametrize(
    "fields", [["route"], ["pickup_location"], ["dropoff_location"], ["pickup_location", "dropoff_location"]]
)
def test_a_route_may_be_named(save, fields):
    path = save(routes(encoded(PAIRS, 5), name="c7"))
    options = ReadOptions(seconds_between_points=15, **dict.fromkeys(fields, "c7"))
    assert read_trips(path, options).trips == [TRIP]
    assert read_points(path, ReadOptions(route="c7")).locations == [FIRST]


def test_of_several_routes_the_driven_one_is_read_or_the_user_is_asked(save):
    trip = {"start_time": START, "duration_s": 30, "route": PAIRS}
    assert read_trips(save([trip | {"planned_route": PAIRS[::-1]}])).trips == [TRIP]
    with pytest.raises(FileError, match="--route-column one of 'route', 'approach'"):
        read_trips(save([trip | {"approach": PAIRS[::-1]}]))


def test_the_files_own_ends_and_times_come_first(save):
    trip = {"start_time": START, "end_time": START + 30, "route": PAIRS}
    file = read_trips(save([trip]), ReadOptions(seconds_between_points=99))
    assert file.trips == [TRIP] and "--seconds-between-points is not used" in " ".join(file.notes)
    assert read_trips(save([trip | {"route": PAIRS[::-1], "start": FIRST, "end": LAST}])).trips == [TRIP]


def test_routes_that_make_no_trip_are_skipped(save):
    good = json.dumps(PAIRS)
    path = save(routes("[]", "[[13.4, 52.5]]", good[:-9], "[[13.4], []]", *[good] * 2500))
    file = read_trips(path, EVERY_15_SECONDS)
    assert file.trips == [TRIP] * 2500
    assert list(map(str, file.skipped)) == [
        "line 2: no position",
        "line 3: the route has only one point",
        "line 4: the route cannot be read",
        "line 5: the position is not a pair of coordinates",
    ]


def test_names_of_lines_are_not_routes(save):
    with pytest.raises(FileError, match="No columns look like the pickup position"):
        read_trips(save(routes("EAST", "WEST", "AIRPORT")), EVERY_15_SECONDS)


@pytest.mark.parametrize("seconds", [0, -15, float("nan"), float("inf")])
def test_the_seconds_between_points_are_positive(seconds):
    with pytest.raises(FileError, match="--seconds-between-points must be a number above 0"):
        ReadOptions(seconds_between_points=seconds)


def mds_trip(unit=1000, **changes):
    return {
        "trip_id": "t1",
        "trip_duration": 30,
        "start_time": START * unit,
        "end_time": (START + 30) * unit,
        "publication_time": (START + 900) * unit,
        "standard_cost": 250,
        "route": {"type": "FeatureCollection", "features": features(unit)},
    } | changes


def page(version, *trips):
    return {"version": version, "data": {"trips": trips}, "links": {"next": None}}


MDS_2_TRIP = {
    "trip_id": "t1",
    "start_time": START * 1000,
    "end_time": (START + 30) * 1000,
    "start_location": {"lat": 52.5, "lng": 13.4, "altitude": 30},
    "end_location": {"lat": 52.51, "lng": 13.42, "altitude": 31},
    "duration": 30,
    "trip_attributes": {"dispatch_time": START * 1000, "quoted_trip_start_time": START * 1000},
}
KML = (
    "<kml><Placemark><TimeSpan><begin>2024-06-03T08:00:00Z</begin><end>2024-06-03T08:00:30Z</end></TimeSpan>"
    "<LineString><coordinates>13.4,52.5,0 13.42,52.51,0</coordinates></LineString></Placemark></kml>"
)
DOCUMENTS = {
    "MDS 0.2, in seconds": page("0.2.0", mds_trip(unit=1)),
    "MDS 1": page("1.2.0", mds_trip()),
    "MDS 2": {"version": "2.0.0", "trips": [MDS_2_TRIP]},
    "points out of order": page("0.4.1", mds_trip(route={"features": features()[::-1]})),
    "a list of pages": [page("1.0.0", mds_trip()), page("1.0.0")],
    "a page a line": "\n".join(map(json.dumps, [page("1.0.0"), page("1.0.0", mds_trip())])),
    "only the points have times": [{"route": {"type": "FeatureCollection", "features": features()}}],
    "GeoJSON": {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "geometry": LINE, "properties": {"start": START, "duration_s": 30}}],
    },
    "KML": KML,
}


@pytest.mark.parametrize("shape", DOCUMENTS)
def test_documents_of_trips(save, shape):
    path = save(DOCUMENTS[shape])
    assert read_trips(path).trips == [TRIP]
    assert read_points(path).locations == [FIRST]
