"""CSV, TSV and their relatives: find the separator and the header, then split the rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from forematch.files import names
from forematch.files.errors import Fault, quote
from forematch.files.table import Skipped, Table, is_blank

_DELIMITERS = "\t;|, "  # The rarer in running text, the earlier: the first wins a tie.
_SEPARATOR = re.compile(r"[\t;|,]")
_HEAD_LINES = 200
_HEADER_ROWS = 50
_NUMERIC = re.compile(
    r"\W*(?:(?:srid=\d+;)?point\s*z?\W*|geo:)?[-+−.,;°'\"\s\d]*\d[-+.,;°'\"\s\dnsew)\]]*", re.I
)
_SUMMARY = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|average|mean|итого|合计|合計):?", re.I)


class _Layout(NamedTuple):
    score: tuple[float, ...]
    delimiter: str
    first_line: int  # Counted from 0: the header, or the first row where there is none.
    has_header: bool


def read_delimited(text: str, named: Sequence[str]) -> Table:
    """`named` holds the columns that the user asked for, which help to recognise the header."""
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    lines = io.StringIO(text, newline="").readlines()
    delimiters = _DELIMITERS
    if hint := re.fullmatch(r'"?sep=([^\w"\r\n])"?[\s,;]*', lines[0], re.I):  # Excel's convention.
        delimiters, lines[0] = hint[1], "\n"
    wanted = {names.squash(name) for name in named if not name.isdecimal()}
    start = next((number for number, line in enumerate(lines) if line.strip()), 0)
    layouts = [layout for each in delimiters if (layout := _layout(lines, start, each, wanted))]
    if not layouts:
        raise Fault("The file is empty. It needs at least a header line, such as lat,lon.")
    layout = max(layouts, key=lambda layout: layout.score)
    table = _table(lines, layout)
    if above := sum(1 for line in lines[: layout.first_line] if line.strip(_DELIMITERS + '"\r\n')):
        table.notes.append(f"The table starts on line {layout.first_line + 1}; ignored {above} above it.")
    return table


def _layout(lines: list[str], start: int, delimiter: str, wanted: set[str]) -> _Layout | None:
    """The best reading of the file's head with this delimiter."""
    reader = csv.reader(lines[start : start + _HEAD_LINES], delimiter=delimiter, skipinitialspace=True)
    rows, starts, line = [], [], start
    for row in reader:
        if "".join(row).strip():
            rows.append([cell.strip() for cell in row])
            starts.append(line)
        line = start + reader.line_num
    if not rows:
        return None
    header = _header_by_name(rows, wanted)
    by_name = header is not None
    first = header if header is not None else 0
    if header is None:
        header, first = _header_by_shape(rows)
    width, body = len(rows[first]), rows[first + 1 :]
    fit = sum(len(row) >= width and not any(row[width:]) for row in body) / len(body) if body else 1.0
    if delimiter == " " and not (fit > 0.9 and all(any(map(_NUMERIC.fullmatch, row)) for row in body[:5])):
        return None  # Spaces separate the words of any text, so they need more proof.
    # A row that this delimiter leaves whole but another would split is no header, only unsplit.
    splittable = any(_SEPARATOR.search(cell) for cell in rows[first])
    headed = header is not None and fit > 0.5 and not (width == 1 and splittable)
    preferred = delimiter != " " or (header is None and not splittable)
    score = (by_name, preferred, headed, width > 1, fit)
    return _Layout(score, delimiter, starts[first], header is not None)


def _header_by_name(rows: list[list[str]], wanted: set[str]) -> int | None:
    """The first row that names a position. Of two in a row, the first is a title that mentions one."""

    def names_a_position(row: list[str]) -> bool:
        numeric = sum(1 for cell in row if _NUMERIC.fullmatch(cell))
        axes = {found[0] for cell in row if (found := names.axis(cell))}
        if {"lat", "lon"} <= axes:
            return numeric <= len(row) - 2
        exact = {names.squash(cell) for cell in row if not _SEPARATOR.search(cell)}
        return not numeric and ({"x", "y"} <= axes or bool(exact & (wanted | {"x1"})))

    for index, row in enumerate(rows[:_HEADER_ROWS]):
        if names_a_position(row) and not any(map(names_a_position, rows[index + 1 : index + 2])):
            return index
    return None


