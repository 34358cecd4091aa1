"""Reads a session's rides, from the lists that lua/lib/rides/lists.lua keeps."""

import math
import struct
from collections.abc import AsyncIterator
from typing import Any

from forematch.store.reader import Reader
from forematch.store.records import sized
from forematch.store.rides.codes import RideList, Status
from forematch.store.rides.records import Ride, unpack_ride

RIDES_A_PAGE = 250  # A ride may have some kilobytes of details.

_SORTING_NUMBER = struct.Struct(">d")


async def read_ride(reader: Reader, ride_id: str) -> Ride | None:
    record = await reader.read("rides", "HGET", ride_id)
    ride = unpack_ride(record) if record else None
    return ride if ride and ride.number else None


async def _read_range(
    reader: Reader, first: bytes, beyond: bytes, bytes_before_id: int, most: int
) -> list[Ride]:
    records: Any = await reader.call("read_rides", first, beyond, bytes_before_id, most)
    return [unpack_ride(record) for record in records]


async def _pages(reader: Reader, name: bytes, after: float, page_size: int) -> AsyncIterator[list[Ride]]:
    """One list's rides that were booked after the one with this number, in that order."""
    beyond = name + _SORTING_NUMBER.pack(math.inf)
    while True:
        first = name + _SORTING_NUMBER.pack(after + 1)
        page = await _read_range(reader, first, beyond, len(first), page_size)
        yield page
        if len(page) < page_size:
            return
        after = page[-1].number


def pages_of(reader: Reader, listed: Status | RideList) -> AsyncIterator[list[Ride]]:
    return _pages(reader, bytes([listed]), 0, RIDES_A_PAGE)


async def read_all(reader: Reader, listed: Status | RideList) -> list[Ride]:
    return [ride async for page in pages_of(reader, listed) for ride in page]


async def find_rides(
    reader: Reader, after: int, limit: int, status: Status | None, server_id: str | None
) -> list[Ride]:
    """Up to `limit` rides that were booked after the one with this number, in that order."""
    name = bytes([status or RideList.ALL])
    page_size = min(limit, RIDES_A_PAGE)
    if server_id is not None:
        name = bytes([RideList.OF_SERVER]) + sized(server_id.encode())
        page_size = RIDES_A_PAGE
    found: list[Ride] = []
    async for page in _pages(reader, name, after, page_size):
        found += [ride for ride in page if status in (None, ride.status)]
        if len(found) >= limit:
            break
    return found[:limit]


async def read_scheduled(reader: Reader, until_ms: float, most: int) -> list[Ride]:
    """The soonest bookings that are still scheduled, of those for before this time."""
    kind = bytes([RideList.OF_TIME])
    beyond = kind + _SORTING_NUMBER.pack(until_ms)
    return await _read_range(reader, kind, beyond, len(beyond) + _SORTING_NUMBER.size, most)
