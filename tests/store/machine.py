"""Takes random steps on a real session and on the model, and holds the one to the other."""

import struct
from functools import cache
from unittest.mock import ANY

import numpy as np
import pytest

from forematch.dispatch.assign.answers import request_of
from forematch.dispatch.fleet.positions import track
from forematch.dispatch.sessions.available import AvailableCounter
from forematch.matching.prices import PriceField
from forematch.matching.spaces import Space
from forematch.problems import Problem
from forematch.store import operations, proposals
from forematch.store.outcomes import RETRY, Assigned, Forgotten, IdReused, NotReleased, Put, Refused, Released
from forematch.store.requests import Shortlist
from forematch.store.rides.timers import set_clock
from tests.store.draws import START, Draws
from tests.store.model import Model
from tests.support.data import distance


def as_operation(request):
    return proposals.plain(request_of(request))


def fields_of(offer):
    """What an assignment or a quote says of it."""
    return {
        "server_id": offer.server_id,
        "server_location": offer.start,
        "distance": pytest.approx(offer.distance),
        "eta": pytest.approx(offer.eta),
        "eta_source": None if offer.eta is None else "speed",
        "queued": offer.queued,
    }


class Machine:
    def __init__(self, store, options, seed, reached):
        self.store, self.policy, self.seed, self.sent = store, options["policy"], seed, {}
        self.workers = [store.new_worker() for _ in range(3)]
        self.idle_worker = store.new_worker()
        self.model = model = Model(options, START, reached)
        self.draw = Draws(seed, model)
        fleet = self.draw.fleet()
        self.session = store.create(fleet, self.draw.samples(), seed=seed, **options)
        for server in fleet:
            model.put(server)
            model.servers[server["id"]].idle_since = 0
        model.events.clear()
        self.stand_ins = self.session.ledger.unused
        self.in_model = True  # Whether nothing has happened yet for which the bound may be credited.
        if self.policy == "guided":
            self.replan()

    def walk(self, steps):
        for step in range(steps):
            try:
                self._step()
            except AssertionError as error:
                error.add_note(f"At step {step} of seed {self.seed}, with {self.model.options}")
                raise
        self._check_events()

    def _step(self):
        steps = {self.requests: 26, self.changes: 34, self.rebook: 4, self.joint_batch: 7, self.quote: 7}
        steps |= {self.repeat: 3, self.outdated_proposal: 12, self.feed: 6, self.tick: 9 * self.draw.is_timed}
        steps |= {self.replan: 5 * (self.policy == "guided"), self.line_up: 16 * self.draw.is_timed}
        steps |= {self.go_off_duty: 20 * any(len(server.jobs) == 2 for server in self.model.online())}
        if self.seed % 2 and len(self.sent) < self.stand_ins:  # The walk's partners seldom outlive changes.
            steps |= {self.requests: 400, self.replan: 10 * steps[self.replan]}
        self.worker = self.draw.choice(self.workers)
        self.draw.weighted(steps)()
        self._check_session()
        self._check_certificate()

    def _apply(self, *steps):
        return self.session.apply(*steps, worker=self.worker)

    def _new_requests(self, count):
        requests = [self.draw.request() | {"id": f"r{len(self.sent) + n}"} for n in range(count)]
        self.sent |= {request["id"]: request for request in requests}
        return requests

    def _take(self, request, outcome):
        """Check that an assignment was allowed, and make it in the model. Returns its offer and the best."""
        model, got = self.model, outcome.assignment
        offers = model.offers(request)
        offer = next((offer for offer in offers if offer.server_id == got["server_id"]), None)
        assert offer, f"{request} may not have {model.servers.get(got['server_id'])}"
        fixed = {"session_id": self.session.id, "request_id": request["id"], "location": request["location"]}
        assert outcome == Assigned(fixed | fields_of(offer) | {"sequence": len(model.made) + 1})
        free = [server for server in model.online() if not server.jobs]
        self.in_model &= len(model.made) < self.stand_ins
        self.in_model &= len(offers) - sum(each.queued for each in offers) == len(free)
        model.note("a stale server passed over", any(map(model.is_stale, free)))
        model.note("a named server sent", "server_id" in request)
        model.give(got)
        return offer, offers[0]

    def _partners(self):
        """The free servers that the walk may still pick, by slot."""
        slots = {partner for _, _, partner, _ in self.session.stand_ins()}
        return {server.slot: server for server in self.model.online() if server.slot in slots}

    def _decide(self, requests):
        model, before, partners, detours = self.model, self.session.ledger, self._partners(), 0
        for request, outcome in zip(requests, self._apply(*map(as_operation, requests)), strict=True):
            if not model.offers(request):
                assert outcome == Refused(model.reason(request))
                model.note(model.reason(request))
                continue
            walks = len(model.made) < self.stand_ins
            idle = [server for server in partners.values() if walks and not server.jobs]
            model.note("a paused partner", any(server.paused for server in idle))
            model.note("an excluded partner", any(each.id in request.get("exclude", ()) for each in idle))
            offer, best = self._take(request, outcome)
            assert offer == best or (walks and offer.slot in partners and not offer.queued), (offer, best)
            detours += offer != best
        after = self.session.ledger
        model.note("an override" if self.policy == "guided" else "the walk's choice", detours)
        assert self.policy in ("rs", "bbgn") or detours == after.overrides - before.overrides
        assert after.sequence > before.sequence or after == before

    def requests(self):
        self._decide(self._new_requests(self.draw.choice([1, 1, 1, 2, 4])))

    def rebook(self):
        """A driver declines, and the rider asks again without them."""
        if got := self.draw.open_job():
            self._send_changes([self._release(got, None, "declined")])
            (request,) = self._new_requests(1)
            request |= {"location": got["location"], "exclude": [got["server_id"]]}
            self._decide([request])

    def line_up(self):
        """Busy servers say where their jobs end, and riders ask there, whether or not it looks ahead."""
        if updates := self.draw.announcements():
            self._send_changes([self._put(updates)])
            ends = [update["next_free"]["location"] for update in updates if update["next_free"]]
            requests = self._new_requests(len(ends))
            for request, place in zip(requests, ends, strict=True):
                request["location"] = place
            self._decide(requests)

    def go_off_duty(self):
        """A server pauses or leaves with two jobs, perhaps comes back, and then ends one of them."""
        server = self.draw.choice([server for server in self.model.online() if len(server.jobs) == 2])
        got, pause = self.model.assignment(self.draw.choice(server.jobs)), {"id": server.id, "paused": True}
        leaving = self._put([pause]) if self.draw.random() < 0.5 else self._remove(server.id)
        back = {"id": server.id, "location": self.draw.place()}
        returning = [self._put([back])] if self.draw.random() < 0.25 else []
        self._send_changes([leaving, *returning, self._release(got, *self.draw.ending())])

    def joint_batch(self):
        model, requests = self.model, self._new_requests(self.draw.randint(1, 7))
        repeats = [self.sent[got["request_id"]] for got in self.draw.some(model.kept(), 1)]
        batch = [request_of(request) for request in repeats + requests]
        deciding = self.worker.assigner.jointly(self.session.id, batch)
        if self.policy in ("rs", "bbgn"):
            with pytest.raises(Problem, match="one request at a time"):
                self.store.run(deciding)
            return
        (served, total), overrides = model.optimum(requests), self.session.ledger.overrides
        outcomes = self.store.run(deciding)
        assert all(outcome.is_repeat for outcome in outcomes[: len(repeats)])
        results = list(zip(requests, outcomes[len(repeats) :], strict=True))
        given = [pair for pair in results if not isinstance(pair[1], Refused)]
        given.sort(key=lambda pair: pair[1].assignment["sequence"])
        taken = [self._take(*pair) for pair in given]
        refused = [pair for pair in results if pair not in given]
        assert not any(model.offers(request) for request, _ in refused)
        if self.session.ledger.overrides == overrides:
            assert (len(taken), sum(offer.score for offer, _ in taken)) == (served, pytest.approx(total))
            assert all(outcome == Refused(model.reason(request)) for request, outcome in refused)
            model.note("a joint batch that beats turns", any(got.score > best.score for got, best in taken))
            model.note("a joint batch that serves some", taken and refused)

    def outdated_proposal(self):
        """A worker's view may be out of date, so the script must turn down whomever the model would."""
        (request,) = self._new_requests(1)
        allowed = [offer.server_id for offer in self.model.offers(request)]
        barred = [server.slot for server in self.model.servers.values() if server.id not in allowed]
        (outcome,) = self._apply(proposals.chosen(request_of(request), Shortlist(barred)))
        assert outcome == RETRY or (isinstance(outcome, Refused) and not allowed)

    def quote(self):
        order, limit = self.draw.choice(["policy", "nearest"]), self.draw.choice([1, 3, 32])
        request, before = self.draw.request(), self.session.dump()
        quoting = self.worker.quotes.quote(
            self.session.id, request_of(request), limit, nearest=order == "nearest"
        )
        items = self.store.run(quoting)
        offers = self.model.offers(request, priced=order == "policy")
        assert items == [fields_of(offer) for offer in offers[:limit]]
        assert self.session.dump() == before
        self.model.note("a quoted next job", any(item["queued"] for item in items))

    def repeat(self):
        for got in self.draw.some(self.model.kept(), 1):
            request = self.sent[got["request_id"]]
            reordered = request | {"exclude": request.get("exclude", [])[::-1] * 2}
            changes = [{"location": [-1.0, -1.0]}, {"exclude": ["another"]}, {"server_id": "another"}]
            other = request | self.draw.choice([*changes, {"max_eta": 1e9}])
            same, refused = self._apply(as_operation(reordered), as_operation(other))
            assert (same, refused) == (Assigned(got, is_repeat=True), IdReused())

    def _put(self, updates):
        for update in updates:
            server = self.model.servers.get(update["id"])
            self.in_model &= not server or update.get("location", server.location) == server.location
        effects = [self.model.put(update) for update in updates]
        refused = {place: "unknown_server" for place, effect in enumerate(effects) if effect == "unknown"}
        return operations.put(updates), Put(effects.count("added"), effects.count("updated"), refused, ANY)

    def _release(self, got, location, outcome):
        model, name = self.model, got["server_id"]
        expected = Forgotten(got) if got in model.kept() else NotReleased("unknown_server")
        if name in model.servers:
            expected = Released(ANY)
        model.release(name, got["request_id"], location, outcome)
        return operations.release(name, got["request_id"], location, outcome), expected

    def _remove(self, name):
        self.in_model &= name not in self.model.servers or bool(self.model.servers[name].jobs)
        return operations.remove(name), bool(self.model.remove(name))

    def _change(self):
        draw = self.draw
        kind = draw.weighted({"put": 35, "announce": 12, "release": 35, "repeat": 5, "remove": 13})
        if kind == "release" and (got := draw.open_job()):
            return self._release(got, *draw.ending())
        if kind == "repeat" and self.model.made:
            return self._release(draw.choice(self.model.made), *draw.ending())
        if kind == "remove":
            return self._remove(draw.name())
        return self._put((kind == "announce" and draw.announcements()) or draw.updates())

    def _send_changes(self, changes):
        steps, expected = zip(*changes, strict=True)
        assert self._apply(*steps) == list(expected)

    def changes(self):
        """Several share a call, in which each must see what those before it wrote."""
        self._send_changes([self._change() for _ in range(self.draw.choice([1, 1, 2, 4]))])

    def feed(self):
        positions, self.in_model = self.draw.positions(), False
        skipped = sorted(self.model.track(positions).items())
        assert self.store.run(track(self.worker.writes, self.session.reader, positions)) == {
            "updated": len(positions) - len(skipped),
            "skipped": [{"index": index, "reason": reason} for index, reason in skipped],
        }

    def tick(self):
        """A worker whose view lacks nothing but the new time may have the next request."""
        self.store.run(self.worker.views.current(self.session.id))
        self.model.now += self.draw.seconds()
        assert self.session.apply(set_clock(self.model.now))[0].was_set
        if self.draw.random() < 0.7:
            self.requests()

    def replan(self):
        field = PriceField(*self.draw.anchors())
        self.model.price = cache(lambda place: field.price(Space(2), np.array([place])).item())
        self.session.set_field(field)

    def _as_read(self, server):
        return server if self.draw.is_timed else server | {"reported_at": ANY}

    def _check_session(self):
        model, session, online = self.model, self.session, self.model.online()
        priced = self.policy == "guided"
        assert session.servers() == [
            self._as_read(model.show(server))
            | {"price": model.price(tuple(server.location)) if priced and not server.jobs else None}
            for server in online
        ]
        assert self.store.run(session.reader.assignments(0, 1000)) == model.kept()
        sizes = [self.store.client.hlen(session.keys[name]) for name in ("servers", "requests")]
        assert sizes == [len(model.servers), len(model.kept())]
        expected = {
            "servers": len(online),
            "free": sum(not server.jobs for server in online),
            "available": len(model.available()),
            "outcomes": model.outcomes,
            "total_distance": pytest.approx(sum(got["distance"] for got in model.made)),
            "last_event_id": len(model.events),
        }
        with_a_view = AvailableCounter(self.store.database, self.workers[0].views)  # The others may lag.
        shown = self.store.run(with_a_view.corrected(session.view()))
        assert {name: shown[name] for name in expected} == expected
        with_none = AvailableCounter(self.store.database, self.idle_worker.views)
        assert self.store.run(with_none.corrected(shown, is_listed=True)) == shown

    def _check_certificate(self):
        if self.policy == "greedy":
            return
        ledger, client, keys = self.session.ledger, self.store.client, self.session.keys
        assert ledger.total + ledger.owed <= ledger.bound
        assert ledger.credited == 0 or not self.in_model
        free = {server.slot: server for server in self.model.online() if not server.jobs}
        paired, tree = 0.0, client.hgetall(keys["tree"])
        for slot, record in client.hgetall(keys["servers"]).items():
            job, number = struct.unpack_from("<dd", record)
            if number > 0 and not job:
                stand_in = tree[struct.pack("<cI", b"s", int(number))]
                owed, _, _, partner, _, *place = struct.unpack_from("<dBB8sHdd", stand_in)
                assert partner == slot
                assert owed == pytest.approx(distance(place, free[struct.unpack("<d", slot)[0]].location))
                paired += owed
        assert paired <= ledger.owed + 1e-9
        assert paired == pytest.approx(ledger.owed, abs=1e-9) or not self.in_model

    def _check_events(self):
        """The latest tell the model's story. `stale` is as of the reading."""
        after = max(0, len(self.model.events) - self.model.options["retention"])
        page = self.store.run(self.session.reader.events(after, 1000))
        assert [(event.kind, event.data) for event in page.events] == [
            (kind, data if kind == "assignment" else self._as_read(data) | {"stale": ANY})
            for kind, data in self.model.events[after:]
        ]
