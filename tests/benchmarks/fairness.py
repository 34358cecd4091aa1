"""Who gives up when ten cars are too few: python -m tests.benchmarks.fairness

Most riders are in the middle of a town, where every trip ends, and the rest on a ring around it. Drivers take
every job and get no moves. The same riders are played through rides, and as a joint batch every ten seconds,
which goes by distance alone.
"""

import argparse
import heapq
from typing import NamedTuple

import numpy as np

from tests.benchmarks import common
from tests.support.data import fleet
from tests.support.processes import Forematch, RedisServer
from tests.support.rides import START, RideSession

CARS = 10
SPEED = 6.0
TICK_SECONDS = 10
PATIENCE_SECONDS = 900
BOARDING_SECONDS = 60


class Town(NamedTuple):
    riders_an_hour: int
    middle_metres: int  # The standard deviation of the central places.
    ring_metres: int
    ring_share: float


TOWNS = {
    "Ring at 1.5 km": Town(150, 350, 1500, 0.2),
    "Ring at 2.5 km": Town(130, 350, 2500, 0.15),
    "Wider middle, ring at 2.5 km": Town(85, 600, 2500, 0.25),
    "Wider middle, ring at 3.5 km": Town(80, 600, 3500, 0.2),
}


class Day:
    def __init__(self, town, hours, seed):
        rng = np.random.default_rng(seed)
        count = town.riders_an_hour * hours
        self.times = np.sort(rng.uniform(0, 3600 * hours, count))
        self.are_outlying = rng.random(count) < town.ring_share
        angles = rng.uniform(0, 2 * np.pi, count)
        on_the_ring = town.ring_metres * np.column_stack([np.cos(angles), np.sin(angles)])
        central = rng.normal(0, town.middle_metres, (count, 2))
        self.pickups = np.where(
            self.are_outlying[:, None], on_the_ring + rng.normal(0, 200, (count, 2)), central
        )
        self.dropoffs = rng.normal(0, 1.2 * town.middle_metres, (count, 2))


class ByRides:
    def __init__(self, session, day):
        self.session, self.day, self.after = session, day, 0

    def match(self, now, new_riders):
        """Returns pairs of a rider and a server's id."""
        day = self.day
        for rider in new_riders:
            left = PATIENCE_SECONDS - (now - 1 - day.times[rider])
            self.session.book(
                str(rider), day.pickups[rider].tolist(), day.dropoffs[rider].tolist(), max_wait_seconds=left
            )
        self.session.at(now)
        page = self.session.page(types="ride", after=self.after, limit=1000)
        self.after = page["after"]
        rides = [item["data"] for item in page["items"]]
        return [(int(ride["id"]), ride["server_id"]) for ride in rides if ride["status"] == "accepted"]

    def tell(self, step, rider, server_id, ends_at):
        self.session.step(str(rider), step, server_id)


class ByBatches:
    def __init__(self, session, day):
        self.session, self.day, self.waiting = session, day, []

    def match(self, now, new_riders):
        day = self.day
        self.session.at(now)
        left = PATIENCE_SECONDS - (now - day.times)
        riders = [rider for rider in (*self.waiting, *new_riders) if left[rider] > 0]
        requests = [{"id": str(n), "location": day.pickups[n].tolist(), "max_eta": left[n]} for n in riders]
        results = dict(zip(riders, self.session.jointly(requests), strict=True))
        self.waiting = [rider for rider in riders if "server_id" not in results[rider]]
        return [(rider, result["server_id"]) for rider, result in results.items() if "server_id" in result]

    def tell(self, step, rider, server_id, ends_at):
        dropoff = self.day.dropoffs[rider].tolist()
        if step == "pickup":
            self.session.update(server_id, next_free={"location": dropoff, "at": START + ends_at})
        else:
            self.session.release(server_id, str(rider), dropoff)


def play(http, day, backend_type):
    """Each rider's wait, or NaN for one who gave up."""
    servers = fleet(day.dropoffs[:CARS].tolist())
    rules = {"round_seconds": TICK_SECONDS, "offer_seconds": 0, "moves": "off"}
    session = RideSession.create(http, servers, policy="greedy", speed=SPEED, manual_clock=START, rides=rules)
    backend = backend_type(session, day)
    free = {server["id"]: (0.0, np.array(server["location"])) for server in servers}
    waits = np.full(len(day.times), np.nan)
    steps, arrived = [], 0
    for now in range(TICK_SECONDS, int(day.times[-1]) + PATIENCE_SECONDS, TICK_SECONDS):
        session.at(now - 1)
        while steps and steps[0][0] < now:
            backend.tell(*heapq.heappop(steps)[1:])
        first, arrived = arrived, int(np.searchsorted(day.times, now - 1))
        for rider, server_id in backend.match(now, range(first, arrived)):
            free_at, place = free[server_id]
            pickup, dropoff = day.pickups[rider], day.dropoffs[rider]
            meets_at = max(now, free_at) + np.linalg.norm(pickup - place) / SPEED
            ends_at = meets_at + BOARDING_SECONDS + np.linalg.norm(dropoff - pickup) / SPEED
            heapq.heappush(steps, (meets_at + BOARDING_SECONDS, "pickup", rider, server_id, ends_at))
            heapq.heappush(steps, (ends_at, "dropoff", rider, server_id, ends_at))
            free[server_id] = (ends_at, dropoff)
            waits[rider] = meets_at - day.times[rider]
    session.delete()
    return waits


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=6)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    common.print_head(
        "Town", "By", "Outlying give up", "Central give up", "All give up", "Central wait, if served"
    )
    with RedisServer() as redis, Forematch(redis_url=redis.url, access_log=False) as service:
        for name, town in TOWNS.items():
            day = Day(town, args.hours, args.seed)
            for by, backend_type in {"Rides": ByRides, "Joint batches": ByBatches}.items():
                waits = play(service.http, day, backend_type)
                groups = (day.are_outlying, ~day.are_outlying, slice(None))
                shares = (f"{np.isnan(waits[group]).mean():.0%}" for group in groups)
                common.print_row(name, by, *shares, f"{np.nanmean(waits[~day.are_outlying]):.0f} s")


if __name__ == "__main__":
    main()
