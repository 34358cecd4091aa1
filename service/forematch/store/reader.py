"""Reads a session. Long reads go in pages, and each page is checked to come from the same session."""

import json
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from forematch.matching.prices import PriceField
from forematch.matching.spaces import Floats
from forematch.store import etas
from forematch.store.database import Database
from forematch.store.event_ids import EventIds
from forematch.store.events import ASSIGNMENT, EventPage, unpack_events
from forematch.store.keys import position_of
from forematch.store.loader import SAMPLES_A_FIELD
from forematch.store.pool import Argument
from forematch.store.records import (
    NUMBER,
    coordinates,
    read_server,
    unpack_assignment,
    unpack_basis,
)
from forematch.store.refusals import Refusal, unpack_refusal
from forematch.store.state import UNKNOWN_FORM, Config, Ledger, unpack_config, unpack_ledger
from forematch.store.step_size import StepSize

PAGE = 1000
SAMPLE_BYTES_A_PAGE = 512_000
Json = dict[str, Any]
# What a description in format 1 or 2 lacks.
LATER_OPTIONS: Json = {
    "speed": None,
    "max_distance": None,
    "router": None,
    "time_factor": 1.0,
    "time_zone": "UTC",
    "manual_clock": None,
    "lookahead_seconds": 0.0,
    "timed_samples": False,
}


def _description(text: bytes) -> Json:
    stored: Json = json.loads(text)
    return stored | {name: value for name, value in LATER_OPTIONS.items() if name not in stored}


@dataclass(frozen=True)
class Snapshot:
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


