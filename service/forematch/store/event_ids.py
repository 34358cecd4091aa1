"""Turns events' numbers into their ids. lua/lib/event_ids.lua says why they differ, and gives the layout."""

import struct
from bisect import bisect_right

_RUN = struct.Struct("<dd")


class EventIds:
    """The ids of one history's events."""

    def __init__(self, runs: bytes) -> None:
        self._firsts = [0]
        self._offsets = [0]
        for first, offset in _RUN.iter_unpack(runs):
            self._firsts.append(int(first))
            self._offsets.append(int(offset))

    def of(self, number: int) -> int:
        """Number 0 has an id too, which stands for the time before the first event."""
        return number + self._offsets[bisect_right(self._firsts, number) - 1]
