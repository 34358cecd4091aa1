"""Well-known binary, in which Parquet and spatial databases hold geometries."""

import re
import struct
from typing import Any

_POINT = 1
_LINE = 2
_KINDS = {_POINT: "Point", _LINE: "LineString", 4: "MultiPoint", 5: "MultiLineString"}
# ISO adds 1000 to the type for a height, 2000 for a measure and 3000 for both. PostGIS sets flags instead.
_EXTRA_AXES = {0: 0, 1: 1, 2: 1, 3: 2}
_HAS_HEIGHT = 0x80000000
_HAS_MEASURE = 0x40000000
_HAS_SRID = 0x20000000
_TYPE_BITS = 0xFFFFFF
# A byte order and the type of a point, with any of PostGIS's flags, and then two coordinates or more.
_HEX_POINT = re.compile(
    r"(?:\\x|0x)?((?:01010000[02468ace]0|00[02468ace]0000001)(?:[0-9a-f]{2}){16,36})", re.I
)


def geometry(data: bytes) -> dict[str, Any]:
    """Points and lines as GeoJSON. Any other shape, or a damaged one, is a collection with no coordinates."""
    try:
        return _Reader(data).geometry()
    except (struct.error, KeyError, RecursionError):
        return {"type": "GeometryCollection"}


def hex_point(text: str) -> dict[str, Any] | None:
    """A point in hexadecimal, as PostGIS exports it, as GeoJSON. None for any other text."""
    match = _HEX_POINT.fullmatch(text)
    return geometry(bytes.fromhex(match[1])) if match else None


class _Reader:
    """A position in one geometry's bytes."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def geometry(self) -> dict[str, Any]:
        (is_little_endian,) = self._take("B")
        order = "<" if is_little_endian else ">"
        (code,) = self._take(order + "I")
        if code & _HAS_SRID:
            self._take(order + "I")
        thousands, kind = divmod(code & _TYPE_BITS, 1000)
        name = _KINDS[kind]
        axes = 2 + _EXTRA_AXES[thousands] + bool(code & _HAS_HEIGHT) + bool(code & _HAS_MEASURE)
        point = order + "d" * axes
        if kind == _POINT:
            return {"type": name, "coordinates": list(self._take(point))}
        (count,) = self._take(order + "I")
        if kind == _LINE:
            return {"type": name, "coordinates": [list(self._take(point)) for _ in range(count)]}
        return {"type": name, "coordinates": [self.geometry()["coordinates"] for _ in range(count)]}

    def _take(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(layout, self._data, self._at)
        self._at += struct.calcsize(layout)
        return values
