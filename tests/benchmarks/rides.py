"""What rides cost: python -m tests.benchmarks.rides [city] [round] [idle]

city    The city of tests.benchmarks.city, with a whole ride in place of each request, and with moves. One
        offer in ten runs out. The others are accepted, picked up and dropped off, a second apart.
round   One round of 1,000 rides in a large fleet, beside a joint batch of the same requests.
idle    What a thousand sessions cost that have had a ride, and now have nothing due.
"""

import argparse
import asyncio
import json
import re
import time
from statistics import median

import numpy as np

from tests.benchmarks import common, traffic
from tests.benchmarks.city import LAP_SECONDS, LIMIT_MS, City, cpu_seconds
from tests.benchmarks.joint import probing
from tests.support.data import lat_lon
from tests.support.processes import Forematch, RedisServer
from tests.support.rides import START, RideSession

STEP_SECONDS = 1
OFFER_SECONDS = 2
IGNORED_OFFERS = 0.1
ON_TIME_SECONDS = 0.5
PATH = "/sessions/city"


class Drivers:
    """Reads the rides' events, and takes each ride's next step."""

    def __init__(self, events, steps):
        self._events, self._steps = events, steps
        self._rng = np.random.default_rng(0)
        self.ended = {}  # Each ride's last status.
        self.is_reading = True

    def read(self, after=0):
        query = f"types=ride&limit=1000&wait=1&after={after}"
        self._events.submit(
            f"GET {PATH}/events/page?{query} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode(), then=self._take
        )

    def _take(self, body):
        page = json.loads(body)
        for ride in (item["data"] for item in page["items"]):
            if ride["status"] == "offered" and self._rng.random() >= IGNORED_OFFERS:
                self._step(ride, "accept", 0)
            elif ride["status"] == "accepted":
                self._step(ride, "pickup", STEP_SECONDS)
            elif ride["status"] == "aboard":
                self._step(ride, "dropoff", STEP_SECONDS)
            elif ride["ended_at"]:
                self.ended[ride["id"]] = ride["status"]
        if self.is_reading:
            asyncio.get_running_loop().call_later(0 if page["more"] else 0.05, self.read, page["after"])

    def _step(self, ride, step, delay):
        call = traffic.call("POST", f"{PATH}/rides/{ride['id']}/{step}", {"server_id": ride["server_id"]})
        asyncio.get_running_loop().call_later(delay, self._steps.submit, call, time.perf_counter() + delay)


async def play_city(port, city):
    trips = zip(city.riders, reversed(city.riders), strict=True)
    bodies = (
        {"id": f"r{n}", "pickup": pickup, "dropoff": dropoff} for n, (pickup, dropoff) in enumerate(trips)
    )
    bookings = [traffic.call("POST", f"{PATH}/rides", body) for body in bodies]
    async with (
        traffic.Caller(port, 64) as riders,
        traffic.Caller(port, 64) as steps,
        traffic.Caller(port, 8) as trackers,
        traffic.Caller(port, 1) as events,
    ):
        drivers = Drivers(events, steps)
        drivers.read()
        feeds_a_second = len(city.feeds) / (city.laps * LAP_SECONDS)
        await asyncio.gather(riders.play(bookings, city.rate), trackers.play(city.feeds, feeds_a_second))
        gives_up_at = time.monotonic() + 30
        while len(drivers.ended) < len(bookings) and time.monotonic() < gives_up_at:
            await asyncio.sleep(0.1)
        drivers.is_reading = False
        completed = list(drivers.ended.values()).count("completed")
        return await riders.result(), await steps.result(), await trackers.result(), completed


def timers_on_time(service):
    """How many timers have fired, and the share of those that were on time."""
    text = service.http.get("/metrics").text
    counts = dict(re.findall(r'forematch_timer_lateness_seconds_bucket\{le="([^"]+)"\} (\S+)', text))
    return float(counts["+Inf"]), float(counts[str(ON_TIME_SECONDS)]) / float(counts["+Inf"])


