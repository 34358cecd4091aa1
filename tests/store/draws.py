"""What the model test's clients send, aimed at the servers on which a rule could go wrong.

Whole numbers make ties, put values on their limits, and make the model's arithmetic the same as the script's.
"""

import random

import numpy as np

START = 1_700_000_000
FAR = [900.0, 900.0]


class Draws(random.Random):
    def __init__(self, seed, model):
        super().__init__(seed)
        self._model = model
        self.is_timed = "manual_clock" in model.options
        self._size = (12, 6, 25, 3, 12, 0, 9)[seed % 7]
        self._unit = 100 if model.options.get("lookahead_seconds", 0) > 100 else 1  # Of time.

    def weighted(self, weights):
        return self.choices(list(weights), list(weights.values()))[0]

    def some(self, items, most):
        return self.sample(items, min(most, len(items)))

    def _fields(self, **fields):
        """Each is given as its chance and its value."""
        return {name: value for name, (chance, value) in fields.items() if self.random() < chance}

    def place(self):
        return [float(self.randint(0, 9)), float(self.randint(0, 9))]

    def _tags(self):
        return sorted(self.sample(["xl", "ev", "x"], self.randint(0, 2)))

    def seconds(self):
        return self._unit * self.choice([0, 1, 1, 2, 3])

    def _time(self, chance, earliest, latest):
        return chance * self.is_timed, self._model.now + self._unit * self.randint(earliest, latest)

    def name(self):
        """Any server's or none's, and often that of one with two jobs."""
        loaded = [server.id for server in self._model.servers.values() if len(server.jobs) == 2]
        return (
            self.choice(loaded) if loaded and self.random() < 0.45 else f"s{self.randint(0, self._size + 3)}"
        )

    def fleet(self):
        return [
            {"id": f"s{number}", "location": FAR if number == 5 else self.place(), "tags": self._tags()}
            | self._fields(paused=(0.2 * self.is_timed, True), reported_at=self._time(0.3, -6, 2))
            for number in range(self._size)
        ]

    def samples(self):
        return [self.place() for _ in range(self.choice([0, self._size // 2, self._size, self._size]))]

    def anchors(self):
        """Places and their prices. These often ask for the far server, so that the guard must step in."""
        places = [self.place() for _ in range(self.randint(8, 12))]
        prices = self.choices(range(self.choice([1, 7, 99])), k=len(places))
        return np.array(places + [FAR] * 8), np.array(prices + [self.choice([0, -2000, -2000])] * 8, float)

    def request(self):
        model, request = self._model, {"location": self.place()}
        if self.random() < 0.45 or not model.servers:
            return request
        offers = model.offers(request)
        best, etas = [offer.server_id for offer in offers], [offer.eta for offer in offers if offer.queued]
        return request | self._fields(
            tags=(0.3, self._tags()),
            max_distance=(0.25, float(self.randint(0, 8))),
            max_eta=(0.3 * bool(model.speed), self.choice(etas or [self._unit * self.uniform(0, 7)]) // 1),
            exclude=(0.4, [*best[: self.choice([1, 2, 100])], self.name()]),
            server_id=(0.2, self.choice([self.name(), *self.some(best, 1)])),
        )

    def _next_free(self):
        _, at = self._time(1, -5, 5)
        return {"location": self.place(), "at": at} if self.random() < 0.9 else None

    def updates(self):
        names = dict.fromkeys(self.name() for _ in range(self.choice([1, 1, 3, 9])))
        return [
            {"id": name}
            | self._fields(
                location=(0.65, self.place()),
                reported_at=self._time(0.4, -6, 2),
                tags=(0.25, self._tags()),
                paused=(0.45, self.random() < 0.35),
                next_free=(0.15, self._next_free()),
            )
            for name in names
        ]

    def announcements(self):
        busy = [server for server in self._model.online() if server.jobs]
        return [self._announcement(server) for server in self.some(busy, 4)]

    def _announcement(self, server):
        next_free = self._next_free()
        if next_free:
            next_free |= self._fields(request_id=(0.3, self.choice(server.jobs)))
        return {"id": server.id, "next_free": next_free} | self._fields(location=(0.2, self.place()))

    def positions(self):
        """With reports that are doubled, late, early, of strangers, of the wrong form, and unreadable."""
        return [
            {"id": self.name(), "location": self.place() + [0.0] * (self.random() < 0.1)}
            | self._fields(reported_at=self._time(0.6, -6, 2))
            if self.random() < 0.9
            else None
            for _ in range(self.randint(0, self._size + 3))
        ]

    def open_job(self):
        """The assignment of a job that has yet to be released, if there is one."""
        busy = [server for server in self._model.servers.values() if server.jobs]
        if not busy:
            return None
        job = self.choice(self.choices(busy, [len(server.jobs) ** 2 for server in busy])[0].jobs)
        return self._model.assignment(job)

    def ending(self):
        return self.choice([None, self.place()]), self.choice(["completed", "declined", "cancelled"])
