import random
import struct

import pytest

from forematch.files import FileError, ReadOptions, read_points, read_trips, require_named_columns

PLACE = {"lat": 40.5, "lon": -73.25}


@pytest.mark.parametrize(
    "header",
    [
        "LATITUDE,LONGITUDE",
        "Lat.,Long.",
        "driverLat,driverLng",
        "gpslat,gpslon",
        "Latitude (N),Longitude (E)",
        "Y_lat,X_long",
        "Breitengrad,Längengrad",
        "latitud,longitud",
        "широта,долгота",
        "위도,경도",
    ],
)
def test_names_of_degrees(save, header):
    assert read_points(save(f"x,y,long_name,{header}\n1,2,Elm,40.5,-73.25\n")).locations == [PLACE]


@pytest.mark.parametrize(
    "cells",
    [
        "+40.5;−73.25",
        "40.5°;(73.25)",
        "40,5 N;73,25 W",
        "N40°30';W73°15'",
        "40°30′00″N;73°15′00″W",
        "40:30:00;-73:15:00",
        '="40.5";\'-73.25',
        "4.05e1;\u00a0-73.25",
    ],
)
def test_spellings_of_degrees(save, cells):
    assert read_points(save(f"lat;lon\n{cells}\n")).locations == [PLACE]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("anything", "40.5, -73.25"),
        ("anything", "(40.5,-73.25)"),
        ("anything", "40,5; -73,25"),
        ("anything", "40,5, -73,25"),
        ("anything", "73.25 W, 40.5 N"),
        ("anything", "40°30'N 73°15'W"),
        ("anything", "40° 30' N 73° 15' W"),
        ("anything", "N40.5 W73.25"),
        ("anything", "POINT (-73.25 40.5)"),
        ("anything", "SRID=4326;POINT Z(-73.25 40.5 9)"),
        ("anything", "geo:40.5,-73.25"),
        ("anything", "{'type': 'Point', 'coordinates': [-73.25, 40.5]}"),
        ("Location 1", "1 Elm St\n(40.5, -73.25)"),
        ("lon_lat", "-73.25 40.5"),
        ("latlng", "[40.5, -73.25]"),
    ],
)
def test_a_position_in_one_cell(save, name, cell):
    text = f'id,size,fare,{name}\na,"3, 4","12,50","{cell}"\n'
    assert read_points(save(text)).locations == [PLACE]


@pytest.mark.parametrize(
    ("text", "location"),
    [
        ("x\n1.5", [1.5]),
        ("id,Y,X\na,2,1", [1, 2]),
        ("x,y,z\n1,2,3", [1, 2, 3]),
        ("pos_x,pos_y\n1,2", [1, 2]),
        ("Easting,Northing\n530000,180000", [530000, 180000]),
        (
            ",".join(f"x{n}" for n in range(32, 0, -1)) + "\n" + ",".join(map(str, range(32))),
            [*range(31, -1, -1)],
        ),
        ("x;y\n1.234;2.345,5", [1234, 2345.5]),
        ('x,y\n"1,234","2,345.5"', [1234, 2345.5]),
        ("x;y\n1,234;2,5", [1.234, 2.5]),
        ("x,y\n1.234,2.345", [1.234, 2.345]),
    ],
)
def test_euclidean_columns(save, text, location):
    assert read_points(save(text)).locations == [location]


def test_a_doubtful_separator_is_asked_about(save):
    path = save("x;y\n950;12\n1,234;5\n")
    with pytest.raises(FileError, match=r"line 3: '1,234'.*--decimal-mark"):
        read_points(path)
    assert read_points(path, ReadOptions(decimal_mark="comma")).locations[1] == [1.234, 5]
    assert read_points(path, ReadOptions(decimal_mark="point")).locations[1] == [1234, 5]


def test_x_and_y_that_look_like_degrees_get_a_hint(save):
    path = save("x,y\n-73.25,40.5\n")
    assert "--lat-column" in read_points(path).notes[-1]
    assert read_points(path, ReadOptions(lat="y", lon="x")).locations == [PLACE]


@pytest.mark.parametrize(
    "text",
    [
        'centre_lat,centre_lon,xy\n40.5,-73.25,"40.5000001, -73.25"',
        "home_lat,home_lon,lat,lon\n1,2,40.5,-73.25",
        "end_lat,end_lng,start_lat,start_lng\n1,2,40.5,-73.25",
        "lat,lon,wkt\n,,POINT(-73.25 40.5)",
    ],
)
def test_the_evident_position_among_several(save, text):
    assert read_points(save(text)).locations == [PLACE]


def test_zero_zero_is_kept(save):
    assert read_points(save("lat,lon\n0,0\n")).locations == [{"lat": 0, "lon": 0}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("home_lat,home_lon,work_lat,work_lon\n1,2,3,4", "'home_lon' or --lat-column 'work_lat'"),
        ("x1,y1,x2,y2\n1,2,3,4", "'x1,y1' or --coordinate-columns 'x2,y2'"),
        ("x1,x2,x4\n1,2,3", "have a gap"),
        ("lat,lon,lat\n1,2,3", "Two columns are called 'lat'"),
        ("a,b\n1,2", "--lat-column.*The columns are 'a', 'b'"),
        ("lat,lon\n-89.5,40\n-122.4,37.7\n-122.3,37.8", "line 3: Latitude -122.4 .* Swap"),
        ('spot\n"139.7, 35.6"', "--location-order lon-lat"),
        ("lat,lon\n407500000,-739900000", "not a latitude and longitude"),
        ("lat,lon\nunknown,2", "line 2: No row is usable.*'unknown'"),
        ("lat,lon\n73 W,40 N", "compass letter"),
        ("start_lat,start_lon,end_lat,end_lon\n,,1,2", "No row is usable"),
    ],
)
def test_doubt_is_an_error_that_offers_the_fix(save, text, message):
    with pytest.raises(FileError, match=message):
        read_points(save(text))


