"""The ids and tags of points."""

import re
from typing import Any

from forematch.files import names
from forematch.files._ids import id_rank, id_text, may_have_gaps
from forematch.files.errors import Fault, quote
from forematch.files.table import Table, is_blank

MAX_ID_LENGTH = 128

_SURROGATE = re.compile("[\ud800-\udfff]")


def _ids(table: Table, column: str, rows: list[int], fill: bool) -> list[str]:
    values = table.columns[column]
    seen: dict[str, int] = {}
    blanks = 0
    for row in rows:
        text = id_text(values[row], table)
        if not text:
            blanks += 1
            if not fill or blanks == len(rows):
                raise Fault("is empty", table.where(row))
            text = f"{table.unit}-{table.numbers[row]}"
        if text in seen:
            raise Fault(f"repeats {quote(text)} from {table.where(seen[text])}", table.where(row))
        if len(text) > MAX_ID_LENGTH:
            raise Fault(f"has more than {MAX_ID_LENGTH} characters", table.where(row))
        if not text.isascii() and _SURROGATE.search(text):
            raise Fault("is not valid Unicode", table.where(row))
        seen[text] = row
    filled = f"; {blanks:,} without one are named by their {table.unit} number" if blanks else ""
    table.notes.append(f"Ids: {quote(column)}{filled}.")
    return list(seen)


def read_ids(table: Table, named: str | None, rows: list[int], taken: tuple[str, ...]) -> list[str] | None:
    """The ids of these rows, from the named column or the likeliest without repeats outside `taken`."""
    if named:
        try:
            return _ids(table, named, rows, fill=True)
        except Fault as fault:
            raise Fault(
                f"The id column {quote(named)} {fault}. Correct it, or change or drop --id-column.",
                fault.where,
            ) from None
    ranks = {
        name: rank for name in table.columns if name not in taken and (rank := id_rank(name)) is not None
    }
    for name in sorted(ranks, key=ranks.__getitem__):
        try:
            return _ids(table, name, rows, fill=may_have_gaps(name))
        except Fault as fault:
            if ranks[name] < 3:
                table.notes.append(f"{quote(name)} is not used for ids: {fault.where} {fault}.")
    return None


def read_tags(table: Table, named: str | None, rows: list[int]) -> list[list[str]]:
    column = named or next((name for name in table.columns if names.squash(name) in ("tags", "tag")), None)
    if column is None:
        return [[] for _ in rows]
    table.notes.append(f"Tags: {quote(column)}.")
    values = table.columns[column]
    return [_tags(values[row], table) for row in rows]


def _tags(value: Any, table: Table) -> list[str]:
    if isinstance(value, list):
        tags = [id_text(item, table) for item in value]
    elif is_blank(value):
        tags = []
    else:
        text = id_text(value, table)
        listed = text.startswith(("[", "{")) and text.endswith(("]", "}"))
        parts = re.split(r"[,;|\r\n]", text[1:-1] if listed else text)
        tags = [part.strip().strip("\"'" if listed else "") for part in parts]
    return list(dict.fromkeys(tag for tag in tags if tag))
