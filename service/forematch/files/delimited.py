"""CSV, TSV and their relatives: find the separator, then split the rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from forematch.files.errors import Fault
from forematch.files.grid import HEAD_ROWS, NUMERIC, SEPARATOR, header_by_name, header_by_shape, read_grid
from forematch.files.table import Table
from forematch.files.text import split_lines

_DELIMITERS = "\t;|, "  # The rarer in running text, the earlier: the first wins a tie.
_LONGEST_CELL = 1 << 26  # Characters. It bounds what a quote that is never closed can swallow.
_TOO_LONG = f"A cell has over {_LONGEST_CELL:,} characters. Remove its column."


class _Layout(NamedTuple):
    """One way to split a file into rows and columns, with a score for how well it fits."""

    score: tuple[float, ...]
    delimiter: str
    first_line: int  # Counted from 0: the header, or the first row where there is none.
    has_header: bool


def read_delimited(text: str | Iterator[str], named: Sequence[str]) -> Table:
    """`named` holds the columns that the user asked for, which help to recognise the header."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    lines = chain.from_iterable(split_lines(iter([text]) if isinstance(text, str) else text))
    head = [next(lines, "\n")]
    delimiters = _DELIMITERS
    if hint := re.fullmatch(r'"?sep=([^\w"\r\n])"?[\s,;]*', head[0], re.I):  # Excel's convention.
        delimiters, head[0] = hint[1], "\n"
    while not head[-1].strip() and (line := next(lines, "")):
        head.append(line)
    start = len(head) - 1
    head += islice(lines, HEAD_ROWS - 1)
    try:
        layouts = [layout for each in delimiters if (layout := _layout(head, start, each, named))]
    except csv.Error:
        raise Fault(_TOO_LONG) from None
    if not layouts:
        raise Fault("The file is empty. It needs at least a header line, such as lat,lon.")
    layout = max(layouts, key=lambda layout: layout.score)
    rows = _Rows(chain(head[layout.first_line :], lines), layout)
    table = read_grid(iter(rows), layout.has_header, layout.delimiter, ends_abruptly=rows.ends_abruptly)
    if above := sum(1 for line in head[: layout.first_line] if line.strip(_DELIMITERS + '"\r\n')):
        table.notes.append(f"The table starts on line {layout.first_line + 1}; ignored {above} above it.")
    return table


def _layout(lines: list[str], start: int, delimiter: str, named: Sequence[str]) -> _Layout | None:
    """The best reading of the file's head with this delimiter."""
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    rows, starts, line = [], [], start
    for row in reader:
        if "".join(row).strip():
            rows.append([cell.strip() for cell in row])
            starts.append(line)
        line = start + reader.line_num
    if not rows:
        return None
    header = header_by_name(rows, named)
    by_name = header is not None
    first = header if header is not None else 0
    if header is None:
        header, first = header_by_shape(rows)
    width, body = len(rows[first]), rows[first + 1 :]
    fit = sum(len(row) >= width and not any(row[width:]) for row in body) / len(body) if body else 1.0
    if delimiter == " " and not (fit > 0.9 and all(any(map(NUMERIC.fullmatch, row)) for row in body[:5])):
        return None  # Spaces separate the words of any text, so they need more proof.
    # A row that this delimiter leaves whole but another would split is no header, only unsplit.
    splittable = any(SEPARATOR.search(cell) for cell in rows[first])
    headed = header is not None and fit > 0.5 and not (width == 1 and splittable)
    preferred = delimiter != " " or (header is None and not splittable)
    # Bars and semicolons inside long cells, such as routes, can make some later row look like a header.
    score = (by_name, preferred, headed, width > 1, bool(body), fit, -first)
    return _Layout(score, delimiter, starts[first], header is not None)


class _Rows:
    """The rows that are not empty, each with the line on which it starts."""

    def __init__(self, lines: Iterator[str], layout: _Layout) -> None:
        self._lines, self._layout = lines, layout
        self._latest = ""

    def ends_abruptly(self) -> bool:
        return not self._latest.endswith(("\n", "\r"))

    def _remembered(self) -> Iterator[str]:
        for line in self._lines:
            self._latest = line
            yield line

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        delimiter, first = self._layout.delimiter, self._layout.first_line + 1
        reader = csv.reader(self._remembered(), delimiter=delimiter, skipinitialspace=True, strict=True)
        line = first
        while True:
            try:
                for row in reader:
                    if row and (row[0].strip() or "".join(row).strip()):
                        yield line, row
                    line = first + reader.line_num
                return
            except csv.Error:
                if len(self._latest) > _LONGEST_CELL:
                    raise Fault(_TOO_LONG, f"line {line}") from None
                # Text after a closing quote is harmless. A quote left open swallows the rows below it.
                if first + reader.line_num > line + 1 or self._latest.count('"') % 2:
                    raise Fault(
                        'A quoted cell is never closed. Close it, and write a quote inside a cell as "".',
                        f"line {line}",
                    ) from None
                yield line, next(csv.reader([self._latest], delimiter=delimiter, skipinitialspace=True))
                line += 1
