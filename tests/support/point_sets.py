"""Generated rows and columns for the solvers, and the optimum that SciPy finds for them."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from forematch.matching.spaces import EARTH, Space


def point_sets(shape, n, m, seed=0):
    """A space, `n` rows and `m` columns."""
    random = np.random.default_rng(seed)
    if shape.startswith("uniform-"):
        space = Space(int(shape.removeprefix("uniform-")))
        return space, random.random((n, space.dimension)), random.random((m, space.dimension))
    if shape == "grid":
        return Space(2), np.floor(30 * random.random((n, 2))), np.floor(30 * random.random((m, 2)))
    if shape == "collinear":
        return Space(2), random.random((n, 1)) * [3, 4], random.random((m, 1)) * [3, 4]

    # Twelve districts, which rows and columns favour differently.
    centres = random.normal([48.85, 2.35], 0.04, (12, 2))
    widths = random.uniform(0.002, 0.02, (12, 1))
    row_shares, column_shares = random.dirichlet(np.full(12, 4.0), 2)

    def city(count, shares):
        districts = random.choice(12, count, p=shares)
        return random.normal(centres[districts], widths[districts])

    def world(count):
        return np.column_stack(
            [np.degrees(np.arcsin(random.uniform(-1, 1, count))), random.uniform(-180, 180, count)]
        )

    rows, columns = city(n, row_shares), city(m, column_shares)
    if shape == "one-city":
        rows = city(n, column_shares)
    elif shape == "depot":
        columns[:] = columns[0]
    elif shape == "repeated":
        rows = rows[random.integers(n // 10 + 1, size=n)]
    elif shape == "subset":
        rows = random.choice(columns, n, replace=False)
    elif shape == "outliers":
        rows[random.random(n) < 0.01] = columns[random.random(m) < 0.01] = 0
    elif shape == "world":
        rows, columns = world(n), world(m)
    elif shape == "blob":
        rows = random.normal(centres[0], 0.001, (n, 2))
    elif shape != "city":
        raise ValueError(f"No such shape: {shape}")
    return EARTH, EARTH.embed(rows), EARTH.embed(columns)


def scipy_optimum(space, rows, columns):
    chosen_rows, chosen_columns = linear_sum_assignment(space.distances(rows, columns))
    return space.paired(rows[chosen_rows], columns[chosen_columns]).sum()
