"""The layout of refused requests, as refusals.lua, unserved.lua and listings.lua in lua/lib write them.

The sorted set `refusals` lists them in the order of their first refusals. The hash `refused` has, by id, the
time of that first refusal, whether it has been served since, and its latest try: the reason, the content, the
digest of the terms, the server named, `max_eta`, whether the excluded ids are kept, and those. Its other
fields are overflow.lua's.

A member of the set is a form, a location and the id, but only format 3 fills in the first two. That format
has the times as scores, and no hash. Its migration adds refusals that have no try.
"""

import math
import struct
from typing import NamedTuple

from forematch.store.records import CONTENT, Location, read_texts, unpack_location, unpack_tags

_HEAD = struct.Struct("<d?")  # The time, and whether it has been served.
_OTHER_TERMS = struct.Struct("<d?")  # `max_eta`, and whether the excluded ids are kept.


class Needs(NamedTuple):
    """What a refused request asked for at its latest try, and why it got nobody. None is for unknown too."""

    reason: str | None = None
    tags: list[str] | None = None
    max_distance: float | None = None
    max_eta: float | None = None
    server_id: str | None = None
    exclude: list[str] | None = None


class Refusal(NamedTuple):
    """A request that got nobody."""

    request_id: str
    location: Location
    time: float  # Of its first refusal, in Unix milliseconds.
    served: bool  # Whether it has since been assigned.
    needs: Needs


def _limit(value: float) -> float | None:
    return value if value < math.inf else None


def _short_text(data: bytes, at: int) -> tuple[bytes, int]:
    """A text whose length is one byte, and where it ends."""
    end = at + 1 + data[at]
    return data[at + 1 : end], end


def _unpack_try(packed: bytes) -> tuple[Location, Needs]:
    reason, at = _short_text(packed, 0)
    (content,), at = read_texts(packed, at, 1)
    _digest, at = _short_text(packed, at)
    (named,), at = read_texts(packed, at, 1)
    max_eta, excluded_are_kept = _OTHER_TERMS.unpack_from(packed, at)
    at += _OTHER_TERMS.size
    excluded = []
    while at < len(packed):
        (server_id,), at = read_texts(packed, at, 1)
        excluded.append(server_id.decode())

    form, max_distance = CONTENT.unpack_from(content)
    (location, tags), _ = read_texts(content, CONTENT.size, 2)
    needs = Needs(
        reason=reason.decode(),
        tags=unpack_tags(tags),
        max_distance=_limit(max_distance),
        max_eta=_limit(max_eta),
        server_id=named.decode() or None,
        exclude=excluded if excluded_are_kept else None,
    )
    return unpack_location(form, location), needs


def unpack_refusal(listing: bytes, score: float, stored: bytes | None, *, is_assigned: bool) -> Refusal:
    """From a member of `refusals` with its score, and what `refused` has under its id."""
    listed_form = listing[0]
    (listed_location,), id_at = read_texts(listing, at=1, count=1)
    time, served = _HEAD.unpack_from(stored) if stored else (score, is_assigned)
    if stored and len(stored) > _HEAD.size:
        location, needs = _unpack_try(stored[_HEAD.size :])
    else:
        location = unpack_location(listed_form, listed_location)
        needs = Needs()
    return Refusal(listing[id_at:].decode(), location, time, served, needs)
