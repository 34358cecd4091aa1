"""Real routers for the generated town, and a proxy that breaks one."""

import http.client
import http.server
import socket
import threading
from contextlib import closing, suppress
from urllib.parse import urlsplit

import numpy as np

from forematch.roads.maps import BASE
from forematch.roads.programs import RoadsError, find_programs
from tests.support.http import Session
from tests.support.processes import Running, wait_until
from tests.support.town import at

RIDER, ACROSS, SAME_BANK = at(9, 15), at(10, 15), at(3, 15)


def has_osrm():
    with suppress(RoadsError):
        return find_programs()


def places(*crossings):
    """Rows of (lat, lon), from (column, row) pairs."""
    return np.array([list(at(*crossing).values()) for crossing in crossings])


def cars(*locations, **named):
    named = {f"s{n}": location for n, location in enumerate(locations)} | named
    return [{"id": name, "location": location} for name, location in named.items()]


def scattered(count, seed, columns=(0, 20)):
    """Locations on the streets that run from south to north."""
    rng = np.random.default_rng(seed)
    return [at(int(rng.integers(*columns)), rng.uniform(0, 15)) for _ in range(count)]


def seconds_between(router, starts, ends):
    return router.table(*(np.array([[each["lat"], each["lon"]] for each in side]) for side in (starts, ends)))


def sent(answer):
    return answer["server_id"], answer["eta_source"]


def create(service, servers, samples=(), **options):
    """A session that goes by the router `town`, unless told otherwise."""
    return Session.create(service.http, servers, samples, **{"router": "town", "policy": "greedy"} | options)


def count(service, series):
    """The sum of the router metrics whose names begin so."""
    lines = service.http.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(f"forematch_router_{series}"))


def held(proxy, pool, call, *arguments, **fields):
    """Start a call, and return once it is waiting for the router."""
    proxy.flowing.clear()
    before, future = len(proxy.calls), pool.submit(call, *arguments, **fields)
    wait_until(lambda: len(proxy.calls) > before, "the table call")
    return future


class Osrm(Running):
    """osrm-routed as users would start it on a built map, with its own defaults but for `flags`."""

    def __init__(self, folder, *flags):
        super().__init__()
        self.url = f"http://127.0.0.1:{self.port}"
        address = ["--ip", "127.0.0.1", "--port", str(self.port)]
        self.command = [find_programs().routed, *address, *flags, str(folder / BASE)]

    def listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self):
        return self.launch(self.command, self.listens)


def reply(body, status=200):
    return b"HTTP/1.1 %d X\r\nContent-Length: %d\r\n\r\n%s" % (status, len(body), body)


class RouterProxy(http.server.ThreadingHTTPServer):
    """`rule` gets a call's path and the router's body. It returns the last bytes to send, or None."""

    request_queue_size = 64

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.target = urlsplit(url).netloc
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.rule, self.calls, self.connections, self.headers = None, [], 0, None
        self.flowing = threading.Event()  # Answers are held back while it is clear.
        self.flowing.set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.flowing.set()
        self.shutdown()
        self.server_close()


class _Relay(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        self.server.connections += 1
        with suppress(OSError):
            super().handle()

    def do_GET(self):
        proxy = self.server
        with closing(http.client.HTTPConnection(proxy.target)) as router:
            router.request("GET", self.path[self.path.index("/table/") :])
            answer = router.getresponse()
            body = answer.read()
        proxy.calls.append(self.path)
        proxy.headers = self.headers
        proxy.flowing.wait(60)
        rule = proxy.rule
        broken = rule and rule(self.path, body)
        self.close_connection = broken is not None
        self.wfile.write(reply(body, answer.status) if broken is None else broken)
