"""Formats that are recognised only in order to be refused by name."""

import re
from typing import IO

from forematch.files.archives import peek
from forematch.files.errors import Fault

_LONGEST_SIGNATURE = 32  # Bytes.
_SIGNATURES = {
    "a PDF": rb"%PDF",
    # A workspace has a line of its own. A single object starts with its encoding and its version.
    "an R data file": (
        rb"RD[ABX][123]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n(?:\d{6}\r?\n){2}"
    ),
    "an SPSS file": rb"\$FL[23]@\(#\)",
    "a Stata file": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    "a SAS file": rb"\0{12}\xc2\xea\x81[\x60\x63]|HEADER RECORD\*{7}LIB",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 or NetCDF file": rb"\x89HDF\r\n|CDF[\x01\x02\x05]",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80(?:[\x02\x03]|[\x04\x05]\x95)",
    "an Arrow or Feather file": rb"ARROW1\0\0|FEA1\0",
    "an Avro file": rb"Obj\x01",
    "an SQLite database or a GeoPackage": rb"SQLite format 3\0",
    "a shapefile": rb"\0\0\x27\x0a\0\0",
    "a bzip2 archive, or R data packed as one": rb"BZh[1-9]1AY&SY",
    "an xz archive, or R data packed as one": rb"\xfd7zXZ\0",
    "a Zstandard archive, or R data packed as one": rb"\x28\xb5\x2f\xfd",
    "a 7-Zip or RAR archive": rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07",
}
_BINARY_FEED = re.compile(rb"\n.\n\x03[12]\.0", re.S)  # A protocol buffer whose header starts with a version.
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
_CONTROL_SHARE = 0.01  # Of the bytes of binary data, at least. Random bytes have eight times as many.


def refuse_known_formats(data: IO[bytes]) -> None:
    head = peek(data, _LONGEST_SIGNATURE)
    if _BINARY_FEED.match(head):
        raise Fault("This is a GTFS-realtime feed in its binary form. Fetch it, or convert it, as JSON.")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head):
            raise _not_read(kind)


def refuse_binary(head: bytes) -> None:
    """Refuse data that no code page could turn into text. UTF-16 and UTF-32 have to be ruled out first."""
    if b"\0" in head and len(_CONTROL_BYTE.findall(head)) > _CONTROL_SHARE * len(head):
        raise _not_read("a binary file")


def _not_read(kind: str) -> Fault:
    return Fault(f"This is {kind}, which is not a format that Forematch reads. Save the data as CSV.")
