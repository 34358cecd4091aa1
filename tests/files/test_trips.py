from datetime import UTC, datetime

import pytest

from forematch.files import FileError, ReadOptions, Trip, read_points, read_trips

START = datetime(2016, 3, 14, 19, 5, tzinfo=UTC).timestamp()
TRIP = Trip(START, START + 600, {"lat": 40.75, "lon": -73.99}, {"lat": 40.76, "lon": -73.97})
ISO = "2016-03-14 19:05:00,2016-03-14 19:15:00"
A, B, A_LON_FIRST, B_LON_FIRST = "40.75,-73.99", "40.76,-73.97", "-73.99,40.75", "-73.97,40.76"
CHICAGO = (
    "Trip ID,Trip Start Timestamp,Trip End Timestamp,Trip Seconds,Percent Time Chicago,Pickup Census Tract,"
    "Pickup Centroid Latitude,Pickup Centroid Longitude,Pickup Centroid Location,"
    "Dropoff Centroid Latitude,Dropoff Centroid Longitude,Dropoff Centroid  Location"
)
CHICAGO_PLACES = f"1,17031,{A},POINT (-73.99 40.75),{B},POINT (-73.97 40.76)"

EXPORTS = {
    "yellow 2009": (
        "vendor_name,Trip_Pickup_DateTime,Trip_Dropoff_DateTime,Trip_Distance,Start_Lon,Start_Lat,"
        f"store_and_forward,End_Lon,End_Lat\n\nVTS,{ISO},1.2,{A_LON_FIRST},,{B_LON_FIRST}"
    ),
    "yellow 2015": (
        "VendorID,tpep_pickup_datetime,tpep_dropoff_datetime,pickup_longitude,pickup_latitude,RatecodeID,"
        f"dropoff_longitude,dropoff_latitude\n2,{ISO},{A_LON_FIRST},1,{B_LON_FIRST}"
    ),
    "green": (
        "VendorID,lpep_pickup_datetime,Lpep_dropoff_datetime,Pickup_longitude,Pickup_latitude,"
        f"Dropoff_longitude,Dropoff_latitude,Trip_type \r\n\r\n2,{ISO},{A_LON_FIRST},{B_LON_FIRST},1,,"
    ),
    "trip_data 2013": (
        "medallion, hack_license, pickup_datetime, dropoff_datetime, trip_time_in_secs, pickup_longitude, "
        f"pickup_latitude, dropoff_longitude, dropoff_latitude\nAB,CD,{ISO},599,{A_LON_FIRST},{B_LON_FIRST}"
    ),
    "Chicago": f"{CHICAGO}\nf00,03/14/2016 07:05:00 PM,03/14/2016 07:15:00 PM,600,{CHICAGO_PLACES}",
    "Citi Bike old": (
        "tripduration,starttime,stoptime,start station id,start station latitude,start station longitude,"
        "end station id,end station latitude,end station longitude,bikeid,usertype\n"
        f"600,3/14/2016 19:05,3/14/2016 19:15,5,{A},6,{B},77,Customer"
    ),
    "Citi Bike and Divvy new": (
        "ride_id,rideable_type,started_at,ended_at,start_station_name,start_lat,start_lng,end_lat,end_lng\n"
        f"F0,classic_bike,{ISO},Elm,{A},{B}"
    ),
    "duration": f"pickup_time,trip_duration,from_lat,from_lon,to_lat,to_lon\n{ISO[:19]},600,{A},{B}",
    "minutes": f"timestamp,Duration (min),lat,lon,dest_lat,dest_lon\n{ISO[:19]},10,{A},{B}",
    "clock duration": f'start_time,duration,origin,destination\n{ISO[:19]},0:10:00,"{A}","{B}"',
    "date apart": f'Date,Start time,End time,Pick-up,Drop-off\n14.03.2016,19:05,19:15,"{A}","{B}"',
    "date as a number": f'Date,Start time,End time,Pick-up,Drop-off\n42443,19:05,19:15,"{A}","{B}"',
    "venue and user": (
        f"TIMESTAMP,USER_LAT,USER_LONG,VENUE_LAT,VENUE_LONG,DELIVERY_MINUTES\n{ISO[:19]},{B},{A},10"
    ),
    "restaurant": (
        "Restaurant_latitude,Restaurant_longitude,Delivery_person_lat,Delivery_person_lon,"
        "Delivery_location_latitude,Delivery_location_longitude,Order_Date,Time_Ordered,Time_Order_picked,"
        f"Time_taken(min)\n{A},1,2,{B},14-03-2016,18:50,19:05,10"
    ),
    "store": f"created_at,delivered_at,Store_Lat,Store_Lon,Drop_Lat,Drop_Lon\n{ISO},{A},{B}",
    "customer": f'created_at,delivered_at,customer_location,pickup_location\n{ISO},"{B}","{A}"',
    "a ride's customer": (
        f"start,end,customer_lat,customer_lon,from_lat,from_lon,to_lat,to_lon\n{ISO},1,2,{A},{B}"
    ),
    "bare ends": f"Departure,Return,start_lat,start_lon,end_lat,end_lon\n{ISO},{A},{B}",
}


