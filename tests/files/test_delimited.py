import pytest

from forematch.files import FileError, read_points

PLACES = [{"lat": 48.5, "lon": -2.25}, {"lat": 48.75, "lon": 2.5}]


@pytest.mark.parametrize(
    "text",
    [
        "id\tlat\tlon\r\na\t48.5\t-2.25\r\nb\t48.75\t2.5",
        "id;lat;lon\ra;48,5;-2,25\rb;48,75;2,5\r",
        "id|lat|lon\na|48.5|-2.25\nb|48.75|2.5\n",
        "id   lat    lon\na    48.5   -2.25\nb    48.75  2.5\n",
        'id,lat,lon\na,"48,5","-2,25"\nb,"48,75","2,5"\n',
        "sep=;\nid;lat;lon\na;48.5;-2.25\nb;48.75;2.5\n",
        "# id, lat, lon\na, 48.5, -2.25\nb, 48.75, 2.5\n",
        "[id],[lat],[lon]\na,48.5,-2.25\nb,48.75,2.5\n",
        "Fleet,,\nExported,2024,\n,,\nid,lat,lon\n\na,48.5,-2.25\n,,\nb,48.75,2.5\n\n",
        "Latitude, longitude of the fleet\nid,lat,lon\na,48.5,-2.25\nb,48.75,2.5\n",
        "Latitude, longitude of the fleet\nid;lat;lon\na;48,5;-2,25\nb;48,75;2,5\n",
        'id,note,lat,lon\na,"two\nlines, ""quoted""",48.5,-2.25\nb,"Big" Joe,48.75,2.5\n',
        "id,lat,lon,note\na,48.5,-2.25,,,\nb,48.75,2.5\n",
        ",id,lat,lon,\n0,a,48.5,-2.25,\n1,b,48.75,2.5,\n",
        'Drivers, March\nid,where\na,"48.5, -2.25"\nb,"48.75, 2.5"\n',
        "id;where\na;48,5 -2,25\nb;48,75 2,5\n",
        "id\twhere\na\t48.5,-2.25\nb\t48.75,2.5\n",
        'id,lat,lon,shape\na,48.5,-2.25,"' + "w" * 200_000 + '"\nb,48.75,2.5,\n',
    ],
    ids=lambda text: text[:30],
)
def test_layout_does_not_change_the_points(save, text):
    points = read_points(save(text))
    assert (points.locations, points.ids, points.skipped) == (PLACES, ["a", "b"], [])


@pytest.mark.parametrize("text", ["spot\n48.5, -2.25\n48.75, 2.5\n", '"48.5, -2.25"\n"48.75, 2.5"\n'])
def test_a_single_column_of_pairs(save, text):
    assert read_points(save(text)).locations == PLACES


def test_every_row_left_out_is_reported_with_its_line(save):
    text = (
        'Title\nid,note,lat,lon\na,"two\nlines",48.5,-2.25\n\nc,,,\nd,one, two,1,2\nid,note,lat,lon\n'
        "e,,north,2\nf,,91,200\nb,,48.75,2.5\ng,,NaN,2\nTotal,,1,2\n"
    )
    points = read_points(save(text))
    assert (points.locations, points.ids) == (PLACES, ["a", "b"])
    assert list(map(str, points.skipped)) == [
        "line 6: no position",
        "line 7: more cells than the header",
        "line 8: repeats the header",
        "line 9: a coordinate is not a number",
        "line 10: latitude or longitude out of range",
        "line 12: no position",
        "line 13: a summary row",
    ]
    assert "Skipped 2 of 9 rows: no position (lines 6, 12)." in points.notes


def test_a_cut_off_last_row_is_not_a_point(save):
    points = read_points(save("lat,lon,seats\n48.5,-2.25,4\n48.75,2.5,4\n48.1,2"))
    assert points.locations == PLACES
    assert list(map(str, points.skipped)) == ["line 4: cut off at the end of the file"]


@pytest.mark.parametrize("text", ["lat,lon", "id;x;y\r\n\r\n", "Title\nlat,lon\n", "where\n", "[]"])
def test_a_header_alone_is_no_points(save, text):
    points = read_points(save(text))
    assert (points.locations, points.tags, points.skipped) == ([], [], [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,lat,lon\na,1,2\n"b,1,2\nc,1,2\n', "line 3: A quoted cell is never closed"),
        ('id,lat,lon\n"a,1,2\nb,1,2\n"c",1,2\n', "line 2: A quoted cell is never closed"),
        ("lat,lon\n48,5,2,25\n48,75,2,5\n", "line 2: This row has 4 cells but the header has 2"),
        ("48.5,2.25\n48.75,2.5\n", "line 1: There is no header"),
        ("48.5 2.25\n48.75 2.5\n", "line 1: There is no header"),
        ("48.5,2.25", "line 1: There is no header"),
        ("a;48,5;2,25\nb;48,75;2,5\n", "line 1: There is no header"),
    ],
)
def test_broken_tables_name_the_line(save, text, message):
    with pytest.raises(FileError, match=message):
        read_points(save(text))
