"""Drives the real Lua on a real Redis without HTTP, and looks inside what it stored."""

import asyncio
import struct
from contextlib import contextmanager

import numpy as np
import pytest

from forematch.dispatch.assign.assigner import Assigner
from forematch.dispatch.assign.quotes import Quotes
from forematch.dispatch.observer import Observer
from forematch.dispatch.sessions.building import create_in_place
from forematch.dispatch.sessions.showing import show_session
from forematch.dispatch.sessions.specs import make_spec
from forematch.dispatch.tasks import Tasks
from forematch.dispatch.travel.routers import Routers
from forematch.dispatch.views.cache import Views
from forematch.dispatch.writes.queue import WriteQueue
from forematch.matching.prices import PriceField
from forematch.settings import Settings
from forematch.store import scripts, state
from forematch.store.database import Database
from forematch.store.keys import KEY_NAMES, session_keys
from forematch.store.outcomes import Refused
from forematch.store.plans import PlanWriter
from forematch.store.reader import Reader
from forematch.store.records import coordinates
from tests.support.steps import ask


@contextmanager
def time_allowed(seconds):
    """Scripts get another limit, so that these tests do not depend on the machine's speed."""
    read = scripts._read

    def altered(folder, name):
        return read(folder, name).replace("LONGEST_SECONDS = ", f"LONGEST_SECONDS = {seconds} or ")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scripts, "_read", altered)
        scripts.script.cache_clear()
        try:
            yield
        finally:
            scripts.script.cache_clear()


class Seen(Observer):
    def __init__(self):
        self.calls, self.searches, self.loads, self.nbytes = [], 0, 0, 0

    def on_call(self, applied, searches):
        self.calls.append(applied)
        self.searches += searches

    def on_views(self, loads, nbytes):
        self.loads, self.nbytes = self.loads + loads, nbytes


class _NoPlanning:
    def start(self, session_id):
        pass


class DirectWorker:
    """A worker's write queue and views, which never make a plan."""

    def __init__(self, database, tasks):
        self.seen = Seen()
        self.views = Views(database, tasks, self.seen)
        self.writes = WriteQueue(database, self.views, _NoPlanning(), tasks, self.seen)
        routers = Routers(database.settings, self.seen)
        self.assigner = Assigner(database, self.writes, self.views, routers, tasks)
        self.quotes = Quotes(self.views, routers)


class Store:
    def __init__(self, server, **settings):
        self.client = server.client
        self.database = Database(Settings(redis_url=server.url, redis_timeout_seconds=30, **settings))
        self._runner = asyncio.Runner()
        self.run = self._runner.run
        self._tasks = Tasks()
        self.worker = self.new_worker()

    def new_worker(self):
        return DirectWorker(self.database, self._tasks)

    def create(self, servers, samples=(), **options):
        spec = make_spec({"servers": servers, "samples": list(samples), **options}, self.database.settings)
        self.run(create_in_place(self.database, spec))
        return DirectSession(self, spec.id)

    def calls(self, command):
        return self.client.info("commandstats").get(f"cmdstat_{command}", {}).get("calls", 0)

    def close(self):
        self.run(self._tasks.close())
        self.run(self.database.close())
        self._runner.close()


class DirectSession:
    """No plan is ever made for it, but `set_prices` puts any prices at all in force."""

    def __init__(self, store, session_id):
        self.store, self.id = store, session_id
        self.keys = dict(zip(KEY_NAMES, session_keys(session_id), strict=True))
        self.reader = Reader(store.database, session_id)
        self._requests = 0

    @property
    def ledger(self):
        return state.unpack_ledger(self.store.client.hget(self.keys["state"], "ledger"))

    def view(self):
        return show_session(self.id, self.store.run(self.reader.snapshot()))

    def apply(self, *steps, worker=None):
        outcomes = self.store.run((worker or self.store.worker).writes.submit_all(self.id, steps))
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes

    def assign_all(self, locations, worker=None, **filters):
        """Each request's assignment, or the reason why it has none."""
        first, self._requests = self._requests, self._requests + len(locations)
        steps = [ask(f"r{n}", place, **filters) for n, place in enumerate(locations, first)]
        return [
            outcome.reason if isinstance(outcome, Refused) else outcome.assignment
            for outcome in self.apply(*steps, worker=worker)
        ]

    def assign(self, location, **filters):
        return self.assign_all([location], **filters)[0]

    def slots_and_servers(self):
        found = []
        while page := self.store.run(self.reader.servers(found[-1][0] if found else 0, 1000)):
            found += page
        return found

    def servers(self):
        return [server for _, server in self.slots_and_servers()]

    def claim_plan(self, holder="test"):
        due = self.ledger._replace(plan_due=0, lease_until=0)
        self.store.client.hset(self.keys["state"], "ledger", state.pack(due))
        writer = PlanWriter(self.store.database, self.id, holder)
        assert self.store.run(writer.claim()) == "claimed"
        return writer

    def field(self, price_of_slot):
        """A price is a mean over eight anchors, so eight at each server's place give it its own."""
        slots, servers = zip(*self.slots_and_servers(), strict=True)
        points = self.ledger.space.embed(np.array([coordinates(server["location"]) for server in servers]))
        prices = np.array([price_of_slot(slot) for slot in slots], float)
        return PriceField(points.repeat(8, axis=0), prices.repeat(8))

    def set_field(self, field):
        self.store.run(self.claim_plan().switch(field.to_bytes(), 10**9, 0))

    def set_prices(self, price_of_slot):
        self.set_field(self.field(price_of_slot))

    def dump(self):
        dumps = {name: self.store.client.dump(key) for name, key in self.keys.items()}
        return {name: data for name, data in dumps.items() if data}

    def restore(self, dump, seed):
        """Go back to a dump, with another seed: much quicker than creating the session again."""
        pipeline = self.store.client.pipeline().delete(*self.keys.values())
        for name, data in dump.items():
            pipeline.restore(self.keys[name], 0, data)
        pipeline.hset(self.keys["state"], "seed", seed).execute()

    def stand_ins(self):
        """In order, each stand-in's (distance owed, BBGN level, last partner's slot, packed location)."""
        found, fields = [], self.store.client.hgetall(self.keys["tree"]).items()
        for field, record in sorted(fields, key=lambda item: item[0][::-1]):
            if field.startswith(b"s"):
                owed, level, size = struct.unpack_from("<dBB", record)
                partner = int(struct.unpack_from("<d", record, 10)[0]) if size else None
                (length,) = struct.unpack_from("<H", record, 10 + size)
                found.append((owed, level, partner, record[12 + size : 12 + size + length]))
        return found