def timed(*rows, columns="pickup_time;dropoff_time"):
    places = f"{A},{B}".replace(",", ";")
    return f"{columns};start_lat;start_lon;end_lat;end_lon\n" + "".join(f"{row};{places}\n" for row in rows)


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_give_trips_and_as_points_their_pickups(save, name):
    path = save(EXPORTS[name] + "\n")
    assert read_trips(path).trips == [TRIP]
    assert read_points(path).locations == [TRIP.pickup]


def test_json_and_euclidean_trips(save):
    record = {"pickup_time": 0, "dropoff_time": 9.5, "pickup": TRIP.pickup, "dropoff": TRIP.dropoff}
    assert read_trips(save([record])).trips == [Trip(0, 9.5, TRIP.pickup, TRIP.dropoff)]
    assert read_trips(
        save([{**record, "pickup": [0, 0], "dropoff": [3, 4]}]),
        ReadOptions(location_order="x-y"),
    ).trips == [Trip(0, 9.5, [0, 0], [3, 4])]
    path = save("start,end,start_x,start_y,end_x,end_y\n0,9,0,0,3,4\n")
    assert read_trips(path).trips == [Trip(0, 9, [0, 0], [3, 4])]


@pytest.mark.parametrize(
    "pattern",
    [
        "2016-03-14T19:{}:00.000Z",
        "2016-03-14T14:{}:00-05:00",
        "2016-03-14 19:{}:00 UTC",
        "2016/3/14 19:{}",
        "14/03/2016 19:{}",
        "14.03.16 19.{}",
        "3/14/16 7:{} p.m.",
        "14-Mar-2016 19:{}:00",
        "2016 Mar 14 07:{}:00 PM",
        "Monday, March 14, 2016 at 7:{} PM",
        "Mon Mar 14 19:{}:00 2016",
        "Mon, 14 Mar 2016 20:{}:00 +0100",
        "14. März 2016 19:{}",
        "14 mars 2016 19h{}",
        "2016年3月14日 19:{}",
        "2016031419{}00",
    ],
)
def test_spellings_of_times(save, pattern):
    assert read_trips(save(timed(f"{pattern.format('05')};{pattern.format('15')}"))).trips == [TRIP]


@pytest.mark.parametrize(
    "row",
    [
        f"{START:.0f};{START + 600:.0f}",
        f"{START:.0f}000;{START + 600:.0f}000",
        "42443,79513889;42443,80208333",
    ],
)
def test_times_as_numbers(save, row):
    assert read_trips(save(timed(row))).trips == [TRIP]


def test_times_of_day_run_past_midnight(save):
    (trip,) = read_trips(save(timed("23:55;00:05"))).trips
    assert (trip.pickup_time, trip.dropoff_time) == (86_100, 86_700)


def pickup_days(path, **options):
    trips = read_trips(path, ReadOptions(**options)).trips
    return [datetime.fromtimestamp(trip.pickup_time, UTC).strftime("%m-%d") for trip in trips]


def test_date_order_comes_from_the_whole_file_or_is_asked(save):
    rows = ["01/02/2024 7:00;01/02/2024 7:10", "02/02/2024 7:00;02/02/2024 7:10"]
    with pytest.raises(FileError, match=r"line 2: '01/02/2024'.*--date-order"):
        read_trips(save(timed(*rows)))
    assert pickup_days(save(timed(*rows)), date_order="mdy") == ["01-02", "02-02"]
    assert pickup_days(save(timed(*rows, "13/02/2024 7:00;13/02/2024 7:10"))) == ["02-01", "02-02", "02-13"]
    assert pickup_days(save(timed("01/02/2024 23:55;02/02/2024 0:05"))) == ["02-01"]
    assert any("--date-order" in note for note in read_trips(save(timed(rows[0]))).notes)


def test_rounded_times_yield_to_an_exact_duration(save):
    rows = [
        f"a,03/01/2016 07:00:00 PM,03/01/2016 07:00:00 PM,310,{CHICAGO_PLACES}",
        f"b,03/02/2016 07:15:00 PM,03/02/2016 07:30:00 PM,,{CHICAGO_PLACES}",
        f'c,03/02/2016 07:15:00 PM,03/02/2016 07:30:00 PM,"1,020",{CHICAGO_PLACES}',
    ]
    path = save("\n".join([CHICAGO, *rows, ""]))
    assert [trip.dropoff_time - trip.pickup_time for trip in read_trips(path).trips] == [310, 900, 1020]
    assert pickup_days(path) == ["03-01", "03-02", "03-02"]


