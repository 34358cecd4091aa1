"""Rows of text cells, from a delimited file or a sheet: find the header, and make the rest a table."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

from forematch.files import names
from forematch.files.column import BLOCK, PackedColumn
from forematch.files.errors import Fault, quote
from forematch.files.table import Skipped, Table, is_blank

HEAD_ROWS = 200  # How far down a table's layout is studied.
SEPARATOR = re.compile(r"[\t;|,]")
_HEADER_ROWS = 50
NUMERIC = re.compile(
    r"\W*(?:(?:srid=\d+;)?point\s*z?\W*|geo:)?[-+−.,;°'\"\s\d]*\d[-+.,;°'\"\s\dnsew)\]]*", re.I
)
_SUMMARY = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|average|mean|итого|合计|合計):?", re.I)
_JSON_KEY = re.compile(r"""["']:""")  # A wrong separator cuts a cell of JSON into what look like names.
_TOO_WIDE = "more cells than the header"


def header_by_name(rows: list[list[str]], named: Sequence[str]) -> int | None:
    """The first row that names a position. Of two in a row, the first is a title that mentions one."""
    wanted = {names.squash(name) for name in named if not name.isdecimal()}

    def names_a_position(row: list[str]) -> bool:
        numeric = sum(1 for cell in row if NUMERIC.fullmatch(cell))
        axes = {found[0] for cell in row if (found := names.axis(cell)) and not _JSON_KEY.search(cell)}
        if {"lat", "lon"} <= axes:
            return numeric <= len(row) - 2
        exact = {names.squash(cell) for cell in row if not SEPARATOR.search(cell)}
        return not numeric and ({"x", "y"} <= axes or bool(exact & (wanted | {"x1"})))

    for index, row in enumerate(rows[:_HEADER_ROWS]):
        if names_a_position(row) and not any(map(names_a_position, rows[index + 1 : index + 2])):
            return index
    return None


def header_by_shape(rows: list[list[str]]) -> tuple[int | None, int]:
    """The header, if any, and the table's first row: the fullest row above the first that holds numbers."""
    filled = [sum(map(bool, row)) for row in rows]
    numeric = [index for index, row in enumerate(rows) if any(map(NUMERIC.fullmatch, row))]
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


def read_grid(
    rows: Iterator[tuple[int, list[str]]],
    has_header: bool,
    delimiter: str,
    unit: str = "line",
    ends_abruptly: Callable[[], bool] = lambda: False,
) -> Table:
    """`rows` are numbered and not empty, and start with the header if there is one.

    `ends_abruptly` is asked once they are all read, and tells whether the last may have been cut off.
    """
    head = list(islice(rows, 21))
    header = head.pop(0)[1] if has_header else [""] * len(head[0][1])
    width = len(header)
    while has_header and not header[width - 1].strip():
        width -= 1
    # A spreadsheet pads the header as far as its widest row, so cells under the padding are no fault.
    width = len(header) if head and all(len(row) >= len(header) for _, row in head[:20]) else width
    columns = {label: PackedColumn() for label in distinct_labels(header[:width])}
    numbers = array("q")
    malformed: list[Skipped] = []
    block: list[list[str]] = []

    def pack() -> None:
        for column, cells in zip(columns.values(), zip(*block, strict=False), strict=False):
            column.add(cells)
        block.clear()

    number = last_short = short = 0
    first_wide = None
    row: list[str] = []
    for number, row in chain(head, rows):
        if row == header and has_header:
            malformed.append(Skipped(number, "repeats the header", unit))
            continue
        if (cells := len(row)) < width:
            short, last_short = short + 1, number
            row.extend([""] * (width - cells))
        elif cells > width and "".join(row[width:]).strip():
            malformed.append(Skipped(number, _TOO_WIDE, unit))
            first_wide = first_wide or (number, cells)
            continue
        if len(block) == BLOCK:
            pack()
        block.append(row)
        numbers.append(number)

    total = len(numbers) + len(malformed)
    summary = total > 1 and _SUMMARY.fullmatch(row[0].strip())
    if summary or (total > 1 and short == 1 and last_short == number and ends_abruptly()):
        if numbers and numbers[-1] == number:
            del numbers[-1], block[-1]
        else:
            del malformed[-1]
        malformed.append(
            Skipped(number, "a summary row" if summary else "cut off at the end of the file", unit)
        )
    if first_wide and sum(each.reason == _TOO_WIDE for each in malformed) > total / 2:
        raise Fault(
            f"This row has {first_wide[1]} cells but the header has {width}. Name every column, and "
            f"quote cells that contain {quote(delimiter)}.",
            f"{unit} {first_wide[0]}",
        )
    pack()
    return Table(dict(columns), numbers, unit, delimiter, has_header, malformed=malformed)


def distinct_labels(header: list[str]) -> list[str]:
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
