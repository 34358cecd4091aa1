"""Parquet and GeoParquet. A column is decoded only when, and as far as, it is read."""

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import IO, Any
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from forematch.files import _wkb
from forematch.files.column import BLOCK, Column
from forematch.files.errors import Fault, quote
from forematch.files.limits import require_row_count, require_size
from forematch.files.table import Table
from forematch.files.times import written_duration


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise Fault(
            f"The Parquet file cannot be read: {quote(error)}. Fetch it again, or save it as CSV."
        ) from None


def read_parquet(data: IO[bytes]) -> Table:
    """The table reads from `data`, which has to stay open."""
    with _decoding():
        file = pq.ParquetFile(data, pre_buffer=False, buffer_size=1 << 16)
        about = file.metadata
        require_row_count(about.num_rows)
        groups = map(about.row_group, range(about.num_row_groups))
        require_size(sum(group.total_byte_size for group in groups), unpacked=True)
        geometries, primary = _geometries(file)
        paths = [path for field in file.schema_arrow for path in _leaves(field, geometries)]
    columns: dict[str, Column] = {
        ".".join(path): _Column(file, path, is_geometry=".".join(path) in geometries) for path in paths
    }
    if len(columns) < len(paths):
        raise Fault("Two columns of the Parquet file have one name. Rename one.")
    geometry = primary if primary in columns else None
    return Table(columns, range(1, about.num_rows + 1), "row", geometry=geometry)


def _geometries(file: Any) -> tuple[set[str], str | None]:
    """The columns that hold geometries, and the one that is the position, if that is clear.

    GeoParquet lists them in its metadata. Parquet itself has the types GEOMETRY and GEOGRAPHY.
    """
    found = {column.path for column in file.schema if column.logical_type.type in ("GEOMETRY", "GEOGRAPHY")}
    declared = json.loads((file.metadata.metadata or {}).get(b"geo", "{}"))
    declared = declared if isinstance(declared, dict) else {}
    if isinstance(declared.get("columns"), dict):
        found.update(declared["columns"])
    primary = declared.get("primary_column")
    if isinstance(primary, str) and primary in file.schema_arrow.names:
        return found | {primary}, primary
    return found, next(iter(found)) if len(found) == 1 else None


def _leaves(field: Any, geometries: Collection[str] = ()) -> Iterator[tuple[str, ...]]:
    if pa.types.is_struct(field.type) and field.name not in geometries:
        yield from ((field.name, *path) for child in field.type for path in _leaves(child))
    else:
        yield (field.name,)


class _Column(Column):
    """One column of a Parquet file, which is decoded a batch at a time as it is read."""

    def __init__(self, file: Any, path: tuple[str, ...], is_geometry: bool) -> None:
        self._file, self._path, self._is_geometry = file, path, is_geometry
        self._cells: Sequence[Any]
        self._rewind()

    def __len__(self) -> int:
        return int(self._file.metadata.num_rows)

    def __getitem__(self, row: int) -> Any:
        if row < self._start:
            self._rewind()
        if row >= self._start + len(self._cells):
            self._start += len(self._cells)
            for array in self._ahead:
                if row < self._start + len(array):
                    self._cells = self._convert(array)
                    break
                self._start += len(array)
        return self._cells[row - self._start]

    def blocks(self) -> Iterator[Sequence[Any]]:
        return map(self._convert, self._arrays())

    def _rewind(self) -> None:
        self._ahead, self._start = self._arrays(), 0
        self._cells = ()

    def _arrays(self) -> Iterator[Any]:
        name, *inner = self._path
        with _decoding():
            for batch in self._file.iter_batches(BLOCK, columns=[name], use_threads=False):
                if len(batch):
                    yield pc.struct_field(batch.column(name), inner) if inner else batch.column(name)

    def _convert(self, array: Any) -> Sequence[Any]:
        with _decoding():
            return list(map(_geometry, array.to_pylist())) if self._is_geometry else _cells(array)


def _cells(array: Any) -> list[Any]:
    """Values as JSON would hold them, with times as text."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        return _cells(array.dictionary_decode())
    if pa.types.is_duration(kind):
        lengths = array.cast(pa.duration("us"), safe=False).to_pylist()
        return [written_duration(each) if isinstance(each, timedelta) else None for each in lengths]
    if pa.types.is_temporal(kind) or pa.types.is_decimal(kind):
        array = array.cast(pa.string())
    elif pa.types.is_float32(kind):  # By way of text, so that 48.1 does not become 48.099998.
        array = array.cast(pa.string()).cast(pa.float64())
    cells: list[Any] = array.to_pylist()
    return list(map(_text, cells)) if {bytes, UUID} & set(map(type, cells)) else cells


def _text(value: bytes | UUID | None) -> str | None:
    if not isinstance(value, bytes):
        return None if value is None else str(value)
    if b"\0" in value:  # No text has this byte, but a geometry that the file does not declare always does.
        return value.hex()
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.hex()


def _geometry(value: Any) -> Any:
    """A GeoJSON geometry, from well-known binary or from GeoParquet's x and y. Text is left as it is."""
    if isinstance(value, bytes):
        return _wkb.geometry(value)
    if isinstance(value, dict):
        return {"type": "Point", "coordinates": [value.get("x"), value.get("y")]}
    if not isinstance(value, list):
        return value
    if not all(isinstance(point, dict) for point in value):
        return {"type": "GeometryCollection"}
    return {"type": "LineString", "coordinates": [[point.get("x"), point.get("y")] for point in value]}
