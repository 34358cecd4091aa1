"""Lays out the tree, its stand-ins and the walk's bitmap, as lua/lib/tree.lua and the walks read them."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forematch.matching.spaces import Floats, Ints
from forematch.matching.tree import Tree, Walk
from forematch.store.records import NUMBER, sized

OUTLINE_CELLS = 4096


@dataclass(frozen=True)
class StandIns:
    """A new session's stand-ins, in their tree.

    Stand-in i lies at locations[i], in leaf cells[i], distances[i] from server partners[i].
    """

    walk: Walk
    tree: Tree
    locations: Floats
    cells: Ints
    partners: Ints
    distances: Floats

    def numbers_by_server(self, servers: int) -> list[int]:
        """For each server, the number of its stand-in, or 0 for a spare."""
        numbers = np.zeros(servers, dtype=np.int64)
        numbers[self.partners[self.tree.order]] = np.arange(1, len(self.partners) + 1)
        return [int(number) for number in numbers]

    def bitmap(self) -> bytes:
        """The walk's bitmap while every stand-in is free."""
        count = len(self.partners)
        levels = self.tree.levels
        if self.walk == "bbgn":  # A row for each level. The last is that of the free stand-ins.
            is_last_row = np.arange(len(levels)) == len(levels) - 1
            return np.packbits(np.repeat(is_last_row, count)).tobytes()
        bit_count = count + sum(len(level.cells) for level in levels)
        return b"\xff" * math.ceil(bit_count / 8)

    def fields(self) -> Iterator[tuple[bytes, bytes]]:
        yield from self._stand_in_fields()
        yield from self._node_fields()

    def _stand_in_fields(self) -> Iterator[tuple[bytes, bytes]]:
        """By number: the distance owed, BBGN's level, the partner's slot, the location and the cell."""
        free_level = len(self.tree.levels)
        locations = self.locations.astype("<f8")
        cells = self.cells.astype("<u4")
        for number, i in enumerate(self.tree.order.tolist(), start=1):
            head = struct.pack("<dBB", self.distances[i], free_level, NUMBER.size)
            slot = NUMBER.pack(self.partners[i] + 1)
            location = sized(locations[i].tobytes())
            cell = cells[i].tobytes()
            yield struct.pack("<cI", b"s", number), head + slot + location + bytes([len(cell)]) + cell

    def _node_fields(self) -> Iterator[tuple[bytes, bytes]]:
        """By level and cell: a node's range of bits, and its own bit. Random-Subtree also goes by that bit.

        Its bitmap holds the stand-ins, then the nodes of each level in turn, and a range is a node's
        children. BBGN's range is the stand-ins under the node.
        """
        first_child_bit = 0
        first_own_bit = len(self.partners)
        child_starts = np.arange(len(self.partners) + 1)
        for height, level in enumerate(self.tree.levels):
            by_child = first_child_bit + np.searchsorted(child_starts, level.starts)
            edges = (by_child if self.walk == "rs" else level.starts).tolist()
            for i, cell in enumerate(level.cells.astype("<u4")):
                span = struct.pack("<II", edges[i], edges[i + 1] - edges[i])
                own_bit = struct.pack("<I", first_own_bit + i)
                yield b"c" + bytes([height]) + cell.tobytes(), span + own_bit
                if self.walk == "rs":
                    yield b"b" + own_bit, span
            first_child_bit = first_own_bit
            first_own_bit += len(level.cells)
            child_starts = level.starts

    def outline(self) -> bytes:
        """The top of the tree, for people to look at: whole levels, as rows of (depth, stand-ins, cell)."""
        rows: list[Ints] = []
        for depth, level in enumerate(reversed(self.tree.levels)):
            if sum(map(len, rows)) + len(level.cells) > OUTLINE_CELLS:
                break
            depths = np.full(len(level.cells), depth)
            stand_in_counts = np.diff(level.starts)
            rows.append(np.column_stack([depths, stand_in_counts, level.cells]))
        return np.concatenate(rows).astype("<u4").tobytes()


def unpack_outline(data: bytes, dimension: int) -> Ints:
    return np.frombuffer(data, "<u4").reshape(-1, 2 + dimension).astype(np.int64)
