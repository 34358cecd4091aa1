"""Tell a file's format by its contents."""

import re
from pathlib import Path

from forematch.files.delimited import read_delimited
from forematch.files.documents import read_document
from forematch.files.errors import Fault
from forematch.files.options import ReadOptions
from forematch.files.table import Table
from forematch.files.text import read_text

# A bracket before a word is a CSV header in the style of SQL Server: [id],[lat],[lon].
_JSON = re.compile(r"[\s\x1e]*(?:\{|\[\s*(?:[-\d\"{\[\]/]|null|$)|(?://|/\*).*\s*[{\[])")
_FENCED = re.compile(r"```\w*\r?\n(.*\n)```\s*", re.S)  # Pasted from Markdown.
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html|kml|gpx)", re.I)


def read_table(path: Path, options: ReadOptions) -> Table:
    text, notes = read_text(path, options.encoding)
    if fenced := _FENCED.fullmatch(text):
        text = "\n" + fenced[1]  # The empty line keeps the line numbers true.
    if _MARKUP.match(text):
        raise Fault("This is HTML or XML. Download the data itself, as CSV, JSON or GeoJSON.")
    if _JSON.match(text):
        table = read_document(text, one_a_line=not {".jsonl", ".ndjson"}.isdisjoint(path.suffixes))
    else:
        table = read_delimited(text or "\n", options.columns())
    table.notes[:0] = notes
    return table
