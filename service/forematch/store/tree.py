"""Lays out the tree, its stand-ins and the walk's bitmap, as lua/lib/tree.lua and the walks read them."""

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
    """Stand-in i lies at locations[i], in leaf cells[i], distances[i] from server partners[i]."""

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
        count, levels = len(self.partners), self.tree.levels
        if self.walk == "bbgn":  # A row for each level. The last is that of the free stand-ins.
            return np.packbits(np.repeat(np.arange(len(levels)) == len(levels) - 1, count)).tobytes()
        return b"\xff" * -(-(count + sum(len(at.cells) for at in levels)) // 8)

    def fields(self) -> Iterator[tuple[bytes, bytes]]:
        yield from self._stand_in_fields()
        yield from self._node_fields()

    def _stand_in_fields(self) -> Iterator[tuple[bytes, bytes]]:
        free_level = len(self.tree.levels)
        locations, cells = self.locations.astype("<f8"), self.cells.astype("<u4")
        for number, i in enumerate(self.tree.order.tolist(), start=1):
            cell = cells[i].tobytes()
            head = struct.pack("<dBB", self.distances[i], free_level, NUMBER.size)
            record = head + NUMBER.pack(self.partners[i] + 1) + sized(locations[i].tobytes())
            yield struct.pack("<cI", b"s", number), record + bytes([len(cell)]) + cell

    def _node_fields(self) -> Iterator[tuple[bytes, bytes]]:
        # Random-Subtree's bitmap holds the stand-ins, then the nodes of each level in turn.
        own_bits, child_bits, child_starts = len(self.partners), 0, np.arange(len(self.partners) + 1)
        for height, level in enumerate(self.tree.levels):
            by_child = child_bits + np.searchsorted(child_starts, level.starts)
            edges = (by_child if self.walk == "rs" else level.starts).tolist()
            for i, cell in enumerate(level.cells.astype("<u4")):
                span = struct.pack("<II", edges[i], edges[i + 1] - edges[i])
                bit = struct.pack("<I", own_bits + i)
                yield b"c" + bytes([height]) + cell.tobytes(), span + bit
                if self.walk == "rs":
                    yield b"b" + bit, span
            own_bits, child_bits, child_starts = own_bits + len(level.cells), own_bits, level.starts

    def outline(self) -> bytes:
        """The top of the tree, for people to look at: whole levels, as rows of (depth, stand-ins, cell)."""
        rows: list[Ints] = []
        for depth, level in enumerate(reversed(self.tree.levels)):
            if sum(map(len, rows)) + len(level.cells) > OUTLINE_CELLS:
                break
            rows.append(
                np.column_stack([np.full(len(level.cells), depth), np.diff(level.starts), level.cells])
            )
        return np.concatenate(rows).astype("<u4").tobytes()


def unpack_outline(data: bytes, dimension: int) -> Ints:
    return np.frombuffer(data, "<u4").reshape(-1, 2 + dimension).astype(np.int64)
