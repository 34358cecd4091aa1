"""Summarise many points as a few weighted clusters, so that a plan's cost does not grow with the fleet."""

from dataclasses import dataclass

import numpy as np

from forematch.matching.spaces import Floats, Ints


@dataclass(frozen=True)
class Clusters:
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
    everyone = np.arange(len(points))
    labels = np.zeros(len(points), dtype=np.int64)
    count = 0
    while True:
        sizes = np.bincount(labels)
        centres = np.array([np.bincount(labels, axis) for axis in axes]) / sizes
        if len(sizes) in (count, limit):
            return Clusters(np.ascontiguousarray(centres.T), sizes, labels)
        count = len(sizes)
        offsets = axes - centres.take(labels, axis=1)
        scatter = np.array([np.bincount(labels, axis * axis) for axis in offsets])
        beyond = offsets[scatter.argmax(axis=0)[labels], everyone] > 0
        # Rounding can leave the mean of equal points to one side of them all.
        divisible = np.flatnonzero(np.bincount(labels, beyond) % sizes)
        ranked = divisible[np.argsort(-scatter.sum(axis=0)[divisible], kind="stable")]
        chosen = ranked[: min(count // 2 + 1, limit - count)]
        halves = np.arange(count)
        halves[chosen] = count + np.arange(len(chosen))
        labels = np.where(beyond, halves[labels], labels)


def thin(points: Floats, limit: int, rng: np.random.Generator) -> Floats:
    """Keep at most `limit` points, in order: one at random from each of `limit` equal runs."""
    if len(points) <= limit:
        return points
    edges = np.arange(limit + 1) * len(points) // limit
    return points[rng.integers(edges[:-1], edges[1:])]
