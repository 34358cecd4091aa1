"""Weighted points: merging them into coarser ones, and spreading a coarse flow back over them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from forematch.matching.spaces import Floats, Ints, Space
from forematch.matching.transport import Flow


@dataclass(frozen=True)
class Sites:
    """Points, each of which counts for `masses[i]` rows or columns."""

    points: Floats
    masses: Ints

    def __len__(self) -> int:
        return len(self.masses)


@dataclass(frozen=True)
class Merger:
    """Coarse sites, and the one that each fine site went into."""

    coarse: Sites
    parents: Ints
    fine_masses: Ints


def merge_duplicates(points: Floats) -> Merger:
    """One site for each distinct point."""
    labels = _label_duplicates(points)
    masses = np.bincount(labels)
    distinct = np.empty((len(masses), points.shape[1]))
    distinct[labels] = points
    return Merger(Sites(distinct, masses), labels, np.ones(len(points), dtype=np.int64))


def pair_coincident(rows: Floats, columns: Floats) -> Ints:
    """For each row, a column of its own at the very same point, or -1. Both are taken in listed order."""
    labels = _label_duplicates(np.vstack([rows, columns]))
    row_labels, column_labels = labels[: len(rows)], labels[len(rows) :]
    counts = np.bincount(column_labels, minlength=labels.max() + 1)
    ranks = _rank_among_equals(row_labels)
    served = ranks < counts[row_labels]
    places = (np.cumsum(counts) - counts)[row_labels] + ranks
    partners = np.full(len(rows), -1, dtype=np.int64)
    partners[served] = np.argsort(column_labels, kind="stable")[places[served]]
    return partners


def _label_duplicates(points: Floats) -> Ints:
    """Number the distinct points from 0, and give each point its number."""
    order = np.lexsort(points.T)
    ordered = points[order]
    labels = np.zeros(len(points), dtype=np.int64)
    labels[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return labels


def split_into_cells(points: Floats, size: int) -> list[Ints]:
    """Indices of the points in compact cells of at most `size`, or more where all coincide.

    Cutting at the middle of a cell, not at its median point, gives outliers cells of their own.
    """
    tree = cKDTree(points, leafsize=size, balanced_tree=False)
    cells, pending = [], [tree.tree]
    while pending:
        node = pending.pop()
        if node.split_dim < 0:
            cells.append(node.indices)
        else:
            pending += [node.greater, node.lesser]
    return cells


def coarsen(space: Space, rows: Sites, columns: Sites, size: int) -> tuple[Merger, Merger]:
    """Merge the rows, and the columns, of each cell of at most `size` sites.

    Both sides share the cells, so a coarse flow sees every cell's true excess of one over the other.
    """
    cells = split_into_cells(np.vstack([rows.points, columns.points]), size)
    labels = np.empty(len(rows) + len(columns), dtype=np.int64)
    labels[np.concatenate(cells)] = np.repeat(np.arange(len(cells)), [len(cell) for cell in cells])
    return _merge(space, rows, labels[: len(rows)]), _merge(space, columns, labels[len(rows) :])


def _merge(space: Space, sites: Sites, labels: Ints) -> Merger:
    _, parents = np.unique(labels, return_inverse=True)
    masses = np.bincount(parents, sites.masses)
    sums = np.column_stack([np.bincount(parents, axis * sites.masses) for axis in sites.points.T])
    centres = space.embed(space.locate(sums / masses[:, None]))
    return Merger(Sites(centres, masses.astype(np.int64)), parents, sites.masses)


def spread(flow: Flow, rows: Merger, columns: Merger) -> tuple[Ints, Ints]:
    """Turn a coarse flow into one fine row and one fine column for each unit of mass that moves."""
    return (
        _deal(np.repeat(flow.rows, flow.amounts), rows),
        _deal(np.repeat(flow.columns, flow.amounts), columns),
    )


def _deal(wanted: Ints, merger: Merger) -> Ints:
    """For each mention of a coarse site, a fine site within it that still has mass."""
    order = np.argsort(merger.parents, kind="stable")
    units = np.repeat(order, merger.fine_masses[order])
    starts = np.cumsum(merger.coarse.masses) - merger.coarse.masses
    dealt: Ints = units[starts[wanted] + _rank_among_equals(wanted)]
    return dealt


def _rank_among_equals(labels: Ints) -> Ints:
    """For each label, how often it has appeared before."""
    order = np.argsort(labels, kind="stable")
    counts = np.bincount(labels)
    ranks = np.empty(len(labels), dtype=np.int64)
    ranks[order] = np.arange(len(labels)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks
