"""Writes a new session, in chunks small enough that other sessions never wait long."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from forematch.matching.spaces import Floats
from forematch.store import state
from forematch.store.database import Database
from forematch.store.directory import Entry
from forematch.store.keys import position_of
from forematch.store.log import STAMP_BYTES
from forematch.store.pool import Argument
from forematch.store.records import NUMBER, pack_free_server
from forematch.store.rides.state import pack_rules
from forematch.store.tree import StandIns

LEASE_MS = 10_000
FAILURE_STAYS_MS = 3_600_000
CHUNK_FIELDS = 1000
CHUNK_BYTES = 256 * 1024
SAMPLES_A_FIELD = 1000

# For a guess at how many chunks there will be. A server has a record, an id, a stand-in and about one node.
_FIELDS_A_SERVER = 4
_OTHER_CHUNKS = 10

_NOT_A_CHUNK = -1  # The chunk number of a note of progress.


class _Write(NamedTuple):
    """One Redis command on one of the session's keys."""

    key_name: str
    command: str
    arguments: Sequence[Argument]


@dataclass(frozen=True)
class Contents:
    """All that a new session starts with."""

    config: state.Config
    ledger: state.Ledger
    description: dict[str, Any]
    seed: int
    frame: bytes
    allowance: float
    outside: bool
    ids: Sequence[str]
    locations: Floats
    tags: Sequence[bytes]
    seen: Floats  # Each server's time of report, on the session's clock.
    flags: Sequence[int]
    samples: Floats
    sample_times: Floats
    stand_ins: StandIns | None
    field: bytes  # The first plan's prices.


def _chunks(name: str, command: str, pairs: Iterable[tuple[Argument, bytes]]) -> Iterator[_Write]:
    chunk: list[Argument] = []
    size = 0
    for pair in pairs:
        chunk += pair
        size += len(pair[1])
        if len(chunk) >= 2 * CHUNK_FIELDS or size >= CHUNK_BYTES:
            yield _Write(name, command, chunk)
            chunk = []
            size = 0
    if chunk:
        yield _Write(name, command, chunk)


def _blocks(name: str, rows: Floats) -> Iterator[tuple[str, bytes]]:
    """Fields of the hash `plan` that hold these rows, each numbered after `name`."""
    blocks = np.split(rows, range(SAMPLES_A_FIELD, len(rows), SAMPLES_A_FIELD))
    return ((f"{name} {number}", block.astype("<f8").tobytes()) for number, block in enumerate(blocks))


def _fleet_writes(contents: Contents) -> Iterator[_Write]:
    count = len(contents.ids)
    slots = range(1, count + 1)
    locations = (row.tobytes() for row in contents.locations.astype("<f8"))
    stand_in_numbers = contents.stand_ins.numbers_by_server(count) if contents.stand_ins else [0] * count
    seen = contents.seen.tolist()
    records = map(
        pack_free_server, contents.ids, locations, contents.tags, stand_in_numbers, seen, contents.flags
    )
    yield from _chunks("servers", "HSET", zip(map(NUMBER.pack, slots), records, strict=True))
    yield from _chunks("ids", "ZADD", zip(slots, map(str.encode, contents.ids), strict=True))


def _tree_writes(stand_ins: StandIns) -> Iterator[_Write]:
    yield from _chunks("tree", "HSET", stand_ins.fields())
    yield _Write("bits", "SET", [stand_ins.bitmap()])
    yield _Write("plan", "HSET", ["outline", stand_ins.outline()])


def _plan_writes(contents: Contents) -> Iterator[_Write]:
    times = _blocks("times", contents.sample_times) if len(contents.sample_times) else ()
    fields = chain(_blocks("samples", contents.samples), times, [("field", contents.field)])
    return _chunks("plan", "HSET", fields)


def _state_write(contents: Contents) -> _Write:
    fields = {
        "format": str(state.FORMAT).encode(),
        "config": state.pack(contents.config),
        "ledger": state.pack(contents.ledger),
        "stamp": os.urandom(STAMP_BYTES),
        "description": json.dumps(contents.description).encode(),
        "seed": str(contents.seed).encode(),
        "frame": contents.frame,
        "allowance": repr(contents.allowance).encode(),
        "outside": b"%d" % contents.outside,
    }
    if contents.description["rides"]:
        fields["ride_rules"] = pack_rules(contents.description["rides"])
    return _Write("state", "HSET", list(chain.from_iterable(fields.items())))


def _writes(contents: Contents) -> Iterator[_Write]:
    yield from _fleet_writes(contents)
    if contents.stand_ins:
        yield from _tree_writes(contents.stand_ins)
    yield from _plan_writes(contents)
    yield _state_write(contents)  # Last, so that lua/commands/finish.lua can tell by it that none was lost.


class Loader:
    """One creation. Its token fences every write, so a creation that has lost its lease can do no harm."""

    def __init__(self, database: Database, entry: Entry) -> None:
        self._database = database
        self.entry = entry

    async def begin(self, fingerprint: str, description: dict[str, Any]) -> str:
        """Returns "started", or "same" or "different" if the id is taken."""
        args = (fingerprint, json.dumps(description), LEASE_MS)
        (verdict,) = await self._database.on_session("begin", *self.entry, *args)
        return bytes(verdict).decode()

    async def _load(self, chunk_number: int, write: _Write) -> None:
        key = position_of(write.key_name)
        await self._database.on_session(
            "load", *self.entry, LEASE_MS, chunk_number, key, write.command, *write.arguments
        )

    async def renew(self, progress: float) -> None:
        await self._load(_NOT_A_CHUNK, _Write("state", "HSET", ("progress", progress)))

    async def write(self, contents: Contents, progress: Callable[[float], None]) -> None:
        expected = _FIELDS_A_SERVER * len(contents.ids) / CHUNK_FIELDS + _OTHER_CHUNKS
        for done, write in enumerate(_writes(contents)):
            await self._load(done, write)
            progress(min(1.0, done / expected))

    async def finish(self, *, id_was_given: bool) -> None:
        """An id that a client chose may have been an earlier session's, whose events must not be mistaken."""
        await self._database.on_session("finish", *self.entry, int(id_was_given), confirm=True)

    async def abandon(self, note: dict[str, Any] | None) -> None:
        text = json.dumps(note) if note else ""
        await self._database.on_session("abandon", *self.entry, text, FAILURE_STAYS_MS)
