"""JSON values from a stream of text, so that a long list never stands whole in memory."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from forematch.files.column import BLOCK, Column, PackedColumn
from forematch.files.errors import Fault, quote
from forematch.files.limits import require_row_count

_SPACE = re.compile(r"[ \t\n]*")
_GAP = re.compile(r"[\s\x1e\ufeff]*")  # GeoJSON text sequences put a record separator before each value.
_WINDOW = 1 << 20  # Characters. A list or object that is longer than this may be read piece by piece.
_LONGEST_TOKEN = 20  # What goes wrong this near the end of the text so far may be mended by what follows.
_DECODE = json.JSONDecoder(strict=False).raw_decode


def read_values(chunks: Iterator[str]) -> Iterator[tuple[int, Any]]:
    """Every top-level value, with the line on which it starts. A long list comes as a `Column`."""
    scanner = _Scanner(chunks)
    scanner.skip(_GAP)
    yield scanner.line(), scanner.value(piecewise=True)
    while scanner.skip(_GAP):  # Then each value is one record.
        yield scanner.line(), scanner.value()


class _Scanner:
    """Walks through JSON text that arrives in chunks, and knows the line that it is on."""

    def __init__(self, chunks: Iterator[str]) -> None:
        self._chunks = chunks
        self._text, self._at = "", 0
        self._line, self._counted = 1, 0  # The line of the place up to which breaks have been counted.
        self._indent = 0  # How much of the first line in `_text` has been dropped.

    def line(self) -> int:
        self._line += self._text.count("\n", self._counted, self._at)
        self._counted = self._at
        return self._line

    def skip(self, space: re.Pattern[str] = _SPACE) -> str:
        """Move to the next character that matters, and give it. At the end of the text there is none."""
        while gap := space.match(self._text, self._at):
            self._at = gap.end()
            if self._at < len(self._text) or not self._extend():
                break
        return self._text[self._at : self._at + 1]

    def value(self, piecewise: bool = False) -> Any:
        while True:
            try:
                value, end = _DECODE(self._text, self._at)
            except json.JSONDecodeError as error:
                cut = error.msg.startswith("Unterminated") or error.pos + _LONGEST_TOKEN > len(self._text)
                if cut and piecewise and len(self._text) - self._at > _WINDOW:
                    if self._text[self._at] == "[":
                        return self._list()
                    if self._text[self._at] == "{":
                        return self._object()
                if not (cut and self._extend()):
                    raise self._invalid(error.msg, error.pos) from None
            else:
                if end + _LONGEST_TOKEN <= len(self._text) or not self._extend():  # A number may go on.
                    self._at = end
                    return value

    def _extend(self) -> bool:
        """Drop the text that has been read and at least double the rest, unless there is no more."""
        pieces, wanted = [], len(self._text) - self._at
        while wanted >= 0 and (chunk := next(self._chunks, "")):
            pieces.append(chunk.replace("\r\n", "\n").replace("\r", "\n"))
            wanted -= len(chunk)
        if pieces:
            self.line()
            self._indent = self._column(self._at) - 1
            self._text = "".join([self._text[self._at :], *pieces])
            self._at = self._counted = 0
        return bool(pieces)

    def _members(self, closer: str) -> Iterator[None]:
        """Stop before each member of the list or object that opens here."""
        self._at += 1
        if self.skip() != closer:
            yield
            while self.skip() != closer:
                self._expect(",")
                yield
        self._at += 1

    def _list(self) -> Column:
        items = (self.value() for _ in self._members("]"))
        column = PackedColumn()
        while block := list(islice(items, BLOCK)):
            column.add(block)
            require_row_count(len(column))
        return column

    def _object(self) -> dict[str, Any]:
        found = {}
        for _ in self._members("}"):
            if self.skip() != '"':
                raise self._invalid("Expecting property name enclosed in double quotes", self._at)
            key = self.value()
            self._expect(":")
            found[key] = self.value(piecewise=True)
        return found

    def _expect(self, mark: str) -> None:
        if self.skip() != mark:
            raise self._invalid(f"Expecting {mark!r} delimiter", self._at)
        self._at += 1
        self.skip()

    def _column(self, at: int) -> int:
        start = self._text.rfind("\n", 0, at)
        return at - start + (self._indent if start < 0 else 0)

    def _invalid(self, cause: str, at: int) -> Fault:
        self._at = at
        return Fault(
            f"The JSON is not valid at column {self._column(at)}, near {quote(self._text[at : at + 20])} "
            f"({cause}). Look for a stray or missing comma, quote or bracket, a comment or a cut end.",
            f"line {self.line()}",
        )
