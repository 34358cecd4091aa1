"""The layout of refused requests, as lua/lib/refusals.lua writes them.

The sorted set `refusals` lists each in the order of its first refusal, as its form, its location and its id.
The hash `refused` has, by id, the time of that first refusal. Then come the latest try's reason, content and
terms, and a byte that says whether the terms are whole. Format 3 has only the set, with the times as scores,
and its migration adds no more than the times to the hash.
"""

import math
from typing import NamedTuple

from forematch.store.operations import DIGEST_BYTES
from forematch.store.records import CONTENT, NUMBER, Location, read_texts, unpack_location, unpack_tags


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
    served: bool  # Whether it has since been assigned, as far as retention tells.
    needs: Needs


def _limit(value: float) -> float | None:
    return value if value < math.inf else None


def _unpack_try(stored: bytes) -> tuple[Location, Needs]:
    reason_at = NUMBER.size + 1
    reason_end = reason_at + stored[NUMBER.size]
    (content,), terms_at = read_texts(stored, reason_end, 1)
    form, max_distance = CONTENT.unpack_from(content)
    (location, tags), _ = read_texts(content, CONTENT.size, 2)

    (max_eta,) = NUMBER.unpack_from(stored, terms_at + DIGEST_BYTES)
    (named,), at = read_texts(stored, terms_at + DIGEST_BYTES + NUMBER.size, 1)
    excluded = []
    while at < len(stored) - 1:
        (server_id,), at = read_texts(stored, at, 1)
        excluded.append(server_id.decode())
    terms_are_whole = bool(stored[-1])

    needs = Needs(
        reason=stored[reason_at:reason_end].decode(),
        tags=unpack_tags(tags),
        max_distance=_limit(max_distance),
        max_eta=_limit(max_eta),
        server_id=named.decode() or None,
        exclude=excluded if terms_are_whole else None,
    )
    return unpack_location(form, location), needs


def unpack_refusal(listing: bytes, score: float, stored: bytes | None, *, served: bool) -> Refusal:
    """From a member of `refusals` with its score, and what `refused` has under its id."""
    (first_location,), id_at = read_texts(listing, 1, 1)
    time = NUMBER.unpack_from(stored)[0] if stored else score
    if stored and len(stored) > NUMBER.size:
        location, needs = _unpack_try(stored)
    else:
        location = unpack_location(listing[0], first_location)
        needs = Needs()
    return Refusal(listing[id_at:].decode(), location, time, served, needs)