def _header_by_shape(rows: list[list[str]]) -> tuple[int | None, int]:
    """The header, if any, and the table's first row: the fullest row above the first that holds numbers."""
    filled = [sum(map(bool, row)) for row in rows]
    numeric = [index for index, row in enumerate(rows) if any(map(_NUMERIC.fullmatch, row))]
    usual = Counter(filled[index] for index in numeric).most_common(1)[0][0] if numeric else 0
    body = next((index for index in numeric if filled[index] >= usual), len(rows))
    above = [
        i for i in range(min(body, _HEADER_ROWS)) if i not in numeric and not all(map(is_blank, rows[i]))
    ]
    if not above:
        return None, 0

    def merit(index: int) -> tuple[int, int, int]:
        known = sum(1 for cell in rows[index] if set(names.words(cell)) & (names.PLACE | names.ID))
        return filled[index], known, index if usual == 1 else -index

    header = max(above, key=merit)
    return header, header


def _split(lines: list[str], first: int, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows that are not empty, and the line on which each starts."""
    reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, numbers, line = [], [], first
    while True:
        try:
            for row in reader:
                if row and (row[0].strip() or "".join(row).strip()):
                    rows.append(row)
                    numbers.append(line + 1)
                line = first + reader.line_num
            return rows, numbers
        except csv.Error:
            # Text after a closing quote is harmless. A quote left open swallows the rows below it.
            if first + reader.line_num > line + 1 or lines[line].count('"') % 2:
                raise Fault(
                    'A quoted cell is never closed. Close it, and write a quote inside a cell as "".',
                    f"line {line + 1}",
                ) from None
            rows.append(next(csv.reader([lines[line]], delimiter=delimiter, skipinitialspace=True)))
            line += 1
            numbers.append(line)


def _table(lines: list[str], layout: _Layout) -> Table:
    rows, numbers = _split(lines, layout.first_line, layout.delimiter)
    header = [""] * len(rows[0])
    if layout.has_header:
        header = rows.pop(0)
        del numbers[0]
    width = len(header)
    while layout.has_header and not header[width - 1].strip():
        width -= 1
    # A spreadsheet pads the header as far as its widest row, so cells under the padding are no fault.
    width = len(header) if rows and all(len(row) >= len(header) for row in rows[:20]) else width
    labels = _labels(header[:width])

    faults: dict[int, str] = {}
    short = 0
    for index, row in enumerate(rows):
        if row == header and layout.has_header:
            faults[index] = "repeats the header"
        elif len(row) > width and "".join(row[width:]).strip():
            faults[index] = "more cells than the header"
        elif len(row) < width:
            short += 1
            if index == len(rows) - 1 > 0 and short == 1 and not lines[-1].endswith(("\n", "\r")):
                faults[index] = "cut off at the end of the file"
            row.extend([""] * (width - len(row)))
    if len(rows) > 1 and any(_SUMMARY.fullmatch(cell.strip()) for cell in rows[-1][:1]):
        faults[len(rows) - 1] = "a summary row"
    wide = [index for index, reason in faults.items() if reason.startswith("more")]
    if len(wide) > len(rows) / 2:
        raise Fault(
            f"This row has {len(rows[wide[0]])} cells but the header has {width}. Name every column, and "
            f"quote cells that contain {quote(layout.delimiter)}.",
            f"line {numbers[wide[0]]}",
        )
    malformed = [Skipped(numbers[index], reason) for index, reason in faults.items()]
    if faults:
        rows = [row for index, row in enumerate(rows) if index not in faults]
        numbers = [number for index, number in enumerate(numbers) if index not in faults]
    cells = zip(*rows, strict=False) if rows else [()] * width
    return Table(
        columns=dict(zip(labels, cells, strict=False)),
        numbers=numbers,
        delimiter=layout.delimiter,
        has_header=layout.has_header,
        malformed=malformed,
    )


def _labels(header: list[str]) -> list[str]:
    """Distinct names. A column without one goes by its number, and a second "lat" becomes "lat (2)"."""
    labels: dict[str, None] = {}
    for number, cell in enumerate(header, 1):
        label = name = " ".join(cell.lstrip("#\ufeff").split()) or str(number)
        copy = 1
        while label in labels:
            copy += 1
            label = f"{name} ({copy})"
        labels[label] = None
    return list(labels)
