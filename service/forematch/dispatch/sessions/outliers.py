"""Words the warnings about a new session's outliers: locations that lie far from the rest."""

from collections.abc import Callable, Sequence

import numpy as np

from forematch.matching.blocks import Flags
from forematch.matching.spaces import Floats

MOST_NAMED = 10


def _warnings(noun: str, locations: Floats, are_far: Flags, name_of: Callable[[int], str]) -> list[str]:
    rows = np.flatnonzero(are_far).tolist()
    if not rows:
        return []
    named = []
    for row in rows[:MOST_NAMED]:
        place = ", ".join(f"{value:g}" for value in locations[row])
        named.append(f"{name_of(row)} at ({place})")
    more = f", and {len(rows) - MOST_NAMED:,} more" if len(rows) > MOST_NAMED else ""
    subject = f"1 {noun} is an outlier" if len(rows) == 1 else f"{len(rows):,} {noun}s are outliers"
    return [f"{subject}, far from the rest: {', '.join(named)}{more}."]


def outlier_warnings(ids: Sequence[str], locations: Floats, are_far: Flags) -> list[str]:
    """`locations` are those of the servers with these ids, and then those of the samples."""
    servers = slice(len(ids))
    samples = slice(len(ids), None)
    return [
        *_warnings("server", locations[servers], are_far[servers], lambda row: ids[row]),
        *_warnings("sample", locations[samples], are_far[samples], lambda row: f"/samples/{row}"),
    ]
