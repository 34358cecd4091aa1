"""A client that feeds positions: clean ones in bulk updates, and dirty ones on the route for trackers."""

import time

from tests.faults.caller import Caller
from tests.faults.history import Feed

TRACKED = 2000  # Servers that report. With them a fleet is large enough to be indexed.
FED_AT_ONCE = 100
LONG_AGO = 1_000_000


class Tracker(Caller):
    """Each feed moves a marker too, which the next request, at any worker, must find."""

    def act(self):
        lap, retries = self.tally["feeds"], self.tally["retries"]
        places = {f"t{n}": self.place() for n in self.random.sample(range(TRACKED), FED_AT_ONCE)}
        # A feed that was retried may still be applied late, so its marker is not used again.
        marker = f"marker {self.tally['markers lost']}"
        spot = {"lat": 46 + lap % 1000 / 1000, "lon": 8 + lap / 1e6}
        feed = Feed(places | {marker: spot}, time.monotonic())
        self.history.feeds.append(feed)
        reports = [{"id": name, "location": place} for name, place in feed.places.items()]
        if lap % 2 and marker in self.history.fleet:
            self._send_dirty(feed, reports)
        else:
            self.history.fleet.setdefault(marker, None)
            self.call("PATCH", self.session.path + "/servers", {"servers": reports})
        feed.answered_at, feed.retried = time.monotonic(), self.tally["retries"] > retries
        self.tally.update({"feeds": 1, "markers lost": int(feed.retried)})
        if not feed.retried:
            self.connection.close()
            self.release(self.request(self.new_job(spot, spot, max_distance=0)))
        time.sleep(self.load.pace.seconds_between_feeds)

    def _send_dirty(self, feed, reports):
        """The dirt's places are in no history, so the checker notices any that is believed."""
        first, second, third = (report["id"] for report in reports[:3])
        earlier = next(name for name in self.history.feeds[-2].places if name not in feed.places)
        dirt = [
            ({"id": "stranger", "location": self.place()}, "unknown_server"),
            ({"id": first, "location": {"lat": 0, "lon": 0}}, "no_fix"),
            ({"id": second, "location": {"lat": 91, "lon": 11}}, "invalid"),
            ("noise", "invalid"),
            ({"id": third, "location": self.place(), "reported_at": LONG_AGO}, "outdated"),
            ({"id": earlier, "location": self.place(), "reported_at": LONG_AGO}, "outdated"),
        ]
        items = dirt + [(report | {"paused": False, "heading": 90}, None) for report in reports]
        self.random.shuffle(items)
        feed.dirt = [{"index": index, "reason": reason} for index, (_, reason) in enumerate(items) if reason]
        answer = self.call("POST", self.session.path + "/positions", {"positions": [at for at, _ in items]})
        feed.skipped = answer["skipped"]
        self.tally["dirty feeds"] += 1
