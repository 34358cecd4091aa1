"""Reads what lua/lib/demand.lua keeps, and the samples, as the evidence for a forecast.

The hash `demand` holds three rings, each in numbered blocks under its letter: recent requests (r), requests
over weeks (w), and completed jobs (e). An entry is doubles: a stamp, a weight that says how many it stands
for, and a location. A request's stamp is Unix milliseconds. A job's is the session's sequence number, and its
server's slot comes before the location.

A request with tags has their *mark* in place of its weight's four lowest bytes, which changes that by under a
millionth. The mark is the start of their SHA-1, and the field `tags` lists the sets that were last marked.
"""

import hashlib
from collections import OrderedDict
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from forematch.matching.demand import Evidence
from forematch.matching.history import Seen
from forematch.matching.spaces import Floats, Ints
from forematch.matching.tags import TagBits
from forematch.store.reader import Json, Reader
from forematch.store.records import read_texts, unpack_tags

MOST_SAMPLE_COORDINATES = 100_000
SESSIONS_REMEMBERED = 8
_MARK_BYTES = 4

_samples: OrderedDict[str, Seen] = OrderedDict()  # By the session's token. They never change.


class Record(NamedTuple):
    """What a session has kept of its requests and its completed jobs."""

    recent: Seen
    learned: Seen  # Requests over weeks.
    releases: Seen  # Oldest first. Their times are sequence numbers.
    slots: Floats  # Of the servers that were released.
    tag_bits: TagBits  # Those of the requests' masks.


def _ring(fields: dict[bytes, bytes], letter: bytes, width: int) -> Floats:
    """A ring's entries as rows of `width` numbers, the oldest first."""
    blocks = sorted((int(name[1:]), block) for name, block in fields.items() if name[:1] == letter)
    rows = np.frombuffer(b"".join(block for _, block in blocks), "<f8").reshape(-1, width)
    return rows[rows[:, 0].argsort(kind="stable")]


def _masks_by_mark(listed: bytes, tag_bits: TagBits) -> dict[int, int]:
    masks = {}
    at = 0
    while at < len(listed):
        (tags,), at = read_texts(listed, at, 1)
        digest = hashlib.sha1(tags, usedforsecurity=False).digest()
        masks[int.from_bytes(digest[:_MARK_BYTES], "big")] = tag_bits.add(unpack_tags(tags))
    return masks


def _masks(weights: Floats, masks_by_mark: dict[int, int]) -> Ints:
    """A request whose mark is no longer listed counts as having had no tags."""
    marks = weights.view(np.int64) % 256**_MARK_BYTES
    masks = np.zeros(len(weights), np.int64)
    for mark, mask in masks_by_mark.items():
        masks[marks == mark] = mask
    return masks


def _requests(rows: Floats, masks_by_mark: dict[int, int]) -> Seen:
    unix_ms = rows[:, 0]
    weights = rows[:, 1]
    locations = rows[:, 2:]
    return Seen(locations, unix_ms / 1000, weights, _masks(weights, masks_by_mark))


async def read_record(reader: Reader) -> Record:
    fields = await reader.demand_fields()
    dimension = reader.ledger.space.dimension
    ends = _ring(fields, b"e", width=3 + dimension)
    sequences = ends[:, 0]
    weights = ends[:, 1]
    slots = ends[:, 2]
    locations = ends[:, 3:]
    tag_bits = TagBits()
    masks_by_mark = _masks_by_mark(fields.get(b"tags", b""), tag_bits)
    return Record(
        recent=_requests(_ring(fields, b"r", width=2 + dimension), masks_by_mark),
        learned=_requests(_ring(fields, b"w", width=2 + dimension), masks_by_mark),
        releases=Seen(locations, sequences, weights),
        slots=slots,
        tag_bits=tag_bits,
    )


async def _read_samples(reader: Reader, options: Json) -> Seen:
    count = options["samples"]
    locations = await reader.samples(0, count)
    times = await reader.sample_times(count) if options["timed_samples"] else np.full(count, np.nan)
    dimension = locations.shape[1]
    return Seen(locations, times, np.ones(count)).thinned(MOST_SAMPLE_COORDINATES // dimension)


async def read_evidence(reader: Reader, options: Json, record: Record, now_ms: float) -> Evidence:
    """`options` is the description that `reader` gave."""
    samples = _samples.pop(reader.token, None)
    if samples is None:
        samples = await _read_samples(reader, options)
    _samples[reader.token] = samples  # It is now the last to be forgotten.
    if len(_samples) > SESSIONS_REMEMBERED:
        _samples.popitem(last=False)
    zone = ZoneInfo(options["time_zone"])
    return Evidence(
        reader.ledger.space,
        now_ms / 1000,
        zone,
        samples,
        record.learned,
        record.recent,
        released=record.releases.locations,
    )
