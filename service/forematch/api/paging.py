"""Every list pages the same way: `limit` and `cursor` in, `items` and `next_cursor` out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query

from forematch.api.replies import Reply
from forematch.problems import Problem, invalid


def _bad_cursor() -> Problem:
    return invalid("/query/cursor", "This is not a next_cursor that this list gave")


@dataclass(frozen=True)
class Window:
    """The part of a list that a call asks for, and the means to answer with it."""

    limit: int
    cursor: str

    @property
    def fetch(self) -> int:
        """One more than the limit, to learn whether another page follows."""
        return self.limit + 1

    def number(self) -> int:
        if self.cursor and not (self.cursor.isascii() and self.cursor.isdigit() and len(self.cursor) < 16):
            raise _bad_cursor()
        return int(self.cursor or 0)

    def position(self) -> bytes:
        try:
            return bytes.fromhex(self.cursor)
        except ValueError:
            raise _bad_cursor() from None

    def reply(self, rows: Sequence[tuple[int | str, object]]) -> Reply:
        """`rows` are items, each with the cursor that continues after it."""
        cursor = str(rows[self.limit - 1][0]) if len(rows) > self.limit else None
        return Reply({"items": [item for _, item in rows[: self.limit]], "next_cursor": cursor})


async def _window(
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    cursor: Annotated[str, Query(description="The `next_cursor` of the page before.")] = "",
) -> Window:
    return Window(limit, cursor)


Paging = Annotated[Window, Depends(_window)]
