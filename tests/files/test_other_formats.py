"""Files in formats that are not read are told so, whatever their names."""

import bz2
import gzip
import lzma
import pickle
import random

import pytest

from forematch.files import FileError, read_points, read_trips

R_OBJECT = b"X\n\0\0\0\x03\0\x04\x03\x01\0\x03\x05\0\0\0\0\x05UTF-8\0\0\x03\x13\x40\x48\xc0\0"
R_WORKSPACE = b"RDX3\n" + R_OBJECT


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (gzip.compress(R_WORKSPACE), "an R data file"),
        (gzip.compress(R_OBJECT), "an R data file"),
        (R_OBJECT, "an R data file"),
        (b"RDA2\nA\n2\n262913\n131840\n", "an R data file"),
        (b"A\n3\n262913\n197888\n5\nUTF-8\n", "an R data file"),
        (bz2.compress(R_WORKSPACE), "a bzip2 archive, or R data packed as one"),
        (lzma.compress(R_WORKSPACE), "an xz archive, or R data packed as one"),
        (b"$FL2@(#) IBM SPSS STATISTICS", "an SPSS file"),
        (b"<stata_dta><header><release>118</release>", "a Stata file"),
        (b"\x72\x02\x01\0\x02\0\x09\0\0\0", "a Stata file"),
        (bytes(12) + b"\xc2\xea\x81\x60\xb3\x14\x11\xcf", "a SAS file"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "a SAS file"),
        (b"MATLAB 5.0 MAT-file, Platform: GLNXA64", "a MATLAB file"),
        (pickle.dumps({"lat": [1.5], "lon": [2.5]}), "a Python pickle"),
        (random.Random(1).randbytes(3000), "a binary file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_format_is_blamed_and_not_the_encoding(save, content, kind):
    for read in (read_points, read_trips):
        with pytest.raises(FileError, match=f"This is {kind}, which is not a format that Forematch reads"):
            read(save(content))


def test_text_that_starts_like_one_is_read(save):
    assert read_points(save("X\n2\n3\n")).locations == [[2], [3]]
