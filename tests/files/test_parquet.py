import gzip
import json
import struct
import zipfile
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from forematch.files import FileError, Trip, limits, read_points, read_trips

PLACES = [{"lat": 48.1, "lon": -2.2}, {"lat": 48.11, "lon": -2.21}]
START = datetime(2024, 5, 20, 8, 4, tzinfo=UTC)
END = START + timedelta(minutes=15)


@pytest.fixture
def write(tmp_path):
    def write(columns, metadata=None, **options):
        pq.write_table(pa.table(columns, metadata=metadata), path := tmp_path / "input.parquet", **options)
        return path

    return write


@pytest.mark.parametrize(
    "when",
    [
        {
            "start_time": pa.array([START], pa.timestamp("ns")),
            "end_time": pa.array([END], pa.timestamp("ms")),
        },
        {"start_time": pa.array([START], pa.timestamp("us", "Asia/Kolkata")), "duration": [END - START]},
        {"date": [START.date()], "start_time": [START.time()], "end_time": [END.time()]},
        {"start_time": [int(START.timestamp())], "trip_minutes": [Decimal("15.0")]},
    ],
)
def test_typed_times(write, when):
    path = write({**when, "pickup": PLACES[:1], "dropoff": PLACES[1:]})
    assert read_trips(path).trips == [Trip(START.timestamp(), END.timestamp(), *PLACES)]


def test_typed_points(write):
    columns = {
        "id": pa.array([b"007", b"gone", b"b"]).dictionary_encode(),
        "lat": pa.array([48.1, None, 48.11], pa.float32()),
        "lon": [Decimal("-2.20"), None, Decimal("-2.21")],
        "tags": [["xl"], [], None],
    }
    file = read_points(write(columns))
    assert (file.locations, file.ids, file.tags) == (PLACES, ["007", "b"], [["xl"], []])
    assert list(map(str, file.skipped)) == ["row 2: no position"]


def test_rows_keep_their_places_across_row_groups(write):
    count = 5000
    lats = [n / 100 for n in range(count)]
    columns = {
        "id": range(count),
        "lat": lats,
        "lon": [1.5] * count,
        "wkt": [f"POINT (1.5 {n})" for n in lats],
    }
    file = read_points(write({name: list(values) for name, values in columns.items()}, row_group_size=1700))
    assert file.ids == list(map(str, range(count)))
    assert [place["lat"] for place in file.locations] == lats


def test_geoparquet(write):
    shapes = [
        struct.pack("<BIdd", 1, 1, -2.2, 48.1),
        struct.pack("<BII4d", 1, 2, 2, 0, 0, 1, 1),
        struct.pack(">BIddd", 0, 1001, -2.21, 48.11, 30),
    ]
    about = {"geo": json.dumps({"primary_column": "shape"})}
    file = read_points(write({"shape": shapes}, about))
    assert (file.locations, list(map(str, file.skipped))) == (PLACES, ["row 2: the geometry is not a point"])
    assert read_points(write({"shape": [{"x": -2.2, "y": 48.1}]}, about)).locations == PLACES[:1]


class WellKnownBinary(pa.ExtensionType):
    """Arrow writes this as Parquet's GEOMETRY, or with spherical edges as its GEOGRAPHY."""

    def __init__(self, edges="planar"):
        self.edges = edges
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps({"edges": self.edges}).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, serialized):
        return cls(**json.loads(serialized))


def native(shapes, edges="planar"):
    return pa.ExtensionArray.from_storage(WellKnownBinary(edges), pa.array(shapes, pa.binary()))


POINTS = [struct.pack("<BIdd", 1, 1, place["lon"], place["lat"]) for place in PLACES]


@pytest.mark.parametrize(("edges", "kind"), [("planar", "GEOMETRY"), ("spherical", "GEOGRAPHY")])
def test_parquets_own_geometry_types(write, edges, kind):
    path = write({"where": native([*POINTS, None], edges)}, store_schema=False)
    file = pq.ParquetFile(path)
    assert (file.schema.column(0).logical_type.type, file.metadata.metadata) == (kind, None)
    assert read_points(path).locations == PLACES


def test_trips_with_two_geometries_or_a_line(write):
    line = struct.pack(">BII6d", 0, 1002, 2, -2.2, 48.1, 30, -2.21, 48.11, 35)
    listed = {"geo": json.dumps({"primary_column": "pickup", "columns": {"pickup": {}, "dropoff": {}}})}
    for columns, metadata in [
        ({"pickup": native(POINTS[:1]), "dropoff": native(POINTS[1:])}, None),
        ({"pickup": POINTS[:1], "dropoff": POINTS[1:]}, listed),
        ({"shape": native([line])}, None),
    ]:
        path = write({"start_time": [START], "end_time": [END], **columns}, metadata)
        assert read_trips(path).trips == [Trip(START.timestamp(), END.timestamp(), *PLACES)]


def test_in_an_archive(write, save):
    path = write({"place": PLACES})
    with zipfile.ZipFile(archive := save(b"", "input.zip"), "w", zipfile.ZIP_DEFLATED) as members:
        members.write(path, "data/input.parquet")
        members.writestr("data/README.txt", "Made in May")
    for packed in (archive, save(gzip.compress(path.read_bytes()))):
        assert read_points(packed).locations == PLACES


def test_a_damaged_page_is_named(write):
    path = write({"lat": [1.5] * 50, "lon": [2.5] * 50})
    data = path.read_bytes()
    path.write_bytes(data[:4] + b"\xff" * 30 + data[34:])
    with pytest.raises(FileError, match=r"input\.parquet: The Parquet file cannot be read"):
        read_points(path)


@pytest.mark.parametrize(("limit", "message"), [("MAX_BYTES", "unpacks to more"), ("MAX_ROWS", "9,000 rows")])
def test_limits(write, monkeypatch, limit, message):
    path = write({"x": [1.5] * 10_000}, use_dictionary=False, compression="zstd")
    monkeypatch.setattr(limits, limit, 9000)
    with pytest.raises(FileError, match=message):
        read_points(path)


def test_binary_points_that_the_file_does_not_declare(write):
    points = [struct.pack("<BIdd", 1, 1, -2.2, 48.1), struct.pack(">BIdd", 0, 1, 2, 3)]
    assert read_points(write({"geometry": points})).locations == [PLACES[0], {"lat": 3, "lon": 2}]
