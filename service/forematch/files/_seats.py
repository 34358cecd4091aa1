"""How many riders each server in a file can carry."""

import re

from forematch.files import names
from forematch.files._ids import id_text
from forematch.files.errors import Fault, quote
from forematch.files.table import Table, is_blank

# Tables that have gaps are often saved with whole numbers as "6.0", or as "6,0".
_WHOLE_NUMBER = re.compile(r"0*([1-9][0-9]{0,8})(?:[.,]0{1,2})?")


def read_seats(table: Table, rows: list[int]) -> list[int | None] | None:
    """The seats in these rows, with None for an empty cell. None if the file has no column `seats`."""
    column = next((name for name in table.columns if names.squash(name) == "seats"), None)
    if column is None:
        return None
    table.notes.append(f"Seats: {quote(column)}.")
    return [_seats(table, column, row) for row in rows]


def _seats(table: Table, column: str, row: int) -> int | None:
    value = table.columns[column][row]
    if is_blank(value):
        return None
    number = _WHOLE_NUMBER.fullmatch(id_text(value, table))
    if number is None:
        detail = f"{quote(column)} is {quote(value)}. Give a whole number from 1, or leave the cell empty."
        raise Fault(detail, table.where(row))
    return int(number[1])
