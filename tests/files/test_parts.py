"""The steps that the readers are made of can be called one by one, on whole files and texts."""

import gzip

from forematch.files import ReadOptions, times
from forematch.files.delimited import read_delimited
from forematch.files.documents import read_document
from forematch.files.formats import read_table
from forematch.files.positions import read_locations
from forematch.files.sources import candidates
from forematch.files.text import read_text

TEXT = "lat,lon,at\n1,2,03/04/2016 10:00\nnorth,3,13/04/2016 10:00\n"


def test_a_file_is_read_step_by_step(save):
    path = save(gzip.compress(TEXT.encode(), mtime=0))
    assert read_text(path, None) == (TEXT, [])
    table = read_table(path, ReadOptions())
    locations = read_locations(table, candidates(table)[0], ReadOptions(), "Points")
    assert [locations[row] for row in table.kept()] == [{"lat": 1, "lon": 2}]
    stamps = dict(enumerate(map(times.stamp, table.columns["at"])))
    assert times.date_order(table, [stamps], None, american=True) == "dmy"
    assert times.stamp("2016-04-03T10:00:00+02:00").offset == 7200


def test_a_text_may_come_whole():
    assert list(read_delimited(text=TEXT, named=[]).columns["lon"]) == ["2", "3"]
    assert list(read_document(text='[{"x": 1, "y": 2}]', one_a_line=False).columns) == ["x", "y"]


def test_a_stamp_takes_its_zone_by_position_or_by_either_name():
    stamps = [
        times.Stamp("2016-04-03", 60, 0),
        times.Stamp("2016-04-03", 60, offset=0),
        times.Stamp("2016-04-03", 60, zone=0),
    ]
    assert [(tuple(each), each.offset, each.zone) for each in stamps] == [(("2016-04-03", 60, 0), 0, 0)] * 3
    assert times.Stamp("2016-04-03", 60, zone="CET").offset is None