class Reader:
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

    async def _call(self, script: str, *args: Argument) -> Any:
        reply = await self._step_size.step(
            self._database.on_session(script, self.session_id, self.token, *args)
        )
        self.token, self._ledger = reply[0].decode(), reply[1]
        return reply[2]

    async def _read(self, name: str, *command: Argument) -> Any:
        return await self._call("read", position_of(name), *command)

    async def snapshot(self) -> Snapshot:
        reply = await self._database.on_session("describe", self.session_id)
        status, token, created, description, ledger, frame, outside, progress, error, event_ids = reply
        return Snapshot(
            status.decode(),
            token.decode(),
            int(created),
            _description(description),
            unpack_ledger(ledger) if status == b"ready" else None,
            frame or b"",
            outside == b"1",
            float(progress or 0),
            json.loads(error) if error else None,
            EventIds(event_ids or b""),
        )

    async def description(self) -> Json:
        """Like any read but `snapshot`, this needs the session to be ready."""
        return _description(await self._read("state", "HGET", "description"))

    async def config(self) -> Config:
        return unpack_config(await self._read("state", "HGET", "config"))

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
        entries: list[bytes | None] = await self._read("requests", "HMGET", *ids)
        return entries

    async def assignment(self, request_id: str) -> Json | None:
        found = await self._database.on_session("read_assignment", self.session_id, request_id)
        return unpack_assignment(self.session_id, *await self.with_final_etas(found)) if found else None

    async def assignments(
        self, after: int, limit: int, last: int | None = None, *, timed: bool = False, final: bool = True
    ) -> list[Json]:
        entries = await self._read(
            "assignments", "XRANGE", after + 1, "+" if last is None else last, "COUNT", limit
        )
        records = [fields[1] for _, fields in entries]
        records = await self.with_final_etas(records) if final else records
        return [unpack_assignment(self.session_id, record, timed=timed) for record in records]

    async def assignments_between(self, after: int, last: int, *, timed: bool = False) -> AsyncIterator[Json]:
        """Their ETAs may not be final. A plan must not wait for the requests that wait for it."""
        while after < last and (
            page := await self.assignments(
                after, self._step_size.part_of(PAGE), last, timed=timed, final=False
            )
        ):
            for assignment in page:
                yield assignment
            after = page[-1]["sequence"]

    async def refusals(self, skip: int, limit: int) -> list[Refusal]:
        """Newest first."""
        found = await self._call("read_refusals", skip, limit)
        return [
            unpack_refusal(listing, float(score), stored, is_assigned=bool(sequence))
            for listing, score, stored, sequence in found
        ]

    async def events(self, after: int, limit: int, *, updates: bool = True) -> EventPage | None:
        """None if no event has had this id. Without `updates` it may leave those out, and reach further."""
        if (reply := await self._call("read_events", after, limit, int(updates))) is None:
            return None
        *_, entries, _ = reply
        assigned = [fields for _, fields in entries if fields[0] == ASSIGNMENT]
        final = await self.with_final_etas([record for _, record in assigned])
        for fields, record in zip(assigned, final, strict=True):
            fields[1] = record
        return unpack_events(self.session_id, reply)

    async def _servers(self, *args: Argument) -> tuple[list[tuple[int, Json]], int | None]:
        """Servers with their slots, and the last slot looked at if there may be more."""
        reply = await self._database.on_session("read_servers", self.session_id, *args)
        packed, shown_by, field, last, rows = reply
        ledger, (basis, _) = unpack_ledger(packed), unpack_basis(shown_by)
        servers: list[Json] = [read_server(basis, row, NUMBER.size)[0] | {"price": None} for row in rows]
        if field is not None and (free := [server for server in servers if server["status"] == "free"]):
            points = ledger.space.embed(np.array([coordinates(server["location"]) for server in free]))
            prices = PriceField.from_bytes(field).price(ledger.space, points)
            for server, price in zip(free, prices.tolist(), strict=True):
                server["price"] = price
        slots = (int(NUMBER.unpack_from(row)[0]) for row in rows)
        return list(zip(slots, servers, strict=True)), last and int(NUMBER.unpack(last)[0])

    async def server(self, server_id: str) -> Json | None:
        return next((server for _, server in (await self._servers("id", server_id))[0]), None)

    async def servers(self, after: int, limit: int, status: str | None = None) -> list[tuple[int, Json]]:
        """Servers with their slots, in the order in which they joined."""
        if not status:
            return (await self._servers("after", after, limit))[0]
        found: list[tuple[int, Json]] = []
        last: int | None = after
        while last is not None and len(found) < limit:
            page, last = await self._step_size.step(self._servers("after", last, PAGE, status))
            found += page
        return found[:limit]

    async def demand_fields(self) -> dict[bytes, bytes]:
        found = await self._read("demand", "HGETALL")
        return dict(zip(found[::2], found[1::2], strict=True))

    async def plan_field(self, name: str) -> bytes:
        return bytes(await self._read("plan", "HGET", name) or b"")

    async def _of_samples(self, name: str, first: int, last: int) -> bytes:
        """The whole blocks that hold samples `first` up to `last`."""
        blocks = range(first // SAMPLES_A_FIELD, max(first, last - 1) // SAMPLES_A_FIELD + 1)
        found = [await self.plan_field(f"{name} {blocks[0]}")]
        most = min(PAGE, SAMPLE_BYTES_A_PAGE // max(1, len(found[0])))
        while page := blocks[len(found) :][: self._step_size.part_of(most)]:
            found += await self._read("plan", "HMGET", *(f"{name} {block}" for block in page))
        return b"".join(filter(None, found))

    async def samples(self, first: int, last: int) -> Floats:
        """The locations of samples `first` up to `last`."""
        numbers = np.frombuffer(await self._of_samples("samples", first, last), "<f8")
        rows = numbers.reshape(-1, self.ledger.space.dimension)
        return rows[first % SAMPLES_A_FIELD :][: max(0, last - first)]

    async def sample_times(self, count: int) -> Floats:
        """The Unix seconds of all `count` samples; none if they have no times."""
        return np.frombuffer(await self._of_samples("times", 0, count), "<f8")

    async def records(self) -> AsyncIterator[tuple[list[bytes], list[bytes]]]:
        """Pages of slots and their servers' records. Each is as it stood at some time during the read."""
        cursor = None
        while cursor != b"0":
            cursor, fields = await self._read("servers", "HSCAN", cursor or 0, "COUNT", PAGE)
            yield fields[::2], fields[1::2]
