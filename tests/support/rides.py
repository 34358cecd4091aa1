"""Short ways to drive rides over plain HTTP."""

from datetime import datetime
from urllib.parse import quote

from tests.support.http import Session, every_item, expect

START = 1_800_000_000  # A whole minute.


def seconds(shown):
    """A time as the API shows it, in seconds since START."""
    return None if shown is None else datetime.fromisoformat(shown).timestamp() - START


class RideSession(Session):
    @classmethod
    def on_a_line(cls, http, places, rides=None, **options):
        """Servers s0, s1... on a line where a unit takes a second, with a manual clock and no moves."""
        servers = [
            {"id": f"s{number}", **(place if isinstance(place, dict) else {"location": [place]})}
            for number, place in enumerate(places)
        ]
        usual = {"policy": "greedy", "speed": 1, "manual_clock": START, "seed": 1}
        return cls.create(http, servers, rides={"moves": "off", **(rides or {})}, **usual | options)

    def ride_path(self, ride_id):
        return f"{self.path}/rides/{quote(ride_id, safe='')}"

    def try_to_book(self, ride_id, pickup, dropoff=None, **fields):
        """A number stands for that place on a line."""
        ends = {"pickup": pickup, "dropoff": dropoff}
        body = {name: [at] if isinstance(at, int | float) else at for name, at in ends.items()}
        return self.http.post(self.path + "/rides", json={"id": ride_id, **body, **fields})

    def book(self, ride_id, pickup, dropoff=None, **fields):
        return expect(self.try_to_book(ride_id, pickup, dropoff, **fields), 201)

    def try_step(self, ride_id, step, server_id=None, **fields):
        body = {"server_id": server_id, **fields} if server_id else None
        return self.http.post(f"{self.ride_path(ride_id)}/{step}", json=body)

    def step(self, ride_id, step, server_id=None, **fields):
        return expect(self.try_step(ride_id, step, server_id, **fields), 200)

    def try_to_amend(self, ride_id, **fields):
        return self.http.patch(self.ride_path(ride_id), json=fields)

    def amend(self, ride_id, **fields):
        return expect(self.try_to_amend(ride_id, **fields), 200)

    def ride(self, ride_id):
        return expect(self.http.get(self.ride_path(ride_id)), 200)

    def standing(self, ride_id):
        ride = self.ride(ride_id)
        return ride["status"], ride["server_id"]

    def rides(self, **query):
        return every_item(self.http, self.path + "/rides", **query)

    def stops(self, server_id):
        stops = expect(self.http.get(self.server_path(server_id) + "/stops"), 200)["stops"]
        return [(stop["ride_id"], stop["action"]) for stop in stops]

    def at(self, seconds_since_start):
        self.set_clock(START + seconds_since_start)

    def try_to_change(self, **options):
        return self.http.patch(self.path, json=options)

    def change(self, **options):
        return expect(self.try_to_change(**options), 200)

    def page(self, **query):
        return expect(self.http.get(self.path + "/events/page", params=query), 200)

    def events(self, kind):
        """The data of all the events of one kind."""
        found, page = [], {"more": True}
        while page["more"]:
            page = self.page(types=kind, limit=1000, **({"after": page["after"]} if "after" in page else {}))
            found += [item["data"] for item in page["items"]]
        return found

    def history(self, ride_id):
        return [(ride["status"], ride["server_id"]) for ride in self.events("ride") if ride["id"] == ride_id]