def city_row(redis, service, args):
    city = City(common.generated(args.servers), args.laps)
    rules = {"offer_seconds": OFFER_SECONDS}
    session = RideSession.create(service.http, city.servers, city.samples, id="city", seed=1, rides=rules)
    common.wait_for_quiet(service)
    before, started = cpu_seconds(redis, service), time.perf_counter()
    bookings, steps, feeds, completed = traffic.run(play_city(service.port, city))
    seconds = time.perf_counter() - started
    cores = [
        f"{(now - then) / seconds:.2f}" for then, now in zip(before, cpu_seconds(redis, service), strict=True)
    ]
    timers, on_time = timers_on_time(service)
    kept_up = max(steps.latencies.max(), feeds.latencies.max()) < LAP_SECONDS and completed == len(
        city.riders
    )
    common.print_head(
        *(
            "Servers",
            "Rides completed",
            "Bookings' p99, ms",
            "Steps' p99, ms",
            "Timers",
            f"Within {ON_TIME_SECONDS} s",
        ),
        *("Service's cores", "Redis's cores", "Held"),
    )
    common.print_row(
        *(f"{args.servers:,}", f"{completed:,} of {len(city.riders):,}"),
        *(
            f"{bookings.milliseconds(99):.0f}",
            f"{steps.milliseconds(99):.0f}",
            f"{timers:,.0f}",
            f"{on_time:.1%}",
        ),
        *(*cores, kept_up and bookings.milliseconds(99) < LIMIT_MS),
    )
    session.delete()


def time_round(service, session, places, second):
    """The seconds of a round and of a joint batch, and the longest that the round held up another call."""
    ids = [f"{second}-{number}" for number in range(len(places))]
    bodies = [{"id": ride_id, "pickup": place} for ride_id, place in zip(ids, places, strict=True)]
    traffic.send(service.port, [traffic.call("POST", f"{session.path}/rides", body) for body in bodies])
    common.wait_for_quiet(service)
    with probing(service) as waits:
        started = time.perf_counter()
        session.at(second)
        round_seconds = time.perf_counter() - started
    assert session.get()["ride_counts"]["offered"] == len(places)
    traffic.send(
        service.port, [traffic.call("POST", f"{session.path}/rides/{each}/cancel", {}) for each in ids]
    )
    common.wait_for_quiet(service)

    started = time.perf_counter()
    jobs = session.jointly([{"location": place} for place in places])
    batch_seconds = time.perf_counter() - started
    path = session.path + "/servers/{server_id}/release"
    traffic.send(
        service.port,
        [traffic.call("POST", path.format(**job), {"request_id": job["request_id"]}) for job in jobs],
    )
    return round_seconds, batch_seconds, 1000 * max(waits)


def round_rows(redis, service, args):
    workload = common.generated(args.servers)
    options = {"seed": 1, "manual_clock": START, "rides": {"moves": "off"}}
    session = RideSession.create(service.http, workload.servers, workload.samples[:5000], **options)
    middle = list(workload.requests[0].values())
    cases = {
        "At one point": workload.requests[:1] * traffic.BATCH,
        "A crowd, some 50 m apart": lat_lon(
            middle + np.random.default_rng(0).normal(0, 0.0005, (traffic.BATCH, 2))
        ),
        "Spread over the city": workload.requests[: traffic.BATCH],
    }
    common.print_head("1,000 rides", "Round, s", "Joint batch, s", "Slowest other call in the round, ms")
    clock = iter(range(1, 1000))
    for name, places in cases.items():
        figures = [time_round(service, session, places, next(clock)) for _ in range(args.rounds)]
        round_seconds, batch_seconds, held = map(median, zip(*figures, strict=True))
        common.print_row(name, f"{round_seconds:.2f}", f"{batch_seconds:.2f}", f"{held:.0f}")
    session.delete()


def idle_row(redis, service, args):
    def cores():
        before, started = sum(cpu_seconds(redis, service)), time.perf_counter()
        time.sleep(args.idle_seconds)
        return (sum(cpu_seconds(redis, service)) - before) / (time.perf_counter() - started)

    common.wait_for_quiet(service)
    with_none = cores()
    for _ in range(1000):
        session = RideSession.on_a_line(service.http, range(10), manual_clock=None)
        session.book("done", 0)
        session.step("done", "cancel")
        session.book("tomorrow", 0, pickup_at=time.time() + 86_400)
    time.sleep(5)
    common.print_head("Sessions", "Share of a core, service and Redis")
    common.print_row("None", f"{with_none:.1%}")
    common.print_row("1,000, each with a booking for tomorrow", f"{cores():.1%}")


def main():
    parts = {"city": city_row, "round": round_rows, "idle": idle_row}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts), help="all by default")
    parser.add_argument("--servers", type=int, default=50_000)
    parser.add_argument(
        "--laps", type=int, default=16, help="reports from each server; 16 take over a minute"
    )
    parser.add_argument("--rounds", type=int, default=3, help="a round's figure is the median of this many")
    parser.add_argument("--idle-seconds", type=int, default=30)
    args = parser.parse_args()
    for name in args.parts:
        with RedisServer(**common.AS_EMBEDDED) as redis, Forematch(redis_url=redis.url) as service:
            service.http.timeout = 600
            parts[name](redis, service, args)


if __name__ == "__main__":
    main()
