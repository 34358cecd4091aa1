"""Reads a session. Long reads go in pages, and each page is checked to come from the same session."""

import json
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forematch.matching.prices import PriceField
from forematch.matching.spaces import Floats
from forematch.store import etas
from forematch.store.database import Database
from forematch.store.event_ids import EventIds
from forematch.store.events import ASSIGNMENT, EventPage, unpack_events
from forematch.store.keys import position_of
from forematch.store.loader import SAMPLES_A_FIELD
from forematch.store.pool import Argument, as_fields
from forematch.store.records import (
    NUMBER,
    coordinates,
    read_server,
    unpack_assignment,
    unpack_basis,
)
from forematch.store.refusals import Refusal, unpack_refusal
from forematch.store.rides.notices import unpack_stops
from forematch.store.rides.state import unpack_counts
from forematch.store.state import UNKNOWN_FORM, Config, Ledger, unpack_config, unpack_ledger
from forematch.store.step_size import StepSize

PAGE = 1000  # The most items that one call reads.
SAMPLE_BYTES_A_PAGE = 512_000
Json = dict[str, Any]
# What a description in an older format may lack.
LATER_OPTIONS: Json = {
    "speed": None,
    "max_distance": None,
    "router": None,
    "time_factor": 1.0,
    "time_zone": "UTC",
    "manual_clock": None,
    "lookahead_seconds": 0.0,
    "timed_samples": False,
    "rides": None,
}


def _description(text: bytes) -> Json:
    stored: Json = json.loads(text)
    return stored | {name: value for name, value in LATER_OPTIONS.items() if name not in stored}


@dataclass(frozen=True)
class Snapshot:
    """How a session stands, whether it is preparing, ready or failed."""

    status: str
    token: str
    created_ms: int
    description: Json
    ledger: Ledger | None  # None until it is ready.
    frame: bytes
    outside: bool  # Whether a server, stand-in or request has lain outside the frame.
    progress: float
    error: Json | None
    event_ids: EventIds
    ride_counts: dict[str, int]


class _ServerPage(NamedTuple):
    """Servers as the API shows them, each after its slot."""

    servers: list[tuple[int, Json]]
    last_slot: int | None  # The last that was looked at, if there may be more.


def _slot_of(row: bytes) -> int:
    return int(NUMBER.unpack_from(row)[0])


def _add_prices(servers: list[Json], ledger: Ledger, field: bytes) -> None:
    free = [server for server in servers if server["status"] == "free"]
    if not free:
        return
    points = ledger.space.embed(np.array([coordinates(server["location"]) for server in free]))
    prices = PriceField.from_bytes(field).price(ledger.space, points)
    for server, price in zip(free, prices.tolist(), strict=True):
        server["price"] = price


