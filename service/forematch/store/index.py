"""Builds the index of free servers in bulk, and reads its leaves. lua/lib/nodes.lua gives the layout."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from forematch.matching.spaces import Floats, Ints
from forematch.store.records import NUMBER

# Below the sizes at which lua/lib/index.lua splits a node, to leave room for servers that join.
LEAF_ROWS, BRANCH_ROWS = 12, 8


def _divide(points: Floats, members: Ints, leaves: int, parts: int) -> Iterator[tuple[Ints, int]]:
    """Cut `members` into `parts` compact groups, each with its share of `leaves`."""
    if parts == 1:
        yield members, leaves
        return
    own = points[members]
    ranked = members[np.lexsort([members, own[:, np.argmax(np.ptp(own, axis=0))]])]
    left_leaves = leaves * (parts // 2) // parts
    cut = len(members) * left_leaves // leaves
    yield from _divide(points, ranked[:cut], left_leaves, parts // 2)
    yield from _divide(points, ranked[cut:], leaves - left_leaves, parts - parts // 2)


class Index:
    """The fields of the index, homes and groups keys for a new fleet. Server i has slot i + 1."""

    def __init__(self, points: Floats, prices: Floats, tags: Sequence[bytes]) -> None:
        self.nodes: dict[bytes, bytes] = {}
        self.homes: dict[bytes, bytes] = {}
        self.groups: list[bytes] = []
        self.last_node = 0
        count, axes = points.shape
        self._points = np.pad(points, [(0, 0), (0, max(0, 3 - axes))])
        columns = [np.arange(1, count + 1), prices, prices, np.zeros(count), self._points]
        self._rows = np.column_stack(columns).astype("<f8")

        members: defaultdict[bytes, list[int]] = defaultdict(list)
        for server, own in enumerate(tags):
            members[b""].append(server)
            if own:
                members[own].append(server)
        for own, group in members.items():
            self._build(
                b"tree root" + own, np.array(group), -(-len(group) // LEAF_ROWS), b"g" if own else b""
            )
            self.groups += [tag + own for tag in own.split(b"\n")[1:-1]]

    def _build(self, name: bytes, members: Ints, leaves: int, suffix: bytes) -> None:
        if leaves == 1:
            self.nodes[name] = b"L" + self._rows[members].tobytes()
            self.homes.update((NUMBER.pack(server + 1) + suffix, name) for server in members.tolist())
            return
        below = 1
        while below * BRANCH_ROWS < leaves:
            below *= BRANCH_ROWS
        node = b"B"
        for part, share in _divide(self._points, members, leaves, -(-leaves // below)):
            self.last_node += 1
            child, rows = NUMBER.pack(-self.last_node), self._rows[part]
            least, greatest = rows.min(axis=0), rows.max(axis=0)
            summary = [least[1:3], greatest[3:4], least[:1], least[4:], greatest[4:]]
            node += child + np.concatenate(summary).astype("<f8").tobytes()
            self.homes[child] = name
            self._build(child, part, share, suffix)
        self.nodes[name] = node


@dataclass(frozen=True)
class Leaves:
    """What the index's leaves hold. Leaf i has rows starts[i] to starts[i + 1]."""

    names: list[bytes]
    starts: list[int]
    slots: Floats
    points: Floats

    @classmethod
    def of(cls, nodes: dict[bytes, bytes], axes: int) -> "Leaves":
        width = 4 + max(3, axes)
        leaves = (name for name, node in nodes.items() if node.startswith(b"L"))
        # Node numbers follow the tree's order, so neighbours in this list mostly share a parent.
        names = sorted(leaves, key=lambda name: name[::-1])
        rows = np.frombuffer(b"".join(nodes[name][1:] for name in names), "<f8").reshape(-1, width)
        starts = np.cumsum([0] + [len(nodes[name]) // (8 * width) for name in names])
        return cls(names, starts.tolist(), rows[:, 0], rows[:, 4 : 4 + axes])

    def free_points(self) -> Floats:
        """Each free server's point once, in slot order."""
        return self.points[np.unique(self.slots, return_index=True)[1]]

    def priced(self, prices: Floats) -> list[bytes]:
        """Arguments for plan_stage.lua, given a price for each row."""
        pairs = np.column_stack([self.slots, prices]).astype("<f8").tobytes()
        spans = zip(self.names, self.starts, self.starts[1:], strict=False)
        return [part for name, first, last in spans for part in (name, pairs[16 * first : 16 * last])]
