"""Tell a file's format by its contents."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from forematch.files._signatures import refuse_known_formats
from forematch.files.archives import PARQUET, ZIP, open_data, peek
from forematch.files.column import BLOCK, PackedColumn
from forematch.files.delimited import read_delimited
from forematch.files.documents import read_document
from forematch.files.errors import Fault, reading
from forematch.files.limits import require_row_count
from forematch.files.markup import read_markup
from forematch.files.options import ReadOptions
from forematch.files.table import Table
from forematch.files.text import Text, count_breaks

# A bracket before a word is a CSV header in the style of SQL Server: [id],[lat],[lon].
_JSON = re.compile(r"[\s\x1e]*(?:\{|\[\s*(?:[-\d\"{\[\]/]|null|$)|(?://|/\*).*\s*[{\[])")
_FENCED = re.compile(r"```\w*\r?\n(.*\n)```\s*", re.S)  # Pasted from Markdown.
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|!--|html|(?:\w+:)?(?:kml|gpx))", re.I)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@contextmanager
def open_table(path: Path, options: ReadOptions) -> Iterator[Table]:
    """The table's columns can be read until the block ends. Faults inside it get the file's name."""
    with reading(path), open_data(path) as data:
        table = _read(data, path, options)
        with np.errstate(over="ignore", invalid="ignore"):  # Such results are found, and their rows skipped.
            yield table
        table.columns.clear()


def read_table(path: Path, options: ReadOptions) -> Table:
    """The table, with columns that outlast the file."""
    with open_data(path) as data:
        table = _read(data, path, options)
        for name, column in table.columns.items():
            cells, table.columns[name] = iter(column), (packed := PackedColumn())
            while block := list(islice(cells, BLOCK)):
                packed.add(block)
    return table


def _read(data: IO[bytes], path: Path, options: ReadOptions) -> Table:
    signature = peek(data)
    if signature.startswith(PARQUET):
        _require_library("pyarrow", "a Parquet file")
        from forematch.files.parquet import read_parquet

        return read_parquet(data)
    if signature.startswith((ZIP, _OLD_EXCEL)):
        _require_library("python_calamine", "a spreadsheet workbook")
        from forematch.files.workbooks import read_workbook

        return read_workbook(data, options)
    refuse_known_formats(data)
    text = Text(data, options.encoding)
    table = _read_text(text, path, options)
    table.notes[:0] = text.notes
    return table


def _require_library(module: str, kind: str) -> None:
    if find_spec(module) is None:
        package = module.replace("_", "-")
        raise Fault(
            f"This is {kind}, which needs {package} from Forematch's `formats` extra. "
            f"Install it with `pip install {package}`, or save the data as CSV."
        )


def _read_text(text: Text, path: Path, options: ReadOptions) -> Table:
    head = next(text.chunks(), "")
    unfenced = None
    if head.startswith("```") and (fenced := _FENCED.fullmatch("".join(text.chunks()))):
        head = unfenced = "\n" + fenced[1]  # The empty line keeps the line numbers true.

    def chunks() -> Iterator[str]:
        return iter([unfenced]) if unfenced else text.chunks()

    if _MARKUP.match(head):
        return read_markup(head, chunks)
    if _JSON.match(head):
        return read_document(chunks(), one_a_line=not {".jsonl", ".ndjson"}.isdisjoint(path.suffixes))
    require_row_count(sum(map(count_breaks, chunks())) - 1)
    return read_delimited(chunks(), options.columns())
