"""Summarise many points as a few weighted clusters, so that a plan's cost does not grow with the fleet."""

from dataclasses import dataclass

import numpy as np

from forematch.matching.spaces import Floats, Ints


@dataclass(frozen=True)
class Clusters:
    """A summary of some points: the mean of each cluster, and how many points it holds."""

    centres: Floats
    sizes: Ints
    labels: Ints
    """The cluster of each point."""


def cluster(points: Floats, limit: int) -> Clusters:
    """Split one or more points into at most `limit` clusters, always cutting the most scattered ones.

    A cut goes through the mean, across the widest axis. Unlike a cut at the median, it soon gives far
    outliers a cluster of their own, where they cannot drag a centre away from everybody.
    """
    if len(points) <= limit:
        return Clusters(points, np.ones(len(points), dtype=np.int64), np.arange(len(points)))
    axes = np.ascontiguousarray(points.T)
    labels = np.zeros(len(points), dtype=np.int64)
    previous_count = 0
    while True:
        sizes = np.bincount(labels)
        centres = np.array([np.bincount(labels, axis) for axis in axes]) / sizes
        if len(sizes) in (previous_count, limit):
            return Clusters(np.ascontiguousarray(centres.T), sizes, labels)
        previous_count = len(sizes)
        labels = _cut_most_scattered(axes - centres.take(labels, axis=1), labels, sizes, limit)


def _cut_most_scattered(offsets: Floats, labels: Ints, sizes: Ints, limit: int) -> Ints:
    """The labels once about half of the clusters are cut. `offsets` has each point less its centre."""
    count = len(sizes)
    scatter = np.array([np.bincount(labels, axis * axis) for axis in offsets])
    widest_axes = scatter.argmax(axis=0)
    is_beyond_mean = offsets[widest_axes[labels], np.arange(len(labels))] > 0
    # Rounding can leave the mean of equal points to one side of them all, and such a cluster cannot be cut.
    beyond_counts = np.bincount(labels, is_beyond_mean)
    divisible = np.flatnonzero((beyond_counts > 0) & (beyond_counts < sizes))
    ranked = divisible[np.argsort(-scatter.sum(axis=0)[divisible], kind="stable")]
    chosen = ranked[: min(count // 2 + 1, limit - count)]

    labels_beyond = np.arange(count)
    labels_beyond[chosen] = count + np.arange(len(chosen))
    return np.where(is_beyond_mean, labels_beyond[labels], labels)


def thin(points: Floats, limit: int, rng: np.random.Generator) -> Floats:
    """Keep at most `limit` points, in order: one at random from each of `limit` equal runs."""
    if len(points) <= limit:
        return points
    edges = np.arange(limit + 1) * len(points) // limit
    return points[rng.integers(edges[:-1], edges[1:])]