@pytest.mark.parametrize(
    ("header", "first", "second", "ids"),
    [
        ("name,ID", "Al,007", "Bo, 8 ", ["007", "8"]),
        ("zone_id,driverId", "1,a", "2,b", ["a", "b"]),
        ("id,plate", "1,a", "1,b", ["a", "b"]),
        ("id,seats", "1,4", "1,5", None),
        ("id,seats", "a,4", ",5", ["a", "line-3"]),
        ("id,seats", "a,4", "b" * 129 + ",5", None),
        ("VendorID,start_station_id", "1,4", "2,5", None),
    ],
)
def test_ids(save, header, first, second, ids):
    assert read_points(save(f"{header},x,y\n{first},1,2\n{second},3,4\n")).ids == ids


def test_repeated_ids_are_noted_or_refused_if_named(save):
    path = save("id,x\na,1\na,2\n")
    assert "'id' is not used for ids: line 3 repeats 'a' from line 2." in read_points(path).notes
    with pytest.raises(FileError, match="line 3: The id column 'id' repeats 'a' from line 2"):
        read_points(path, ReadOptions(id="id"))


def test_seats_are_read_only_when_asked_for(save):
    path = save("x,y,Seats\n1,1,6\n2,2,\n3,3,2.0\n")
    assert read_points(path, fleet=True, seated=True).seats == [6, None, 2]
    assert read_points(path, fleet=True).seats is None
    assert read_points(save([{"x": 1, "y": 1, "seats": 7}], "fleet.json"), seated=True).seats == [7]
    assert read_points(save("x,y\n1,1\n"), seated=True).seats is None


@pytest.mark.parametrize("cell", ["0", "-1", "2.5", "1.000", "leather"])
def test_bad_seats_are_named_but_fail_no_reader_that_ignores_them(save, cell):
    path = save(f"x,y,seats\n1,1,4\n2,2,{cell}\n")
    assert len(read_points(path, fleet=True).locations) == 2
    with pytest.raises(FileError, match=f"line 3: 'seats' is '{cell}'"):
        read_points(path, fleet=True, seated=True)


def test_tags(save):
    path = save("x,Tags,kind\n1,xl; pet|xl,van\n2,,\n3,\"['a', 'b']\",car\n")
    assert read_points(path).tags == [["xl", "pet"], [], ["a", "b"]]
    assert read_points(path, ReadOptions(tags="kind")).tags == [["van"], [], ["car"]]


def test_columns_by_number_or_loose_name(save):
    assert read_points(save("a,-73.25,40.5\n"), ReadOptions(lat="3", lon="2", id="1")).locations == [PLACE]
    path = save("Report 7\nCost A,Cost B\n1,2\n")
    assert read_points(path, ReadOptions(coordinates=["cost_b", "cost a"])).locations == [[2, 1]]


def test_one_set_of_options_serves_several_files(save):
    options = ReadOptions(lat="north", lon="east", id="who")
    servers = read_points(save("who,north,east\na,40.5,-73.25\n"), options)
    samples = read_points(save("lat,lon\n40.5,-73.25\n"), options)
    assert (servers.ids, servers.locations, samples.ids, samples.locations) == (["a"], [PLACE], None, [PLACE])
    require_named_columns([servers, samples])
    with pytest.raises(FileError, match="No file has a column 'east', 'north', 'who'"):
        require_named_columns([samples])


def test_a_misspelled_column_does_not_fall_back_to_another_position(save):
    path = save("start_lat,start_lon,end_lat,end_lon\n1,2,3,4\n")
    with pytest.raises(FileError, match="no column 'ned_lat'"):
        read_points(path, ReadOptions(lat="ned_lat", lon="ned_lon"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lat": "a"}, "--lat-column and --lon-column together"),
        ({"pickup_location": "a", "pickup_coordinates": ["b"]}, "only one.*--pickup-coordinate-columns"),
        ({"coordinates": ["a"] * 33}, "1 to 32"),
        ({"date_order": "us"}, "--date-order .* dmy, mdy, ymd"),
        ({"encoding": "base64"}, "--encoding 'base64' is unknown"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(FileError, match=message):
        ReadOptions(**options)


@pytest.mark.parametrize(
    "text",
    [
        'id,start,end,start_lat,start_lon,end_point\na,3/14/2024 7:00,3/14/2024 7:10,1.5,2.5,"1.5, 2.6"\n'
        * 2,
        '[{"id":"a","start_time":1,"duration":9,"start":[1,200],"from_x":1,"from_y":2,"to_x":3,"to_y":4}]',
    ],
)
def test_damage_gives_a_result_or_a_file_error(save, text):
    rng = random.Random(1)
    outcomes = set()
    for _ in range(100):
        data = bytearray(text.encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = bytes([rng.choice(b'",;\n\t []{}:.-/09eN\xff')])
        for read in (read_points, read_trips):
            try:
                outcomes.add(bool(read(save(bytes(data))).notes))
            except FileError as error:
                assert "\n" not in str(error)
                outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_points_as_postgis_exports_them(save):
    with_srid = struct.pack("<BIIdd", 1, 0x20000001, 4326, 11.5, 48.1).hex().upper()
    as_bytea = "\\x" + struct.pack("<BIdd", 1, 1, 11.6, 48.2).hex()
    file = read_points(save(f"id,geom\na,{with_srid}\nb,{as_bytea}\nc,{with_srid[:-2]}\n"))
    assert file.locations == [{"lat": 48.1, "lon": 11.5}, {"lat": 48.2, "lon": 11.6}]
    assert [each.number for each in file.skipped] == [4]
