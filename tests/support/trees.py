"""The dyadic tree on the unit cube, the slow and obvious way."""

from tests.support.data import fleet


def cell(point, height, level=0):
    return tuple(min(2**height - 1, max(0, int(x * 2**height))) >> level for x in point)


def meeting_level(a, b, height):
    return next(level for level in range(height + 1) if cell(a, height, level) == cell(b, height, level))


def tree_distance(level, height):
    """Between leaves that meet at `level`. The root's edges have length 1."""
    return 2 * sum(2.0 ** (below + 1 - height) for below in range(level))


def bare_walk(store, policy, points, height, **options):
    """With no samples each server stands in for itself, so assignments show the walk's own choices."""
    dimension = len(points[0])
    bounds = {"min": [0.0] * dimension, "max": [1.0] * dimension}
    return store.create(fleet(points), policy=policy, height=height, bounds=bounds, **{"seed": 0} | options)


def choices(session, requests, runs):
    """The servers that these requests get, under each of many seeds."""
    start = session.dump()
    for seed in range(runs):
        session.restore(start, seed)
        yield [assignment["server_id"] for assignment in session.assign_all(requests)]
