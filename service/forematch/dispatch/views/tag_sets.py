"""Numbers the different sets of tags in a fleet, and finds those that satisfy a request."""

from array import array

import numpy as np

from forematch.matching.blocks import Flags
from forematch.store.records import USUAL_SEATS, USUAL_SEATS_WANTED, unpack_seats, unpack_tags

# Python's own, besides the text.
_BYTES_A_SET = 120
_BYTES_A_TAG = 200


class TagSets:
    """Lets a server hold one number in place of its seats and tags, which store/records.py packs."""

    def __init__(self) -> None:
        self._numbers = {b"": 0}
        self._sets_with: dict[str, array[int]] = {}  # By tag.
        self._seats = array("i", [USUAL_SEATS])  # By set.
        self.nbytes = 0

    def __len__(self) -> int:
        return len(self._numbers)

    def number(self, tags: bytes) -> int:
        """A set's number, which it is given when it is first seen. The empty set has 0."""
        if tags not in self._numbers:
            self._add(tags)
        return self._numbers[tags]

    def satisfying(self, wanted: bytes) -> Flags:
        """For each set, whether it has the wanted seats and all the wanted tags."""
        has_all: Flags = np.array(self._seats) >= unpack_seats(wanted, USUAL_SEATS_WANTED)
        for tag in unpack_tags(wanted):
            has_tag = np.zeros(len(self), np.bool_)
            has_tag[np.array(self._sets_with.get(tag, ()), np.intp)] = True
            has_all &= has_tag
        return has_all

    def _add(self, tags: bytes) -> None:
        number = len(self._numbers)
        self._numbers[tags] = number
        self._seats.append(unpack_seats(tags, USUAL_SEATS))
        self.nbytes += _BYTES_A_SET + 2 * len(tags)
        for tag in unpack_tags(tags):
            if tag not in self._sets_with:
                self._sets_with[tag] = array("i")
                self.nbytes += _BYTES_A_TAG
            self._sets_with[tag].append(number)
