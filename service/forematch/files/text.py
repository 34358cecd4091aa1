"""From a file's bytes to its text: compression, byte-order marks and code pages."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

from charset_normalizer import from_bytes

from forematch.files import names
from forematch.files.errors import Fault, listing, quote

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {b"PAR1": "a Parquet file", b"\xd0\xcf\x11\xe0": "an Excel workbook", b"%PDF": "a PDF"}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".geojson")


def read_text(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    """The file's text, and a note if its encoding had to be guessed."""
    try:
        data = _unpack(path.read_bytes())
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise Fault(
            f"The archive cannot be unpacked ({error}). Unpack it yourself or fetch it again."
        ) from None
    except OSError as error:
        raise Fault(f"{error.strerror}. Give the path of a readable file.") from None
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise Fault(f"This is {kind}. Save it as CSV.")
    text, notes = _decode(data, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS programs end a file with Ctrl-Z.
    if "\0" in text:
        raise Fault(
            "There is a zero byte, which text never has. Remove it, or save the data as CSV or JSON.",
            _last_line(text[: text.index("\0")]),
        )
    return text, notes


def _unpack(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        return gzip.decompress(data)
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise Fault("This is a spreadsheet workbook. Save the sheet as CSV.")
        usable = [name for name in members if name.lower().endswith(_DATA_SUFFIXES)]
        if len(usable) != 1:
            raise Fault(f"The archive holds {listing(members, 5)}. Unpack it and pass one CSV or JSON file.")
        return archive.read(usable[0])


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """What a file shows of its encoding outranks the option, which may be meant for another file."""
    if unicode := next((name for mark, name in _MARKS if data.startswith(mark)), _unmarked_utf16(data)):
        return _strictly(data, unicode, "Save the file again as UTF-8."), []
    try:
        return data.decode("utf-8"), []
    except UnicodeDecodeError:
        pass
    if encoding:
        return _strictly(data, encoding, "Correct --encoding, or save the file as UTF-8."), []
    lenient = data.decode("utf-8", "replace")
    damaged = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 3 * damaged:
        _strictly(data, "utf-8", "The rest is UTF-8: retype this line, or pass --encoding.")
    guess = _guess_code_page(data)
    text = _strictly(data, guess, "Name the encoding with --encoding, or save the file as UTF-8.")
    example = re.search(r"\w{0,20}[^\0-\x7f]\w*", text)
    giving = f", giving {quote(example[0])}" if example else ""
    return text, [
        f"The text is not UTF-8 and was read as {guess}{giving}. If that is wrong, pass --encoding."
    ]


def _strictly(data: bytes, encoding: str, fix: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _last_line(data[: error.start].decode(encoding, "replace"))
        raise Fault(f"Byte 0x{data[error.start]:02X} is not valid {encoding}. {fix}", line) from None


def _last_line(text: str) -> str:
    breaks = re.findall(r"\r\n?|\n", text)
    return f"line {len(breaks) + 1}"


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16 every digit and separator has a zero byte, always on the same side."""
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_code_page(data: bytes) -> str:
    lines = [line for line in data.splitlines() if not line.isascii()][:200]
    for page in _CODE_PAGES:  # A page that spells "latitude" in some language is the right one.
        header = re.findall(r"\w+", b" ".join(lines[:5])[:5000].decode(page, "replace"))
        if any(not word.isascii() and names.LAT.intersection(names.words(word)) for word in header):
            return page
    # Digits say nothing about a language, and would drown the few words that do.
    sample = b" ".join(cell for line in lines for cell in re.split(rb"[,;\t]", line) if not cell.isascii())
    latin = not re.search(rb"[\x80-\xff]{3}", sample)
    matches = from_bytes(sample, cp_isolation=["cp1252", "cp1250"] if latin else _CODE_PAGES)
    best = matches.best()
    # Short samples fit many pages equally well. Ties go to the commonest page.
    if best is None or any("cp1252" in m.could_be_from_charset and m.chaos <= best.chaos for m in matches):
        return "cp1252"
    return best.encoding
