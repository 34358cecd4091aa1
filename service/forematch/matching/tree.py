"""The dyadic 2^d-ary 2-HST of the paper's Section 5.1, with occupied nodes only."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from forematch.matching.spaces import Ints

Walk = Literal["rs", "bbgn"]


def better_walk(dimension: int) -> Walk:
    """The walk with the better ratio in the paper's Theorem 5.1."""
    return "bbgn" if dimension == 2 else "rs"


def walk_of(policy: str, dimension: int) -> Walk | None:
    walks: dict[str, Walk] = {"guided": better_walk(dimension), "rs": "rs", "bbgn": "bbgn"}
    return walks.get(policy)


def default_height(walk: Walk, n: int, dimension: int) -> int:
    """The heights of the paper's Corollaries 5.5 and 5.6."""
    if n < 1:
        return 0
    if walk == "rs" and dimension == 2:
        return math.floor(math.log2(n) / (2 * math.log2(25 / 12)))
    return (n.bit_length() - 1) // dimension


@dataclass(frozen=True)
class Level:
    """The occupied nodes of one level. Node i holds the stand-ins order[starts[i] : starts[i + 1]]."""

    cells: Ints
    starts: Ints


@dataclass(frozen=True)
class Tree:
    """The tree on which the paper's walks run, as an order of the stand-ins and each level's nodes."""

    order: Ints
    levels: list[Level]  # Leaves first.


def build_tree(cells: Ints, height: int) -> Tree:
    """Order stand-ins, given their leaves, so that those under any node are next to each other."""
    weights = 1 << np.arange(cells.shape[1])
    children = [((cells >> level) & 1) @ weights for level in range(height)]
    order = np.lexsort([np.arange(len(cells)), *children])
    levels = []
    for level in range(height + 1):
        scaled = cells[order] >> level
        firsts = np.flatnonzero(np.diff(scaled, axis=0, prepend=-1).any(axis=1))
        levels.append(Level(scaled[firsts], np.append(firsts, len(cells))))
    return Tree(order, levels)
