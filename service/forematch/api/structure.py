"""Counts what a JSON text holds without parsing it, a part at a time. What is inside strings never counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PART_BYTES = 131_072
ITEM_DEPTH = 3  # That of each server in {"servers": [{...}, {...}]}.

_ALL_BUT_PUNCTUATION = bytes(set(range(256)) - set(b'"[]{},:'))
_BRACES_AS_BRACKETS = bytes.maketrans(b"{}", b"[]")


class Counts(NamedTuple):
    """What one part of a text holds. A container is a list or an object."""

    containers: int
    values: int  # An empty container counts as holding one.
    items: int  # Containers at `ITEM_DEPTH`.
    item_fields: int
    outer_fields: int


class Scanner:
    """Follows one JSON text through its parts, as far as a parser would: to the end of its first value."""

    def __init__(self) -> None:
        self.deepest = 0
        self._depth = 0
        self._in_string = False
        self._open_escape = b""  # The backslash that ended the last part, if one did.
        self._ended = False

    def count(self, part: bytes | bytearray) -> Counts:
        marks = self._punctuation(b"" if self._ended else part)
        depths = self._follow_depth(marks)
        marks = marks[: len(depths)]
        opens = marks == ord("[")
        colons = marks == ord(":")
        containers = _total(opens)
        item_fields = _total(colons & (depths >= ITEM_DEPTH))
        return Counts(
            containers=containers,
            values=containers + _total(marks == ord(",")),
            items=_total(opens & (depths == ITEM_DEPTH)),
            item_fields=item_fields,
            outer_fields=_total(colons) - item_fields,
        )

    def _punctuation(self, part: bytes | bytearray) -> NDArray[np.uint8]:
        """The brackets, commas and colons that stand outside strings."""
        text = self._open_escape + part
        if b"\\" in text:
            text = text.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        self._open_escape = b"\\" if text.endswith(b"\\") else b""
        marks = np.frombuffer(text.translate(_BRACES_AS_BRACKETS, _ALL_BUT_PUNCTUATION), np.uint8)
        quotes = marks == ord('"')
        in_string = np.logical_xor.accumulate(quotes) ^ self._in_string
        if len(marks):
            self._in_string = bool(in_string[-1])
        return marks.compress(~(in_string | quotes))

    def _follow_depth(self, marks: NDArray[np.uint8]) -> NDArray[np.int32]:
        """The depth after each mark, up to the one that ends the first value."""
        steps = (marks == ord("[")).view(np.int8) - (marks == ord("]")).view(np.int8)
        depths: NDArray[np.int32] = np.cumsum(steps, dtype=np.int32) + self._depth
        outside = depths <= 0
        if outside.any():
            self._ended = True
            depths = depths[: outside.argmax()]
        if len(depths):
            self._depth = int(depths[-1])
            self.deepest = max(self.deepest, int(depths.max()))
        return depths


def _total(flags: NDArray[np.bool]) -> int:
    return int(np.count_nonzero(flags))


def parts_of(text: bytes) -> Iterator[bytes]:
    return (text[start : start + PART_BYTES] for start in range(0, len(text), PART_BYTES))


def surely_holds_at_most(text: bytes, most: int) -> bool:
    """Whether a text has no more than `most` containers, values or fields, by a quick and generous count.

    Each of those takes an opening bracket, a comma or a colon. This counts such bytes even inside strings,
    which is many times faster than a `Scanner`.
    """
    if len(text) <= most:
        return True
    marks = 0
    for part in parts_of(text):
        codes = np.frombuffer(part, np.uint8)
        marks += sum(_total(codes == mark) for mark in b"[{,:")
        if marks > most:
            return False
    return True


def depth_of(text: bytes) -> int:
    scanner = Scanner()
    for part in parts_of(text):
        scanner.count(part)
    return scanner.deepest
