"""Reads what lua/lib/demand.lua keeps, and the samples, as the evidence for a forecast.

The hash `demand` holds three rings, each in numbered blocks under its letter: recent requests (r), requests
over weeks (w), and completed jobs (e). An entry is doubles: a stamp, how many it stands for, and a location.
A request's stamp is Unix milliseconds. A job's is the session's sequence number, and its server's slot comes
before the location.
"""

from collections import OrderedDict
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from forematch.matching.demand import Evidence
from forematch.matching.history import Seen
from forematch.matching.spaces import Floats
from forematch.store.reader import Json, Reader

MOST_SAMPLE_COORDINATES = 100_000
SESSIONS_REMEMBERED = 8

_samples: OrderedDict[str, Seen] = OrderedDict()  # By the session's token. They never change.


class Record(NamedTuple):
    """What a session has kept of its requests and its completed jobs."""

    recent: Seen
    learned: Seen  # Requests over weeks.
    releases: Seen  # Oldest first. Their times are sequence numbers.
    slots: Floats  # Of the servers that were released.


def _ring(fields: dict[bytes, bytes], letter: bytes, width: int) -> Floats:
    """A ring's entries as rows of `width` numbers, the oldest first."""
    blocks = sorted((int(name[1:]), block) for name, block in fields.items() if name[:1] == letter)
    rows = np.frombuffer(b"".join(block for _, block in blocks), "<f8").reshape(-1, width)
    return rows[rows[:, 0].argsort(kind="stable")]


def _requests(fields: dict[bytes, bytes], letter: bytes, dimension: int) -> Seen:
    rows = _ring(fields, letter, width=2 + dimension)
    unix_ms = rows[:, 0]
    weights = rows[:, 1]
    locations = rows[:, 2:]
    return Seen(locations, unix_ms / 1000, weights)


async def read_record(reader: Reader) -> Record:
    fields = await reader.demand_fields()
    dimension = reader.ledger.space.dimension
    ends = _ring(fields, b"e", width=3 + dimension)
    sequences = ends[:, 0]
    weights = ends[:, 1]
    slots = ends[:, 2]
    locations = ends[:, 3:]
    return Record(
        recent=_requests(fields, b"r", dimension),
        learned=_requests(fields, b"w", dimension),
        releases=Seen(locations, sequences, weights),
        slots=slots,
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
    return Evidence(reader.ledger.space, now_ms / 1000, zone, samples, record.learned, record.recent)