class Reader:
    """Reads one session. Once it has learnt the session's `token`, its paged reads refuse any other's."""

    def __init__(self, database: Database, session_id: str) -> None:
        self._database = database
        self.session_id = session_id
        self.token = ""
        self._ledger = b""
        self._step_size = StepSize()

    @property
    def ledger(self) -> Ledger:
        """The ledger as it stood at the latest read."""
        return unpack_ledger(self._ledger) if self._ledger else Ledger(UNKNOWN_FORM)

    async def call(self, script: str, *args: Argument) -> Any:
        """Runs a script that begins with lua/lib/reading.lua's check, and returns what it found."""
        call = self._database.on_session(script, self.session_id, self.token, *args)
        token, ledger, found = await self._step_size.step(call)
        self.token = token.decode()
        self._ledger = ledger
        return found

    async def read(self, name: str, *command: Argument) -> Any:
        """Runs a command on the session's key of this name."""
        return await self.call("read", position_of(name), *command)

    async def snapshot(self) -> Snapshot:
        reply = await self._database.on_session("describe", self.session_id)
        status, token, created, description, ledger, frame, outside, progress, error, event_ids, rides = reply
        return Snapshot(
            status=status.decode(),
            token=token.decode(),
            created_ms=int(created),
            description=_description(description),
            ledger=unpack_ledger(ledger) if status == b"ready" else None,
            frame=frame or b"",
            outside=outside == b"1",
            progress=float(progress or 0),
            error=json.loads(error) if error else None,
            event_ids=EventIds(event_ids or b""),
            ride_counts=unpack_counts(rides),
        )

    async def description(self) -> Json:
        """Like any read but `snapshot`, this needs the session to be ready."""
        return _description(await self.read("state", "HGET", "description"))

    async def config(self) -> Config:
        return unpack_config(await self.read("state", "HGET", "config"))

    async def now_ms(self) -> float:
        """The session's time, in Unix milliseconds."""
        (packed,) = await self._database.on_session("read_clock", self.session_id)
        return float(NUMBER.unpack(packed)[0])

    async def with_final_etas(self, records: list[bytes]) -> list[bytes]:
        return await etas.with_final_etas(records, self._look_up_requests, self._database.settings)

    async def final_etas(self, keys: Sequence[etas.AssignmentKey]) -> list[etas.LateEta | None]:
        """None stands for an assignment's own."""
        return await etas.final_etas(keys, self._look_up_requests, self._database.settings)

    async def _look_up_requests(self, ids: list[bytes]) -> list[bytes | None]:
        entries: list[bytes | None] = await self.read("requests", "HMGET", *ids)
        return entries

    async def assignment(self, request_id: str) -> Json | None:
        found = await self._database.on_session("read_assignment", self.session_id, request_id)
        if not found:
            return None
        (record,) = await self.with_final_etas(found)
        return unpack_assignment(self.session_id, record)

    async def assignments(
        self, after: int, limit: int, last: int | None = None, *, timed: bool = False, final: bool = True
    ) -> list[Json]:
        """By sequence number. With `timed` they have their times, and with `final` their final ETAs."""
        end = "+" if last is None else last
        entries = await self.read("assignments", "XRANGE", after + 1, end, "COUNT", limit)
        records = [record for _, (_, record) in entries]
        if final:
            records = await self.with_final_etas(records)
        return [unpack_assignment(self.session_id, record, timed=timed) for record in records]

    async def assignments_between(self, after: int, last: int, *, timed: bool = False) -> AsyncIterator[Json]:
        """Their ETAs may not be final. A plan must not wait for the requests that wait for it."""
        while after < last:
            limit = self._step_size.part_of(PAGE)
            page = await self.assignments(after, limit, last, timed=timed, final=False)
            if not page:
                return
            for assignment in page:
                yield assignment
            after = page[-1]["sequence"]

    async def refusals(
        self, skip: int, limit: int, *, unserved_since_ms: float | None = None
    ) -> list[Refusal]:
        """Newest first. With `unserved_since_ms`, only those first refused since then and not yet served."""
        since = () if unserved_since_ms is None else (unserved_since_ms,)
        found = await self.call("read_refusals", skip, limit, *since)
        return [
            unpack_refusal(listing, float(score), stored, is_assigned=bool(sequence))
            for listing, score, stored, sequence in found
        ]

    async def events(self, after: int, limit: int, *, updates: bool = True) -> EventPage | None:
        """None if no event has had this id. Without `updates` it may leave those out, and reach further."""
        reply = await self.call("read_events", after, limit, int(updates))
        if reply is None:
            return None
        *_, entries, _update_runs = reply
        # An entry's fields are its kind and its record, which is replaced where it stands.
        assigned = [fields for _, fields in entries if fields[0] == ASSIGNMENT]
        final = await self.with_final_etas([record for _, record in assigned])
        for fields, record in zip(assigned, final, strict=True):
            fields[1] = record
        return unpack_events(self.session_id, reply)

    async def _servers(self, *args: Argument) -> _ServerPage:
        reply = await self._database.on_session("read_servers", self.session_id, *args)
        packed_ledger, packed_basis, price_field, last_slot, rows = reply
        basis, _ = unpack_basis(packed_basis)
        servers: list[Json] = []
        for row in rows:  # A slot and a record.
            server, _ = read_server(basis, row, NUMBER.size)
            servers.append(server | {"price": None})
        if price_field is not None:
            _add_prices(servers, unpack_ledger(packed_ledger), price_field)
        with_slots = list(zip(map(_slot_of, rows), servers, strict=True))
        return _ServerPage(with_slots, _slot_of(last_slot) if last_slot else None)

    async def server(self, server_id: str) -> Json | None:
        page = await self._servers("id", server_id)
        return next((server for _, server in page.servers), None)

    async def servers(self, after: int, limit: int, status: str | None = None) -> list[tuple[int, Json]]:
        """Servers with their slots, in the order in which they joined."""
        if not status:
            page = await self._servers("after", after, limit)
            return page.servers
        found: list[tuple[int, Json]] = []
        last_slot: int | None = after
        while last_slot is not None and len(found) < limit:
            page = await self._step_size.step(self._servers("after", last_slot, PAGE, status))
            found += page.servers
            last_slot = page.last_slot
        return found[:limit]

    async def stops(self, server_id: str) -> Json | None:
        found = await self._database.on_session("read_stops", self.session_id, server_id)
        return unpack_stops(found[0]) if found else None

    async def demand_fields(self) -> dict[bytes, bytes]:
        return as_fields(await self.read("demand", "HGETALL"))

    async def plan_field(self, name: str) -> bytes:
        return bytes(await self.read("plan", "HGET", name) or b"")

    async def _of_samples(self, name: str, first: int, last: int) -> bytes:
        """The whole blocks that hold samples `first` up to `last`."""
        last_wanted = max(first, last - 1)
        blocks = range(first // SAMPLES_A_FIELD, last_wanted // SAMPLES_A_FIELD + 1)
        first_block = await self.plan_field(f"{name} {blocks[0]}")  # It shows how large a block is.
        most_blocks_a_page = min(PAGE, SAMPLE_BYTES_A_PAGE // max(1, len(first_block)))
        found = [first_block]
        while len(found) < len(blocks):
            unread = blocks[len(found) :]
            page = unread[: self._step_size.part_of(most_blocks_a_page)]
            found += await self.read("plan", "HMGET", *(f"{name} {block}" for block in page))
        return b"".join(filter(None, found))

    async def samples(self, first: int, last: int) -> Floats:
        """The locations of samples `first` up to `last`."""
        numbers = np.frombuffer(await self._of_samples("samples", first, last), "<f8")
        rows = numbers.reshape(-1, self.ledger.space.dimension)
        start = first % SAMPLES_A_FIELD
        return rows[start : start + max(0, last - first)]

    async def sample_times(self, count: int) -> Floats:
        """The Unix seconds of all `count` samples; none if they have no times."""
        return np.frombuffer(await self._of_samples("times", 0, count), "<f8")

    async def records(self) -> AsyncIterator[tuple[list[bytes], list[bytes]]]:
        """Pages of slots and their servers' records. Each is as it stood at some time during the read."""
        cursor = None
        while cursor != b"0":
            cursor, fields = await self.read("servers", "HSCAN", cursor or 0, "COUNT", PAGE)
            yield fields[::2], fields[1::2]
