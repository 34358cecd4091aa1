"""The last ten hours in steps of ten minutes, on which the forecast of demand tests its guesses.

Step 0 ends now, and higher steps are earlier.
"""

import numpy as np

from forematch.matching.spaces import Floats, Ints

STEP_SECONDS = 600.0
STEPS = 60


def middle_ages(first: int, end: int) -> Floats:
    """How many seconds ago the middle of each step was. Negative steps are yet to come."""
    ages: Floats = (np.arange(first, end) + 0.5) * STEP_SECONDS
    return ages


STEP_AGES = middle_ages(0, STEPS)


def steps_of(times: Floats) -> Ints:
    """The step of each time, which is given in seconds from now."""
    return (-times // STEP_SECONDS).astype(np.int64)
