"""Turns what a session has stored into the servers and the sure requests that decide its moves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forematch.dispatch.views.availability import Availability
from forematch.matching.blocks import Flags
from forematch.matching.demand import EDGES, Sure
from forematch.matching.outlook import Supply, SupplyTags
from forematch.matching.spaces import Floats, Ints
from forematch.matching.tags import TagBits
from forematch.store.demand import Record
from forematch.store.fleet_copy import FleetCopy
from forematch.store.log import are_free, are_on_duty
from forematch.store.reader import Reader
from forematch.store.records import Location, coordinates, form_of, unpack_tags
from forematch.store.rides.codes import Status
from forematch.store.rides.reading import find_rides, read_scheduled

# Nothing says when a refused rider gives up, so each is taken to wait this long from the first refusal.
REFUSED_WAIT_SECONDS = 900.0
MOST_REFUSALS_READ = 500
MOST_RIDES_READ = 500  # Of those that wait, and again of the bookings.


class SureRequest(NamedTuple):
    """A rider who is known to want a server, now or later."""

    location: Location
    delay_seconds: float = 0.0
    tags: Sequence[str] = ()


class CountedOn(NamedTuple):
    """A fleet as the moves see it."""

    supply: Supply
    idle_rows: Ints  # The rows of `supply.idle` in the fleet's copy.


async def read_refused_riders(reader: Reader, now_ms: float) -> list[SureRequest]:
    """Those who are still being refused. One who will take only a named server has no use for another."""
    since_ms = now_ms - 1000 * REFUSED_WAIT_SECONDS
    refusals = await reader.refusals(0, MOST_REFUSALS_READ, unserved_since_ms=since_ms)
    return [
        SureRequest(refusal.location, tags=refusal.needs.tags or ())
        for refusal in refusals
        # A session that has had no location yet refuses requests of any form.
        if not refusal.needs.server_id and form_of(refusal.location) == reader.ledger.form
    ]


async def read_sure_rides(reader: Reader, now_ms: float) -> list[SureRequest]:
    """The rides that are waiting, and the bookings within the forecast's time, unless they name a server."""
    if not reader.ledger.ride_events:
        return []
    waiting = await find_rides(reader, 0, MOST_RIDES_READ, Status.WAITING, None)
    scheduled = await read_scheduled(reader, now_ms + 1000 * EDGES[-1], MOST_RIDES_READ)
    return [
        SureRequest(ride.pickup_location, (ride.wanted_at - now_ms) / 1000, unpack_tags(ride.tags))
        for ride in (*waiting, *scheduled)
        if not ride.details.server_id
    ]


def as_sure(requests: Sequence[SureRequest], tag_bits: TagBits) -> Sure | None:
    if not requests:
        return None
    return Sure(
        locations=np.array([coordinates(request.location) for request in requests], np.float64),
        delays=np.array([max(request.delay_seconds, 0.0) for request in requests]),
        tags=np.array([tag_bits.add(request.tags) for request in requests], np.int64),
    )


def count_on(fleet: FleetCopy, record: Record, immovable: Flags | None) -> CountedOn:
    """Moves count on every job's end, however far ahead and whether or not the session looks ahead.

    `immovable` marks the rows of servers that ignore moves, which are not counted on while they are idle.
    Every request's tags must be in the record's `tag_bits` by now.
    """
    rows = fleet.rows
    embed = fleet.ledger.space.embed
    waits = Availability.of(fleet.config, fleet.clock)._replace(lookahead_ms=math.inf).waits_of_rows(rows)
    are_idle = are_free(rows) & (waits < np.inf)
    are_busy = are_on_duty(rows) & (rows["job"] > 0)
    are_expected = are_busy & (waits < np.inf)
    if immovable is not None:
        are_idle &= ~immovable
    slots = (rows["slot"][are_idle], rows["slot"][are_expected], record.slots)
    supply = Supply(
        idle=embed(rows["location"][are_idle]),
        ends=embed(rows["location"][are_expected]),
        delays=waits[are_expected],
        silent=int(np.count_nonzero(are_busy & ~are_expected)),
        released=embed(record.releases.locations),
        tags=SupplyTags(*_masks_of(slots, fleet, record.tag_bits)) if record.tag_bits else None,
    )
    return CountedOn(supply, np.flatnonzero(are_idle))


def _masks_of(slots: Sequence[Floats], fleet: FleetCopy, tag_bits: TagBits) -> list[Ints]:
    """The masks of the servers in each array of slots."""
    tags_by_slot = dict(fleet.tags)
    mask_of_tags = {tags: tag_bits.mask(unpack_tags(tags)) for tags in {b"", *tags_by_slot.values()}}
    return [
        np.array([mask_of_tags[tags_by_slot.get(slot, b"")] for slot in some.tolist()], np.int64)
        for some in slots
    ]
