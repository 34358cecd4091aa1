"""What a call that had to do with rides tells its worker. lua/lib/rides/tally.lua makes it."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from forematch.store.rides.codes import Figure

_FIGURE = struct.Struct("<Bd")


class RideNews(NamedTuple):
    """When the session's timers next need a look, and what the call has to report for the metrics."""

    due_in_ms: int  # Negative if it has no timer, or its clock is manual.
    packed_figures: bytes

    @property
    def due_in_seconds(self) -> float | None:
        return self.due_in_ms / 1000 if self.due_in_ms >= 0 else None

    def figures(self) -> Iterator[tuple[Figure, float]]:
        return ((Figure(code), value) for code, value in _FIGURE.iter_unpack(self.packed_figures))
