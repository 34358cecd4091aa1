"""Drives the real Lua on a real Redis without HTTP, and looks inside what it stored."""

import asyncio
import struct

import numpy as np

from forematch.dispatch.building import create_in_place
from forematch.dispatch.drafts import make_draft
from forematch.dispatch.sessions import Sessions
from forematch.settings import Settings
from forematch.store import operations, state
from forematch.store.database import Database
from forematch.store.index import group_name
from forematch.store.keys import KEY_NAMES, session_keys
from forematch.store.plans import PlanWriter
from forematch.store.reader import Reader
from forematch.store.records import pack_tags, unpack_assignment


class Store:
    def __init__(self, server, **settings):
        self.client = server.client
        self.database = Database(Settings(redis_url=server.url, redis_timeout_seconds=30, **settings))
        self._runner = asyncio.Runner()
        self.run = self._runner.run

    def create(self, servers, samples=(), **options):
        draft = make_draft({"servers": servers, "samples": list(samples), **options}, self.database.settings)
        self.run(create_in_place(self.database, draft))
        return DirectSession(self, draft.id)

    def calls(self, command):
        return self.client.info("commandstats").get(f"cmdstat_{command}", {}).get("calls", 0)

    def close(self):
        self.run(self.database.close())
        self._runner.close()


class DirectSession:
    """No plan is ever made for it, but `set_prices` switches on any prices at all."""

    def __init__(self, store, session_id):
        self.store, self.id = store, session_id
        self.keys = dict(zip(KEY_NAMES, session_keys(session_id), strict=True))
        self.reader = Reader(store.database, session_id)
        self._applier = operations.Applier(store.database)
        self._token = store.client.hget(self.keys["state"], "token")
        self._requests = 0

    @property
    def ledger(self):
        return state.unpack_ledger(self.store.client.hget(self.keys["state"], "ledger"))

    def view(self):
        return self.store.run(Sessions(self.store.database).get(self.id))

    def apply(self, *steps, price=0.0):
        plan = b"%b%d" % (self._token, self.ledger.plan) if any(step.priced_at for step in steps) else b""
        outcomes = []
        while rest := [step.packed for step in steps[len(outcomes) : len(outcomes) + 128]]:
            applied = self.store.run(self._applier.apply(self.id, rest, plan, struct.pack("<d", price) * 128))
            assert applied.outcomes, applied
            outcomes += applied.outcomes
        return outcomes

    def assign_all(self, locations, **filters):
        """Each request's assignment, or the reason why it has none."""
        first, self._requests = self._requests, self._requests + len(locations)
        steps = [operations.assign(f"r{n}", place, **filters) for n, place in enumerate(locations, first)]
        return [
            outcome[1:].decode() if outcome[:1] == b"N" else unpack_assignment(self.id, outcome[1:])
            for outcome in self.apply(*steps)
        ]

    def assign(self, location, **filters):
        return self.assign_all([location], **filters)[0]

    def servers(self):
        return [server for _, server in self.store.run(self.reader.servers(0, 1_000_000))]

    def claim_plan(self, holder="test"):
        due = self.ledger._replace(plan_due=0, lease_until=0)
        self.store.client.hset(self.keys["state"], "ledger", state.pack(due))
        writer = PlanWriter(self.store.database, self.id, holder)
        assert self.store.run(writer.claim()) == "claimed"
        return writer

    def stage(self, writer, price_of_slot):
        leaves = self.store.run(self.reader.leaves())
        self.store.run(
            writer.stage(
                leaves, self.ledger.column, np.array([price_of_slot(int(slot)) for slot in leaves.slots])
            )
        )

    def set_prices(self, price_of_slot):
        writer = self.claim_plan()
        self.stage(writer, price_of_slot)
        self.store.run(writer.switch(b"", 10**9, 0))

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
        """In order, each stand-in's (distance owed, BBGN level, partner's slot or None, packed location)."""
        found, fields = [], self.store.client.hgetall(self.keys["tree"]).items()
        for field, record in sorted(fields, key=lambda item: item[0][::-1]):
            if field.startswith(b"s"):
                owed, level, size = struct.unpack_from("<dBB", record)
                partner = int(struct.unpack_from("<d", record, 10)[0]) if size else None
                (length,) = struct.unpack_from("<H", record, 10 + size)
                found.append((owed, level, partner, record[12 + size : 12 + size + length]))
        return found

    def check_index(self):
        """Assert that every row of the index is true and has its home. Returns the main tree's depth."""
        nodes, homes = (self.store.client.hgetall(self.keys[name]) for name in ("index", "homes"))
        further, slots = (1 if self.ledger.form == 0 else max(0, self.ledger.form - 2)), {}

        def check_row(row, servers):
            x, y, points = servers[:, 2], servers[:, 3], servers[:, [2, 3, *range(6, 6 + further)]]
            assert (np.r_[row[2:4], row[15 : 15 + further]] <= points).all()
            assert (np.r_[row[4:6], row[15 + further :]] >= points).all()
            assert row[7] >= servers[:, 5].max() and row[8] <= servers[:, 0].min()
            for prices, least, (gx, gy, m) in (
                (servers[:, 1], row[1], row[9:12]),
                (servers[:, 4], row[6], row[12:15]),
            ):
                assert least <= prices.min()
                assert (m + gx * x + gy * y <= prices + 1e-13 * (abs(m) + abs(row[2:6]).sum())).all()

        def visit(name, root):
            node = nodes.pop(name)
            is_leaf = node[:1] == b"L"
            rows = np.frombuffer(node[1:], "<f8").reshape(-1, 6 + further if is_leaf else 15 + 2 * further)
            suffix = b"g" if is_leaf and root != b"tree root" else b""
            assert {homes.pop(row[:1].tobytes() + suffix) for row in rows} == {name}
            if is_leaf:
                slots.setdefault(root[9:], []).extend(rows[:, 0].astype(int).tolist())
                return rows, 1
            beneath, depths = zip(*(visit(row[:1].tobytes(), root) for row in rows), strict=True)
            for row, servers in zip(rows, beneath, strict=True):
                check_row(row, servers)
            return np.vstack(beneath), 1 + max(depths)

        depths = {name: visit(name, name)[1] for name in list(nodes) if name.startswith(b"tree root")}
        assert not nodes
        assert {field[:8] for field in homes} <= set(self.store.client.hkeys(self.keys["servers"]))
        expected, groups = {}, set()
        for slot, server in self.store.run(self.reader.servers(0, 1_000_000)):
            if server["status"] == "free":
                name = group_name(pack_tags(server["tags"]))
                groups |= {tag.encode() + b"\n" + name for tag in server["tags"]}
                for tree in {b"", name}:
                    expected.setdefault(tree, []).append(slot)
        assert {tree: sorted(members) for tree, members in slots.items()} == expected
        assert set(self.store.client.zrange(self.keys["groups"], 0, -1)) == groups
        return depths.get(b"tree root", 0)
