"""When the riders of a day ask for their rides: at their pickup times, or ahead of them."""

import random
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from forematch.files import Trip


class _Call(NamedTuple):
    """A rider's asking for a ride."""

    at: float
    ride_id: str
    trip: Trip


def ride_id_of(index: int) -> str:
    """The id under which the trip at this index is played."""
    return f"r{index + 1}"


class Riders:
    """The riders who have yet to ask. The share `book_ahead` of them do so `notice` seconds early."""

    def __init__(self, trips: Sequence[Trip], book_ahead: float, notice: float, seed: int) -> None:
        rng = random.Random(f"{seed} bookings")
        self.booking_ids = {ride_id_of(index) for index in range(len(trips)) if rng.random() < book_ahead}
        calls = []
        for index, trip in enumerate(trips):
            ride_id = ride_id_of(index)
            seconds_early = notice if ride_id in self.booking_ids else 0.0
            calls.append(_Call(trip.pickup_time - seconds_early, ride_id, trip))
        self._calls = deque(sorted(calls, key=lambda call: call.at))

    def __len__(self) -> int:
        return len(self._calls)

    @property
    def next_at(self) -> float:
        return self._calls[0].at

    def asking_by(self, time: float) -> dict[str, Trip]:
        """The trips of the next riders to ask, in order and by their rides' ids."""
        asking = {}
        while self._calls and self.next_at <= time:
            call = self._calls.popleft()
            asking[call.ride_id] = call.trip
        return asking
