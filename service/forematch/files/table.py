"""The form that every format is read into: named columns, and each row's place in its file."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, filterfalse, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forematch.files.column import Column
from forematch.files.errors import Fault, listing, quote
from forematch.files.names import squash

_BLANKS = {"", "-", "--", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "\\n"}


def is_blank(value: object) -> bool:
    """Whether a cell is empty, or holds one of the usual stand-alone words for "no value"."""
    return value is None or (isinstance(value, str) and value.strip().lower() in _BLANKS)


def _is_empty(block: Sequence[Any]) -> bool:
    return is_blank(block[0]) and block.count(block[0]) == len(block)


class Skipped(NamedTuple):
    """A row that was left out. `number` counts from 1, in lines, rows or the items of a JSON list."""

    number: int
    reason: str
    unit: str = "line"

    def __str__(self) -> str:
        return f"{self.unit} {self.number}: {self.reason}"


@dataclass
class Table:
    """A file's cells as named columns, with the notes and rejected rows that reading them leaves."""

    columns: dict[str, Column]
    numbers: Sequence[int]
    unit: str = "line"
    delimiter: str | None = None  # None where cells have types, as in JSON. A sheet counts as tab-separated.
    has_header: bool = True
    geometry: str | None = None  # The column that the format itself declares to be the position.
    notes: list[str] = field(default_factory=list)
    malformed: list[Skipped] = field(default_factory=list)  # Rows that could not be split into the columns.
    rejected: dict[int, str] = field(default_factory=dict)  # Row -> the first reason not to use it.

    def __len__(self) -> int:
        return len(self.numbers)

    def where(self, row: int) -> str:
        return f"{self.unit} {self.numbers[row]}"

    def find(self, name: str) -> str | None:
        """The column that a user means: by its exact name, its name loosely spelled, or its number."""
        if name in self.columns:
            return name
        loose = [column for column in self.columns if squash(column) == squash(name)]
        if len(loose) == 1:
            return loose[0]
        if name.isdecimal() and len(name) < 6 and 1 <= int(name) <= len(self.columns):
            return list(self.columns)[int(name) - 1]
        return None

    def require(self, name: str, flag: str) -> str:
        if (column := self.find(name)) is None:
            raise Fault(f"There is no column {quote(name)}. Give {flag} one of {self.names()}.")
        return column

    def names(self) -> str:
        return listing(list(self.columns))

    def preview(self, column: str, count: int = 25) -> list[Any]:
        """The column's first values that are not blank."""
        blocks = (block for block in self.columns[column].blocks() if not _is_empty(block))
        return list(islice(filterfalse(is_blank, chain.from_iterable(blocks)), count))

    def reject(self, row: int, reason: str) -> None:
        self.rejected.setdefault(row, reason)

    def reject_all(self, where: NDArray[np.bool_], reason: str) -> None:
        for row in np.flatnonzero(where).tolist():
            self.reject(row, reason)

    def usable(self) -> NDArray[np.bool_]:
        """For each row, whether nothing has rejected it so far."""
        mask = np.ones(len(self), dtype=bool)
        mask[list(self.rejected)] = False
        return mask

    def kept(self) -> list[int]:
        return [int(row) for row in np.flatnonzero(self.usable())]

    def first_filled(self, column: str) -> int:
        return next((row for row, value in enumerate(self.columns[column]) if not is_blank(value)), 0)

    def require_rows(self, columns: Sequence[str], fix: str) -> None:
        """Refuse a file that has rows but no usable one."""
        if len(self) and len(self.rejected) == len(self):
            row = self.first_filled(columns[0])
            cells = ", ".join(f"{quote(name)} is {quote(self.columns[name][row])}" for name in columns[:8])
            raise Fault(f"No row is usable; here: {self.rejected[row]} ({cells}). {fix}", self.where(row))

    def report(self) -> tuple[list[Skipped], list[str]]:
        """The skipped rows in file order, and the notes with one more for each reason."""
        rejected = [Skipped(self.numbers[row], reason, self.unit) for row, reason in self.rejected.items()]
        skipped = sorted(self.malformed + rejected)
        by_reason = defaultdict(list)
        for number, reason, _ in skipped:
            by_reason[reason].append(number)
        notes = list(self.notes)
        total = len(self) + len(self.malformed)
        for reason, numbers in by_reason.items():
            places = ", ".join(map(str, numbers[:3])) + (", ..." if len(numbers) > 3 else "")
            unit = self.unit + "s" * (len(numbers) > 1)
            notes.append(f"Skipped {len(numbers):,} of {total:,} rows: {reason} ({unit} {places}).")
        return skipped, notes
