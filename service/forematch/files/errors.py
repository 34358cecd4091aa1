"""What goes wrong in a file, and how its text is quoted in a message."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


class FileError(Exception):
    """A file cannot be read. The message names the file, the line if there is one, the cause and the fix."""


class Fault(Exception):
    """A `FileError` that does not know its file's name yet."""

    def __init__(self, message: str, where: str = "") -> None:
        super().__init__(message)
        self.where = where


class Unusable(ValueError):
    """One cell cannot be used. The message is the reason, worded alike for all cells with that defect."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        place = f"{path}, {fault.where}" if fault.where else path
        raise FileError(f"{place}: {fault}") from None


def quote(value: object) -> str:
    """Show a user's text on one short line, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(values: Sequence[object], limit: int = 25) -> str:
    shown = ", ".join(quote(value) for value in values[:limit])
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit} more"
