"""A loopback HTTP gateway in front of a real service, which misbehaves as a test tells it to."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import httpx


class Call(NamedTuple):
    method: str
    path: str
    headers: dict
    body: object
    time: float


class _Handler(BaseHTTPRequestHandler):
    def handle_call(self):
        gateway = self.server
        content = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        self.call = Call(self.command, self.path, headers, json.loads(content or "null"), time.monotonic())
        gateway.calls.append(self.call)
        (gateway.faults.pop(0) if gateway.faults else relay)(self)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = handle_call

    def forward(self, body=None):
        headers = {name: value for name, value in self.call.headers.items() if name != "content-length"}
        http = self.server.http
        request = http.build_request(self.command, self.path, headers=headers, json=body or self.call.body)
        return http.send(request, stream=True)

    def answer(self, status, content, headers=()):
        self.send_response(status)
        for name, value in dict(headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


def relay(exchange):
    response = exchange.forward()
    exchange.answer(response.status_code, b"", {"content-type": response.headers.get("content-type", "")})
    for chunk in response.iter_bytes():
        exchange.wfile.write(chunk)


def lose_reply(exchange):
    """The service carries out the call, and the client hears nothing."""
    exchange.forward().read()


def reply(status, content, **headers):
    """Answer without asking the service."""
    data = content if isinstance(content, bytes) else json.dumps(content).encode()
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return lambda exchange: exchange.answer(status, data, named)


class Gateway(ThreadingHTTPServer):
    """Each call takes the next of `faults`, or is relayed if there is none. `calls` records them all."""

    def __init__(self, upstream):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.http = httpx.Client(base_url=upstream, timeout=60, trust_env=False)
        self.faults, self.calls = [], []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self.http.close()
