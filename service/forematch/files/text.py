"""From a stream of bytes to a stream of text: byte-order marks and code pages."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain, filterfalse, islice
from pathlib import Path
from typing import IO

from charset_normalizer import from_bytes

from forematch.files import names
from forematch.files._signatures import refuse_binary
from forematch.files.archives import byte_chunks, open_data, peek
from forematch.files.errors import Fault, quote

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_PADDING = "\x1a\0"  # DOS programs end a file with Ctrl-Z.
_SAMPLE_LINES = 200


class Text:
    """A file's text, decoded piece by piece. `notes` says so if the encoding had to be guessed."""

    def __init__(self, data: IO[bytes], encoding: str | None) -> None:
        self._data = data
        self.notes: list[str] = []
        self._encoding, self._fix = self._choose_encoding(encoding)

    def chunks(self) -> Iterator[str]:
        """The text from its start, in pieces that are not empty. One reading may be under way at a time."""
        breaks, held, started = 0, "", False
        try:
            for piece in _decoded(self._data, self._encoding):
                text = held + (piece if started else piece.lstrip("\ufeff"))
                chunk = text.rstrip(_PADDING)
                if chunk == text:
                    chunk = chunk.removesuffix("\r")  # Its line feed may be in the next piece.
                held = text[len(chunk) :]
                held = "\0" * ("\0" in held) or held[:1]
                if (zero := chunk.find("\0")) >= 0:
                    raise Fault(
                        "There is a zero byte, which text never has. Remove it, or save the data as CSV or "
                        "JSON.",
                        f"line {breaks + count_breaks(chunk[:zero]) + 1}",
                    )
                if chunk:
                    started = True
                    breaks += count_breaks(chunk)
                    yield chunk
        except UnicodeDecodeError as error:
            before = held + error.object[: error.start].decode(self._encoding, "replace")
            raise Fault(
                f"Byte 0x{error.object[error.start]:02X} is not valid {self._encoding}. {self._fix}",
                f"line {breaks + count_breaks(before) + 1}",
            ) from None
        if held == "\r":
            yield held

    def _choose_encoding(self, option: str | None) -> tuple[str, str]:
        """The encoding, and what to do if it fails.

        What a file shows of its encoding outranks the option, which may be meant for another file.
        """
        head = peek(self._data, 2000)
        if unicode := next((name for mark, name in _MARKS if head.startswith(mark)), _unmarked_utf16(head)):
            return unicode, "Save the file again as UTF-8."
        if not option:
            refuse_binary(head)
        if _is_utf8(self._data):
            return "utf-8", "Save the file again as UTF-8."
        if declared := _declared(head):
            return declared, "Correct the encoding in the first line, or save the file as UTF-8."
        if option:
            return option, "Correct --encoding, or save the file as UTF-8."
        damaged = foreign = 0
        for piece in _decoded(self._data, "utf-8", "replace"):
            damaged += piece.count("\ufffd")
            foreign += len(piece) - len(piece.encode("ascii", "ignore"))
        if foreign > 3 * damaged:
            return "utf-8", "The rest is UTF-8: retype this line, or pass --encoding."
        raw = chain.from_iterable(split_lines(_decoded(self._data, "latin-1")))
        sample = islice(filterfalse(str.isascii, raw), _SAMPLE_LINES)
        lines = [line.rstrip("\r\n").encode("latin-1") for line in sample]
        guess = _guess_code_page(lines)
        example = re.search(r"\w{0,20}[^\0-\x7f]\w*", lines[0].decode(guess, "replace"))
        giving = f", giving {quote(example[0])}" if example else ""
        self.notes.append(
            f"The text is not UTF-8 and was read as {guess}{giving}. If that is wrong, pass --encoding."
        )
        return guess, "Name the encoding with --encoding, or save the file as UTF-8."


def read_text(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    """A file's whole text, and a note if its encoding had to be guessed."""
    with open_data(path) as data:
        text = Text(data, encoding)
        return "".join(text.chunks()), text.notes


def count_breaks(text: str) -> int:
    return text.count("\n") + (text.count("\r") - text.count("\r\n") if "\r" in text else 0)


def split_lines(chunks: Iterator[str]) -> Iterator[list[str]]:
    """Runs of whole lines, each line with its ending."""
    begun: list[str] = []
    for chunk in chunks:
        if cut := max(chunk.rfind("\n"), chunk.rfind("\r")) + 1:
            yield io.StringIO("".join([*begun, chunk[:cut]]), newline="").readlines()
            begun = []
        begun.append(chunk[cut:])
    if last := "".join(begun):
        yield [last]


def _decoded(data: IO[bytes], encoding: str, errors: str = "strict") -> Iterator[str]:
    data.seek(0)
    return codecs.iterdecode(byte_chunks(data), encoding, errors)


def _is_utf8(data: IO[bytes]) -> bool:
    try:
        for _ in _decoded(data, "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _declared(head: bytes) -> str | None:
    """The code page that an XML declaration names, if it is one in which the declaration can be read."""
    if not (match := _DECLARATION.match(head)):
        return None
    try:
        name = codecs.lookup(match[1].decode()).name
        return name if name != "utf-8" and match[0].decode(name) == match[0].decode("latin-1") else None
    except (LookupError, ValueError):
        return None


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16 every digit and separator has a zero byte, always on the same side."""
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_code_page(lines: list[bytes]) -> str:
    """`lines` are the first that are not ASCII."""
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
