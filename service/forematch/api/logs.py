"""JSON logs, a line each, on standard error. A thread writes them, so a slow reader never stalls dispatch."""

import atexit
import json
import logging
import os
import threading
import time
from collections import deque
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from functools import cache, lru_cache
from json.encoder import encode_basestring_ascii as quoted

BACKLOG = 50_000  # Lines. Past this the oldest are dropped.
FLUSH_SECONDS = 0.1
ATOMIC_BYTES = 4096  # Longer writes to a pipe may interleave with another worker's.

correlation_id: ContextVar[str | None] = ContextVar("correlation_id", default=None)
_lines: deque[str] = deque(maxlen=BACKLOG)


@lru_cache(maxsize=2)
def _second(second: int) -> str:
    return datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%S")


def _timestamp(now: float) -> str:
    return f"{_second(int(now))}.{int(now % 1 * 1000):03}Z"


def log_access(correlation: str, method: str, path: str, status: int, seconds: float) -> None:
    """Bypasses `logging`, whose records are slow to make. The query and headers are left out."""
    _lines.append(
        f'{{"time":"{_timestamp(time.time())}","level":"info","message":"request",'
        f'"correlation_id":"{correlation}","method":{quoted(method)},"path":{quoted(path[:2000])},'
        f'"status":{status},"duration_ms":{seconds * 1000:.2f}}}\n'
    )


class _Handler(logging.Handler):
    """Puts records from `logging` into the backlog as JSON lines."""

    def emit(self, record: logging.LogRecord) -> None:
        line = {
            "time": _timestamp(record.created),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            "correlation_id": correlation_id.get(),
            "session_id": getattr(record, "session_id", None),
            "exception": logging.Formatter().formatException(record.exc_info) if record.exc_info else None,
        }
        present = {name: value for name, value in line.items() if value is not None}
        _lines.append(json.dumps(present, separators=(",", ":")) + "\n")


def _flush() -> None:
    while _lines:
        text = _lines.popleft()
        while _lines and len(text) + len(_lines[0]) <= ATOMIC_BYTES:
            text += _lines.popleft()
        data = text.encode()
        with suppress(OSError):
            while data:
                data = data[os.write(2, data) :]


@cache
def _start_writer() -> None:
    stopping = threading.Event()

    def write() -> None:
        while not stopping.wait(FLUSH_SECONDS):
            _flush()
        _flush()

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    atexit.register(writer.join, 2.0)
    atexit.register(stopping.set)


def configure(level: str) -> None:
    _start_writer()
    logging.basicConfig(level=level.upper(), handlers=[_Handler()], force=True)
    logging.captureWarnings(True)
    logging.getLogger("uvicorn").setLevel(logging.WARNING)


def drain(seconds: float = 1.0) -> None:
    """Wait for the backlog to be written. A worker process ends without running exit handlers."""
    deadline = time.monotonic() + seconds
    while _lines and time.monotonic() < deadline:
        time.sleep(0.01)
