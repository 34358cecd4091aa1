"""Builds the index of free servers in bulk, and reprices its leaves. lua/lib/nodes.lua gives the layout."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from forematch.matching.prices import slopes
from forematch.matching.spaces import Floats, Ints
from forematch.store.records import NUMBER, unpack_tags

# Below the sizes at which lua/lib/placing.lua splits a node, to leave room for servers that join.
LEAF_ROWS, BRANCH_ROWS = 12, 6

# A leaf row's fields.
SLOT, PRICES, FLAT, SEEN, FURTHER = 0, (1, 4), slice(2, 4), 5, slice(6, None)


def group_name(tags: bytes) -> bytes:
    """What the free servers with this set of tags go by, as in lua/lib/groups.lua."""
    return tags and hashlib.sha1(tags, usedforsecurity=False).hexdigest()[:20].encode()


def _price_bounds(flat: Floats, prices: Floats, starts: Ints) -> Floats:
    """For each run of servers, the least price and a floor, fitted as lua/lib/bounds.lua fits a leaf's."""
    fitted = slopes(flat, prices, starts)
    levels = prices - (flat * np.repeat(fitted, np.diff(starts, append=len(prices)), axis=0)).sum(axis=1)
    return np.column_stack([np.minimum.reduceat(prices, starts), fitted, np.minimum.reduceat(levels, starts)])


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
        self._points = points = np.pad(points, [(0, 0), (0, max(0, 2 - axes))])
        columns = [np.arange(1, count + 1), prices, points[:, :2], prices, np.zeros(count), points[:, 2:]]
        self._rows = np.column_stack(columns).astype("<f8")

        members: defaultdict[bytes, list[int]] = defaultdict(list)
        for server, own in enumerate(tags):
            members[b""].append(server)
            if own:
                members[own].append(server)
        for own, group in members.items():
            leaves = -(-len(group) // LEAF_ROWS)
            name = group_name(own)
            self._build(b"tree root" + name, np.array(group), leaves, b"g" if own else b"")
            self.groups += [tag.encode() + b"\n" + name for tag in unpack_tags(own)]

    def _build(self, name: bytes, members: Ints, leaves: int, suffix: bytes) -> None:
        if leaves == 1:
            self.nodes[name] = b"L" + self._rows[members].tobytes()
            self.homes.update((NUMBER.pack(server + 1) + suffix, name) for server in members.tolist())
            return
        below = 1
        while below * BRANCH_ROWS < leaves:
            below *= BRANCH_ROWS
        children, parts = [], []
        for part, share in _divide(self._points, members, leaves, -(-leaves // below)):
            self.last_node += 1
            children.append(-self.last_node)
            parts.append(part)
            self.homes[NUMBER.pack(children[-1])] = name
            self._build(NUMBER.pack(children[-1]), part, share, suffix)
        self.nodes[name] = b"B" + self._branch_rows(children, parts).astype("<f8").tobytes()

    def _branch_rows(self, children: list[int], parts: list[Ints]) -> Floats:
        rows, starts = self._rows[np.concatenate(parts)], np.cumsum([0] + [len(part) for part in parts[:-1]])
        low, high = np.minimum.reduceat(rows, starts), np.maximum.reduceat(rows, starts)
        priced = _price_bounds(rows[:, FLAT], rows[:, PRICES[0]], starts)
        least, floor = priced[:, 0], priced[:, 1:]
        head = [np.array(children), least, low[:, FLAT], high[:, FLAT], least, high[:, SEEN], low[:, SLOT]]
        return np.column_stack([*head, floor, floor, low[:, FURTHER], high[:, FURTHER]])


@dataclass(frozen=True)
class Leaves:
    """What the index's leaves hold. Leaf i has the rows from starts[i] up to starts[i + 1]."""

    names: list[bytes]
    starts: Ints
    rows: Floats
    points: Floats

    @classmethod
    def of(cls, nodes: dict[bytes, bytes], axes: int) -> "Leaves":
        width = 4 + max(2, axes)
        leaves = (name for name, node in nodes.items() if node.startswith(b"L"))
        # Node numbers follow the tree's order, so neighbours in this list mostly share a parent.
        names = sorted(leaves, key=lambda name: name[::-1])
        rows = np.frombuffer(b"".join(nodes[name][1:] for name in names), "<f8").reshape(-1, width)
        starts = np.cumsum([0] + [len(nodes[name]) // (8 * width) for name in names])
        return cls(names, starts, rows, np.hstack([rows[:, FLAT], rows[:, FURTHER]])[:, :axes])

    @property
    def slots(self) -> Floats:
        return self.rows[:, SLOT]

    def prices(self, column: int) -> Floats:
        return self.rows[:, PRICES[column]]

    def free_points(self) -> Floats:
        """Each free server's point once, in slot order."""
        return self.points[np.unique(self.slots, return_index=True)[1]]

    def repriced(self, column: int, prices: Floats) -> list[tuple[bytes, ...]]:
        """Each leaf's arguments for plan_stage.lua, given a price for each row."""
        if not self.names:
            return []
        rows = self.rows.copy()
        rows[:, PRICES[column]] = prices
        bounds = _price_bounds(rows[:, FLAT], prices, self.starts[:-1]).astype("<f8")
        spans = map(slice, self.starts.tolist(), self.starts[1:].tolist())
        return [
            (name, b"L" + self.rows[span].tobytes(), b"L" + rows[span].tobytes(), own.tobytes())
            for name, span, own in zip(self.names, spans, bounds, strict=True)
        ]
