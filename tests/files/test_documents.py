import json

import pytest

from forematch.files import FileError, ReadOptions, read_points

PLACES = [{"lat": 48.5, "lon": -2.25}, {"lat": 48.75, "lon": 2.5}]
SERVERS = [{"id": "a", "location": PLACES[0], "tags": ["xl"]}, {"id": 7, "location": PLACES[1]}]
FLAT = [{"id": "a", "Latitude": "48.5", "lng": -2.25}, {"id": 7, "Latitude": 48.75, "lng": 2.5}]


def feature(coordinates, kind="Point", **rest):
    geometry = coordinates and {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": None, **rest}


FEATURES = [feature([-2.25, 48.5, 30], id="a"), feature([[2.5, 48.75]], "MultiPoint", properties={"id": 7})]


@pytest.mark.parametrize(
    "document",
    [
        SERVERS,
        FLAT,
        {"servers": SERVERS, "samples": [PLACES[0]]},
        {"items": SERVERS, "next_cursor": None},
        {"response": {"count": 2, "drivers": FLAT}},
        {"a": PLACES[0], "7": PLACES[1]},
        {"id": ["a", 7], "lat": [48.5, 48.75], "lon": [-2.25, 2.5]},
        {"type": "FeatureCollection", "bbox": [0, 0, 1, 1], "features": FEATURES},
        "\n\n".join(map(json.dumps, SERVERS)),
        "".join(f"\x1e{json.dumps(each)}\r\n" for each in FEATURES),
    ],
)
def test_shapes(save, document):
    points = read_points(save(document, "input.json"))
    assert (points.locations, points.ids, points.skipped) == (PLACES, ["a", "7"], [])


def test_tags_stay_with_their_points(save):
    assert read_points(save([{"id": "z", "tags": ["lost"]}, *SERVERS])).tags == [["xl"], []]


@pytest.mark.parametrize(
    "locations", [PLACES, [[1.5], [0]], [[48.5, 2], [3, 4]], [list(range(32))], [[0, 0]]]
)
def test_locations_in_the_forms_of_the_api(save, locations):
    assert read_points(save(locations)).locations == locations
    servers = [{"id": n, "location": location} for n, location in enumerate(locations)]
    assert read_points(save({"servers": servers})).locations == locations
    assert read_points(save("\n".join(map(json.dumps, locations)), "input.jsonl")).locations == locations


def test_geojson_prefers_its_geometry_and_reports_the_rest(save):
    features = [
        feature(None),
        feature([-2.25, 48.5], properties={"lat": 1, "lon": 2}),
        feature([[0, 0], [1, 1]], "LineString"),
        feature([True, 1]),
    ]
    points = read_points(save({"type": "FeatureCollection", "features": features}))
    assert points.locations == PLACES[:1]
    assert list(map(str, points.skipped)) == [
        "item 1: no position",
        "item 3: the geometry is not a point",
        "item 4: a coordinate is not a number",
    ]


@pytest.mark.parametrize(
    ("key", "id_key", "yes", "no"), [("bikes", "bike_id", 1, 0), ("vehicles", "vehicle_id", True, False)]
)
def test_gbfs_leaves_out_vehicles_that_cannot_be_sent(save, key, id_key, yes, no):
    states = [(no, no, PLACES[0]), (yes, no, PLACES[0]), (no, yes, PLACES[0]), (no, no, {})]
    vehicles = [
        {"station_id": f"s{n}", id_key: f"v{n}", "is_reserved": reserved, "is_disabled": disabled, **place}
        for n, (reserved, disabled, place) in enumerate(states)
    ]
    points = read_points(save({"ttl": 0, "data": {key: vehicles}}))
    assert points.ids == ["v0"]
    assert [row.reason for row in points.skipped] == ["reserved", "disabled", "no position"]
    assert read_points(save({"ttl": 0, "data": {key: vehicles[1:3]}})).locations == []


def test_lists_outside_the_api_need_an_order(save):
    path = save([{"coordinates": [-2.25, 48.5]}])
    with pytest.raises(FileError, match=r"item 1: .*--location-order"):
        read_points(path)
    assert read_points(path, ReadOptions(location_order="lon-lat")).locations == PLACES[:1]
    assert read_points(path, ReadOptions(location_order="x-y")).locations == [[-2.25, 48.5]]
    assert read_points(save([{"latlng": [48.5, -2.25]}])).locations == PLACES[:1]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ('{"lat": 1, "lon": 2}\n{"lat": 1, "lon": }\n', "line 2: The JSON is not valid"),
        ("[" * 100_000, "nested too deeply"),
        ({"data": {"en": {"feeds": [{"name": "x"}]}}}, "only lists feeds"),
        ({"day": PLACES, "night": PLACES}, "several lists: 'day', 'night'"),
        ([PLACES[0], [1, 2]], "item 2: This location is a list"),
        ([list(range(33))], "33 coordinates"),
        ([feature([352000.5, 6789000.5])], "not a latitude and longitude"),
        ([feature([[0, 0], [1, 1]], "LineString")], "not a point"),
    ],
    ids=range(8),
)
def test_faults(save, document, message):
    with pytest.raises(FileError, match=message):
        read_points(save(document))


@pytest.mark.parametrize(
    ("descriptors", "ids"),
    [
        ([{"id": "tram-4", "label": "4"}, {"id": "tram-9", "label": "9"}], ["tram-4", "tram-9"]),
        ([{"id": "tram-4"}, {}], ["tram-4", "item-2"]),
        ([{"label": "4", "licensePlate": "A"}, {"label": "9", "licensePlate": "B"}], ["4", "9"]),
        ([{"label": "Zoo", "license_plate": "A"}, {"label": "Zoo", "license_plate": "B"}], ["A", "B"]),
        ([{}, {}], ["0", "1"]),
    ],
)
def test_gtfs_realtime_ids_are_the_vehicles(save, descriptors, ids):
    entities = [
        {
            "id": str(n),
            "vehicle": {
                "trip": {"trip_id": f"t{n}"},
                "position": {"latitude": place["lat"], "longitude": place["lon"]},
                "vehicle": descriptor,
            },
        }
        for n, (place, descriptor) in enumerate(zip(PLACES, descriptors, strict=True))
    ]
    entities.append({"id": "2", "trip_update": {"vehicle": {"id": "elsewhere"}}})
    points = read_points(save({"header": {"gtfs_realtime_version": "2.0"}, "entity": entities}))
    assert (points.locations, points.ids, len(points.skipped)) == (PLACES, ids, 1)


def test_a_binary_gtfs_realtime_feed_is_named(save):
    with pytest.raises(FileError, match="GTFS-realtime feed in its binary form"):
        read_points(save(b"\n\x07\n\x032.0\x10\x00"))


@pytest.mark.parametrize("key", ["is_deleted", "isDeleted", "IsDeleted"])
def test_gtfs_realtime_leaves_out_deleted_entities(save, key):
    def entity(name, place, **rest):
        position = {"latitude": place["lat"], "longitude": place["lon"]}
        return {"id": name, "vehicle": {"position": position}, **rest}

    entities = [
        entity("a", PLACES[0], **{key: False}),
        entity("b", PLACES[0], **{key: True}),
        entity("c", PLACES[1]),
        {"id": "d", key: True},
    ]
    points = read_points(save({"header": {"incrementality": "DIFFERENTIAL"}, "entity": entities}))
    assert (points.ids, points.locations) == (["a", "c"], PLACES)
    assert list(map(str, points.skipped)) == ["item 2: deleted", "item 4: deleted"]
