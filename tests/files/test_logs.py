"""GPS logs, read as a fleet."""

import itertools

import pytest

from forematch.files import FileError, ReadOptions, read_points

FIXES = [("7", 0, 48.1), ("8", 1, 48.2), ("7", 3, 48.3), ("8", 2, 48.4), ("7", 2, 48.5)]  # Id, minute, lat.
LAST = {"7": 48.3, "8": 48.4}


def latitudes(file):
    return {name: place["lat"] for name, place in zip(file.ids, file.locations, strict=True)}


def log(header="plate,time", row="{id},2024-06-03 08:0{minute}:00", fixes=FIXES):
    lines = [
        row.format(id=name, minute=minute, number=number) + f",{lat},11.5"
        for number, (name, minute, lat) in enumerate(fixes)
    ]
    return "\n".join([f"{header},lat,lon", *lines, ""])


def test_a_log_in_any_order_gives_each_vehicles_last_fix(save):
    for fixes in itertools.islice(itertools.permutations(FIXES), 0, None, 7):
        file = read_points(save(log(fixes=fixes)), fleet=True)
        assert (latitudes(file), file.skipped) == (LAST, [])
    assert any("GPS log" in note and "2 of 5 rows" in note for note in file.notes)


def test_samples_and_requests_keep_every_row(save):
    for timed in (False, True):
        assert len(read_points(save(log()), timed=timed).locations) == 5


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,timestamp", "{id},17174016{minute}0000"),
        ("taxi,t", "{id},{minute}"),
        ("vid,t", "{id},{minute}"),
        ("moto_id,t", "{id},{minute}"),
        ("id,vehicle,t", "{number},{id},{minute}"),
        ("name,Zeit", "{id},8:0{minute}"),
        ("id,deviceId,last_seen", "{number},{id},2024-06-03T08:0{minute}:00Z"),
        ("IMEI,Date,Time", "{id},1{minute}.06.2024,08:00"),
        ("driver_id,vehicle_id,time", "{minute},{id},{minute}"),
        ("car_no,server_time,gps_time", "{id},2024-06-03 09:0{number},2024-06-03 08:0{minute}"),
    ],
)
def test_names_of_vehicles_and_times(save, header, row):
    assert latitudes(read_points(save(log(header, row)), fleet=True)) == LAST


def test_columns_may_be_named_by_number(save):
    path = save(log().partition("\n")[2])
    assert latitudes(read_points(path, ReadOptions(id="1", lat="3", lon="4"), fleet=True)) == LAST


def test_mds_telemetry(save):
    rows = [
        {"telemetry_id": lat, "device_id": name, "timestamp": minute, "location": {"lat": lat, "lng": 11.5}}
        for name, minute, lat in FIXES
    ]
    assert latitudes(read_points(save({"version": "2.0.0", "telemetry": rows}), fleet=True)) == LAST


def test_gpx_tracks(save):
    def track(vehicle, heading):
        points = (
            f'<trkpt lat="{lat}" lon="11.5"><time>2024-06-03T08:0{minute}:00Z</time></trkpt>'
            for name, minute, lat in FIXES
            if name == vehicle
        )
        return f"<trk>{heading}<trkseg>{''.join(points)}</trkseg></trk>"

    path = save(f"<gpx>{track('7', '<name>Ana</name>')}{track('8', '')}</gpx>")
    assert latitudes(read_points(path, fleet=True)) == {"Ana": 48.3, "track-2": 48.4}


def test_a_bad_last_row_gives_way_to_the_last_good_fix(save):
    rest = ["7,2024-06-03 09:00:00,,", "7,2024-06-03 09:01:00,0,0", "8,never,1,1", ",2024-06-03 09:00:00,2,2"]
    file = read_points(save(log() + "\n".join(rest)), fleet=True)
    assert latitudes(file) == LAST
    assert list(map(str, file.skipped)) == ["line 7: no position", "line 10: no vehicle id"]


def test_equal_times_follow_the_direction_of_the_file(save):
    fixes = [("7", 0, 48.1), ("7", 1, 48.2), ("7", 1, 48.3)]
    for listed in (fixes, fixes[::-1]):
        assert latitudes(read_points(save(log(fixes=listed)), fleet=True)) == {"7": 48.3}


def test_times_of_day_may_pass_midnight(save):
    rows = ["a,23:58,1", "b,23:59,2", "a,00:01,3"]
    for listed in (rows, rows[::-1]):
        file = read_points(save("\n".join(["plate,time,x", *listed])), fleet=True)
        assert sorted(file.locations) == [[2], [3]]
    assert read_points(save("plate,time,x\na,21:00,1\na,07:00,2\n"), fleet=True).locations == [[1]]


def test_the_last_fix_gives_the_tags_and_the_state(save):
    path = save("plate,time,tags,is_disabled,x\na,1,old,1,1\na,2,new,0,2\nb,1,,0,3\nb,2,,1,4\n")
    file = read_points(path, fleet=True)
    assert (file.ids, file.tags, file.locations) == (["a"], [["new"]], [[2]])


def test_dates_that_could_reorder_a_log_are_asked_about(save):
    path = save("plate,time,x\na,01/02/2024 8:00,1\na,02/01/2024 8:00,2\n")
    with pytest.raises(FileError, match="--date-order"):
        read_points(path, fleet=True)
    assert read_points(path, ReadOptions(date_order="dmy"), fleet=True).locations == [[1]]


AT = "2024-06-03 08:0{minute}"
OTHER_LISTS = {
    "no times": log("plate,seats", "{id},{minute}"),
    "makes": log("id,vehicle,updated", "{number},Prius," + AT),
    "models": log("id,vehicle,updated", "d{number},XC{id}0," + AT),
    "kinds": log("vehicle,updated", "van," + AT),
    "yes or no": log("id,van,updated", "{number},1," + AT),
    "unknown plates": log("id,plate,updated", "{number},n/a," + AT),
    "a mistyped plate": log("id,plate,updated", "{number},P{number}," + AT).replace("P4", "P3"),
    "shared drivers": log("plate,driver_id,updated", "{number},{id}," + AT),
    "zones": log("zone_id,updated", "{id}," + AT),
    "one moment": log("plate,updated", "{id},2024-06-03 08:00"),
    "trips": log("taxi_id,time,d_lat,d_lon", "{id},{minute},1,2").replace(",lat,lon", ",o_lat,o_lon"),
}


@pytest.mark.parametrize("kind", OTHER_LISTS)
def test_other_lists_keep_every_server(save, kind):
    assert len(read_points(save(OTHER_LISTS[kind]), fleet=True).locations) == 5


@pytest.mark.parametrize("kind", ["no times", "one moment"])
def test_a_vehicle_that_becomes_several_servers_gets_a_warning(save, kind):
    notes = read_points(save(OTHER_LISTS[kind]), fleet=True).notes
    assert any(note.startswith("Warning: 'plate' repeats") for note in notes)
