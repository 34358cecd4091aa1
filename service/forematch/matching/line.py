"""Exact min-cost matching on a line, in O(n log n)."""

from heapq import heappop, heappush

import numpy as np

from forematch.matching.spaces import Floats, Ints


def match_on_line(rows: Floats, columns: Floats) -> Ints:
    """The column of each row. Once the columns to use are known, matching in sorted order is optimal."""
    used = np.arange(len(columns)) if len(rows) == len(columns) else _choose_columns(rows, columns)
    partners = np.empty(len(rows), dtype=np.int64)
    partners[np.argsort(rows, kind="stable")] = used[np.argsort(columns[used], kind="stable")]
    return partners


def _choose_columns(rows: Floats, columns: Floats) -> Ints:
    """Sweep from left to right, keeping the matching so far optimal and every way to revise it in a heap.

    An entry (value, column) of `options` lets a row at x bring that column into use, at a cost of x + value.
    One of `releases` lets a column at x take that column's place, at a cost of x + value.
    """
    positions = np.concatenate([columns, rows])
    order = np.argsort(positions, kind="stable")
    used = [False] * len(columns)
    options: list[tuple[float, int]] = []
    releases: list[tuple[float, int]] = []
    waiting = 0
    for index, x in zip(order.tolist(), positions[order].tolist(), strict=True):
        if index >= len(used):
            if options:
                value, column = heappop(options)
                used[column] = True
                heappush(releases, (-2 * x - value, column))
            else:
                waiting += 1
        elif waiting:
            waiting -= 1
            used[index] = True
        elif releases and x + releases[0][0] < 0:
            value, column = heappop(releases)
            used[column], used[index] = False, True
            heappush(options, (-2 * x - value, column))
        else:
            heappush(options, (-x, index))
    return np.flatnonzero(used)