def test_a_duration_in_minutes_is_not_taken_for_seconds(save):
    path = save(timed(f"{ISO[:19]};10", columns="start_time;duration"))
    with pytest.raises(FileError, match="--duration-unit"):
        read_trips(path)
    assert read_trips(path, ReadOptions(duration_unit="min")).trips == [TRIP]


def test_trips_are_sorted_stably_and_the_unusable_reported(save):
    rows = ["9,20,1,1,1,1", "5,30,2,2,2,2", "5,10,3,3,3,3", "5,9,0,0,1,1", "5,9,1,1,0,0", "5,4,1,1,1,1"]
    rows += [",9,1,1,1,1", "soon,9,1,1,1,1", "5,9,1,1,,"]
    result = read_trips(save("start,end,start_lat,start_lon,end_lat,end_lon\n" + "\n".join(rows)))
    assert [trip.pickup["lat"] for trip in result.trips] == [2, 3, 1]
    assert list(map(str, result.skipped)) == [
        "line 5: no position, only (0, 0)",
        "line 6: no position, only (0, 0)",
        "line 7: ends before it starts",
        "line 8: no time",
        "line 9: a time cannot be read",
        "line 10: no position",
    ]


def test_named_columns(save):
    path = save(f'a,b,c,d,e\n{ISO},{A},"{B}"\n')
    options = {"pickup_time": "a", "dropoff_time": "b", "pickup_lat": "c", "pickup_lon": "d"}
    assert read_trips(path, ReadOptions(**options, dropoff_location="e")).trips == [TRIP]
    with pytest.raises(FileError, match=r"no column 'f'\. Give --dropoff-location-column"):
        read_trips(path, ReadOptions(**options, dropoff_location="f"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"tpep_pickup_datetime,tpep_dropoff_datetime,PULocationID,DOLocationID\n{ISO},4,7", "ids .'PULoc"),
        (f"starttime,stoptime,from_station_id,to_station_id\n{ISO},4,7", "station ids"),
        (f"Date/Time,Lat,Lon\n{ISO[:19]},{A}", "drop-off position"),
        (f"start,end,customer_lat,customer_lon,to_lat,to_lon\n{ISO},{A},{B}", "pickup position"),
        (timed(ISO[:19], columns="pickup_time"), "--dropoff-time-column or --duration-column"),
        (timed("1;2;3", columns="pickup_time;start_time;end_time"), "'pickup_time', 'start_time'"),
        (timed("2016-03-14;2016-03-14"), "line 2: '2016-03-14' .* not a date with a time"),
        (timed("13/1/24 7:00;13/1/24 8:00", "1/13/24 7:00;1/13/24 8:00"), "line 2: .*all dates alike"),
        (timed("2016-03-14 07:00+01:00;2016-03-14 08:00"), "line 2: This time has no UTC offset"),
        (timed("2016-02-30 07:00;2016-02-30 08:00"), "line 2: No row is usable.*2016-02-30"),
    ],
)
def test_faults(save, text, message):
    with pytest.raises(FileError, match=message):
        read_trips(save(text))


@pytest.mark.parametrize(
    ("origin", "destination"),
    [
        ("o_", "d_"),
        ("O", "D"),
        ("Org_", "Des_"),
        ("ori", "dst"),
        ("src_hub_", "dst_hub_"),
        ("source ", "target "),
        ("dep_", "arr_"),
        ("s", "e"),
        ("p", "d"),
        ("origin_", "des_"),
        ("src_", "dest_"),
        ("", "dst_"),
    ],
)
def test_abbreviated_ends(save, origin, destination):
    header = ",".join(
        end + field for end in (destination, origin) for field in ("Lat", "Lon", "Date", "Time")
    )
    path = save(f"{header}\n{B},2016-03-14,19:15,{A},2016-03-14,19:05\n")
    assert read_trips(path).trips == [TRIP]
    assert read_points(path).locations == [TRIP.pickup]


def test_abbreviated_ends_with_pairs_beside_names_of_places(save):
    header = "start,end,Origin_Location,Destination_Location,Curr_lat,Curr_lon,Org_lat_lon,Des_lat_lon"
    assert read_trips(save(f'{header}\n{ISO},Mill,Quay,1,2,"{A}","{B}"\n')).trips == [TRIP]


def test_an_abbreviation_needs_its_counterpart_and_yields_to_a_word(save):
    header = "timestamp,wait_time_s,end_time,org_lat,org_lon,from_lat,from_lon,to_lat,to_lon"
    assert read_trips(save(f"{header}\n{ISO.replace(',', ',40,')},1,2,{A},{B}\n")).trips == [TRIP]
    with pytest.raises(FileError, match="Several columns could be the position"):
        read_points(save("org_lat,org_lon,home_lat,home_lon\n1,2,3,4\n"))
