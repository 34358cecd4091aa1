"""Tags as bits, so that the forecast and the moves can compare many servers and requests at once.

A *mask* has a bit for each tag. A server can serve a request if its mask has all of the request's bits.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from forematch.matching.spaces import Ints

_MOST_TAGS = 62  # A mask must fit in an int64.
_MOST_MASKS = 64  # Each different mask adds groups to the transport problem.


class TagBits:
    """Gives each tag that a request needs the next bit. Once the bits run out, new tags are ignored."""

    def __init__(self) -> None:
        self._bits: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._bits)

    def add(self, tags: Iterable[str]) -> int:
        """The mask of a request."""
        mask = 0
        for tag in tags:
            if tag not in self._bits and len(self._bits) < _MOST_TAGS:
                self._bits[tag] = 1 << len(self._bits)
            mask |= self._bits.get(tag, 0)
        return mask

    def mask(self, tags: Iterable[str]) -> int:
        """The mask of a server, which leaves out the tags that no request has needed so far."""
        return sum(self._bits.get(tag, 0) for tag in set(tags))


def no_masks() -> Ints:
    """Stands for the masks of any number of servers or requests that have no tags."""
    return np.zeros(0, np.int64)


def masks_or_zeros(masks: Ints, count: int) -> Ints:
    return masks if len(masks) else np.zeros(count, np.int64)


def can_serve(servers: Ints, requests: Ints) -> NDArray[np.bool_]:
    """Whether each server's mask (rows) has all that each request's needs."""
    able: NDArray[np.bool_] = (requests & ~servers[:, None]) == 0
    return able


def telling_bits(servers: Ints, requests: Ints) -> int:
    """The mask of the tags that rule some server out for some request.

    If those would split either side into too many kinds, the highest bits are left out.
    """
    bits = int(np.bitwise_or.reduce(requests) & ~np.bitwise_and.reduce(servers))
    for masks in (servers, requests) if bits else ():
        kinds = np.unique(masks)
        while len(np.unique(kinds & bits)) > _MOST_MASKS:
            bits ^= 1 << (bits.bit_length() - 1)
    return bits
