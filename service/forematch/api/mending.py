"""Replaces the strings and numbers that a JSON parser cannot read, so that one spoils only its own item.

A device that cuts a text in the middle of an emoji sends a lone surrogate, or bytes that are not UTF-8.
"""

import re

MOST_MENDED = 50_000  # Each takes a step in Python. This is five for every report of the largest feed.

_NO_VALUE = "NaN"  # The parser reads it, and no field accepts it.
_NO_NAME = '"\ufffd"'

# Bytes that are not UTF-8 are decoded as U+DC80 to U+DCFF.
_PLAIN_TEXT = r'[^"\\\x00-\x1f\udc80-\udcff]*+'
_ESCAPE = r"""\\(?:
    ["\\/bfnrt]
    | u(?![dD][89a-fA-F])[0-9a-fA-F]{4}
    | u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}
)"""
_READABLE_STRING = rf'"{_PLAIN_TEXT}(?:{_ESCAPE}{_PLAIN_TEXT})*+"'
_READABLE_DIGITS = r"[0-9]{1,4300}+(?![0-9])(?:[.eE][0-9eE+-]*+)?+"  # The parser's limit on a whole part.
_BETWEEN = r'[^"0-9]*+'
_READABLE = re.compile(rf"{_BETWEEN}(?:(?:{_READABLE_STRING}|{_READABLE_DIGITS}){_BETWEEN})*+", re.VERBOSE)
_UNREADABLE = re.compile(r'"(?:[^"\\]++|\\.)*+"(?P<colon>[ \t\r\n]*+:)?|[0-9][0-9.eE+-]*+', re.DOTALL)


def mend(body: bytes) -> bytes | None:
    """None if there is nothing to mend, or too much."""
    text = body.decode(errors="surrogateescape")
    pieces: list[str] = []
    position = 0
    for _ in range(MOST_MENDED + 1):
        readable = _READABLE.match(text, position)
        assert readable  # It matches the empty text too.
        unreadable = _UNREADABLE.match(text, readable.end())
        if unreadable is None:
            return "".join([*pieces, text[position:]]).encode(errors="surrogateescape") if pieces else None
        pieces.append(readable[0].removesuffix("-"))  # A number's sign goes with it.
        pieces.append(f"{_NO_NAME}:" if unreadable["colon"] else _NO_VALUE)
        position = unreadable.end()
    return None
