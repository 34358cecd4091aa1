"""The layouts of a session's config and ledger, as lua/lib/session.lua reads them: doubles, in order.

In older formats they end earlier, and the rest have their defaults. Only a session with a router has
the config's last two fields, and the router's name is text.
"""

import math
import operator
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from forematch.matching.spaces import Space
from forematch.store.records import NUMBER, pack_numbers, space_of

FORMAT = 5  # docs/storage.md says how the formats differ.
WALKS = {None: 0, "rs": 1, "bbgn": 2}
UNKNOWN_FORM = -1  # Until a session has had a location.


class Config(NamedTuple):
    """A session's options, as far as the scripts and the views need them."""

    walk: int  # One of WALKS.
    guided: bool  # Whether prices choose its servers.
    blocking: bool  # Whether requests wait for a plan that is due.
    height: int  # Of the tree.
    stand_ins: int
    walk_factor: int
    ttl: int  # Milliseconds, or 0 for none; so are max_age and lookahead.
    max_age: int
    retention: int
    speed: float = 0.0  # 0 if none was given.
    reach: float = math.inf  # The `max_distance` of a request that gives none.
    lookahead: int = 0
    manual: bool = False  # Whether its clock is set by hand.
    time_factor: float = 1.0
    router: str = ""

    @property
    def is_led_by_the_walk(self) -> bool:
        """Whether the policy is rs or bbgn, under which the paper's walk chooses each server."""
        return not self.guided and self.walk != WALKS[None]

    @property
    def by_road(self) -> bool:
        """Whether the router has a say in the choice, and not only in the ETA. assign.lua repeats this."""
        return bool(self.router) and not self.is_led_by_the_walk


class Ledger(NamedTuple):
    """A session's counts and running totals. docs/algorithms.md explains `total`, `owed` and `bound`."""

    form: int  # 0 for lat/lon, else the dimension.
    origin_lat: float = 0.0
    origin_lon: float = 0.0
    sequence: int = 0  # Of the latest assignment.
    events: int = 0
    servers: int = 0
    records: int = 0  # Servers, and those that are offline with a job still open.
    free: int = 0
    last_slot: int = 0
    position: int = 0  # How many rows the log has had.
    live: int = 0  # Whether the fleet has changed since the first request.
    filtered: int = 0  # Whether any assignment was made under a filter.
    unused: int = 0  # Stand-ins.
    total: float = 0.0
    owed: float = 0.0
    bound: float = 0.0
    credited: float = 0.0
    overrides: int = 0  # How often the guard has sent another server than the candidate.
    plan: int = 0  # The number of the one in force.
    changed_at: int = 0  # The log's position after the last change other than an assignment.
    planned_at: int = 0  # In Unix milliseconds, as is lease_until.
    plan_due: int = 0  # The sequence number at which the next is due.
    changes_left: int = 0  # Joins and departures until a plan is due regardless.
    lease_until: int = 0
    ready_at: float = 0.0  # The Unix millisecond from which the session's clock counts.
    clock: float = 0.0  # Where a manual clock stands.
    paused: int = 0  # Of the free servers.
    queued: int = 0  # Next jobs.
    declined: int = 0
    cancelled: int = 0
    dropped: int = 0  # Events that were past retention when the session was migrated.
    ride_events: int = 0  # Of the events, those about rides, stops and moves.
    revision: int = 0  # How often the config has been changed.

    @property
    def space(self) -> Space:
        return space_of(self.form, (self.origin_lat, self.origin_lon))

    @property
    def fleet_events(self) -> int:
        """How often a server has joined, changed, returned or left."""
        return self.events - self.sequence - self.ride_events

    @property
    def completed(self) -> int:
        open_jobs = self.records - self.free + self.queued
        return self.sequence - open_jobs - self.declined - self.cancelled


_CONFIG_TYPES = tuple(Config.__annotations__.values())
_LEDGER_TYPES = tuple(Ledger.__annotations__.values())
_ROUTER_AT = NUMBER.size * Config._fields.index("router")  # In a packed config.


def pack(record: Config | Ledger) -> bytes:
    if isinstance(record, Ledger):
        return pack_numbers(record)
    *numbers, time_factor, _router = record
    if record.router:
        return pack_numbers([*numbers, time_factor]) + record.router.encode()
    return pack_numbers(numbers)


def _unpack_doubles(data: bytes, types: Sequence[Any]) -> Iterator[Any]:
    """As many as there are, each as its field's type."""
    doubles = struct.unpack(f"<{len(data) // NUMBER.size}d", data)
    return map(operator.call, types, doubles)


def unpack_config(data: bytes) -> Config:
    config = Config(*_unpack_doubles(data[:_ROUTER_AT], _CONFIG_TYPES))
    return config._replace(router=data[_ROUTER_AT:].decode())


def unpack_ledger(data: bytes) -> Ledger:
    return Ledger(*_unpack_doubles(data, _LEDGER_TYPES))
