"""A light HTTP load generator for loopback. It sends each of a fixed list of calls once, then stops."""

import asyncio
import gc
import json
import re
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
import uvloop

LONGEST_SECONDS = 600
BATCH = 1000
_LENGTH = re.compile(rb"content-length: (\d+)")


@dataclass(frozen=True)
class Result:
    seconds: float
    latencies: np.ndarray

    @property
    def rate(self):
        return len(self.latencies) / self.seconds

    def milliseconds(self, percentile):
        return 1000 * np.percentile(self.latencies, percentile)


def joined(results):
    return Result(sum(each.seconds for each in results), np.concatenate([each.latencies for each in results]))


def call(method, path, document):
    body = json.dumps(document).encode()
    head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


def batches(session_id, places):
    requests = [{"id": f"r{number}", "location": place} for number, place in enumerate(places)]
    parts = (requests[first : first + BATCH] for first in range(0, len(requests), BATCH))
    return [call("POST", "/requests/batch", {"session_id": session_id, "requests": part}) for part in parts]


class _Connection(asyncio.Protocol):
    def __init__(self, answered):
        self.answered, self.buffer, self.due = answered, b"", 0.0

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.buffer += data
        end = self.buffer.find(b"\r\n\r\n") + 4
        if end > 3 and len(self.buffer) >= end + int(_LENGTH.search(self.buffer, 0, end)[1]):
            answer, self.buffer = self.buffer, b""
            self.answered(self, answer)


async def _send(port, calls, connections, rate):
    loop = asyncio.get_running_loop()
    finished, waiting, latencies = loop.create_future(), deque(), []

    def dispatch():
        while idle and waiting:
            connection, (data, due) = idle.pop(), waiting.popleft()
            connection.due = due or time.perf_counter()
            connection.transport.write(data)

    def answered(connection, answer):
        latencies.append(time.perf_counter() - connection.due)
        if finished.done():
            return
        if answer[9:11] != b"20" or b'"code"' in answer:
            finished.set_exception(AssertionError(answer[:1000].decode()))
        elif len(latencies) == len(calls):
            finished.set_result(None)
        else:
            idle.append(connection)
            dispatch()

    opened = [
        await loop.create_connection(lambda: _Connection(answered), "127.0.0.1", port)
        for _ in range(connections)
    ]
    idle = [connection for _, connection in opened]
    started = time.perf_counter()
    for number, data in enumerate(calls):
        due = rate and started + number / rate
        while rate and (early := due - time.perf_counter()) > 0:
            await asyncio.sleep(max(early, 0.001))  # The loop's timers count whole milliseconds.
        waiting.append((data, due))
        dispatch()
    await asyncio.wait_for(finished, LONGEST_SECONDS)
    seconds = time.perf_counter() - started
    for transport, _ in opened:
        transport.close()
    return Result(seconds, np.array(latencies))


def send(port, calls, connections=64, rate=None):
    """As fast as the connections allow, or at `rate` a second, timing each call from when it was due."""
    gc.disable()
    try:
        return uvloop.run(_send(port, calls, connections, rate))
    finally:
        gc.enable()
