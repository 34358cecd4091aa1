"""One exchange with the service: its address, encoding, errors and retries."""

import ipaddress
import json
import random
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

import httpx

from forematch import __version__
from forematch.client.drivers import Emit, Feed, Flow, Pause, Send
from forematch.client.errors import (
    PASSING_STATUSES,
    ConnectionFailed,
    ForematchError,
    InvalidInput,
    ServiceError,
    Unavailable,
    error_for,
)
from forematch.client.shapes import Id

FIRST_PAUSE = 0.1
LONGEST_PAUSE = 5.0
PAGE = 1000

_jitter = random.SystemRandom()  # Leaves the caller's seeded generator alone.


def _invalid(detail: str) -> InvalidInput:
    return InvalidInput({"status": 422, "code": "invalid_input", "detail": detail})


def present(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def path(*segments: Id) -> str:
    """A dot segment would be resolved on the way, and the call would reach another resource."""
    texts = [str(segment) for segment in segments]
    for text in texts:
        if text in ("", ".", ".."):
            raise _invalid(f"{text!r} is not an id.")
    return "".join("/" + quote(text, safe="", errors="surrogatepass") for text in texts)


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        if value.utcoffset() is None:
            raise _invalid(f"The time {value} has no time zone. Give it one, as datetime.now(UTC) does.")
        return value.astimezone(UTC).isoformat()
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)  # So that another process would repeat the call with the same body.
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers.
        return value.tolist()
    raise TypeError(f"A {type(value).__name__} cannot be sent as JSON")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Patience:
    """Spaces a call's tries by exponential back-off with jitter, until a deadline."""

    def __init__(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        self._pause = FIRST_PAUSE
        self.retried = False

    def wait(self, error: ForematchError, at_least: float = 0.0) -> Flow[None]:
        """Pause before another attempt, or raise `error` if that would begin past the deadline."""
        pause = at_least + self._pause * _jitter.uniform(0.5, 1.0)
        if time.monotonic() + pause > self._deadline:
            raise error
        self._pause, self.retried = min(2 * self._pause, LONGEST_PAUSE), True
        yield Pause(pause)


@dataclass(frozen=True)
class Wire:
    """Knows how to reach one service, and how to encode, send and retry a call to it."""

    url: str
    headers: Mapping[str, bytes]
    timeout: float
    deadline: float
    local: bool

    @classmethod
    def to(cls, url: str, api_key: str | None, timeout: float, deadline: float) -> "Wire":
        try:
            address = httpx.URL(url)
        except (httpx.InvalidURL, UnicodeError):
            address = httpx.URL()
        if address.userinfo:
            raise ValueError("The service's URL cannot hold a user or password. Use an API key.")
        known = address.scheme in ("http", "https") and address.host and 0 <= (address.port or 0) < 65536
        if not known or address.query or address.fragment:
            raise ValueError(f"{url!r} is not a service's URL, such as http://127.0.0.1:8000.")
        headers = {"user-agent": f"forematch/{__version__}".encode()}
        if key := (api_key or "").strip():
            if not key.isprintable():
                raise ValueError("The API key holds a control character.")
            headers["authorization"] = f"Bearer {key}".encode()
        return cls(str(address).rstrip("/"), headers, timeout, deadline, _is_loopback(address.host))

    def request(
        self,
        method: str,
        route: str,
        body: object = None,
        *,
        query: Mapping[str, str | int] | None = None,
        headers: Mapping[str, bytes] | None = None,
        slow: float = 0.0,
    ) -> httpx.Request:
        """`slow` is how long the answer may take, if that is more than the usual timeout."""
        sent, content = {**self.headers, **(headers or {})}, None
        if body is not None:
            sent["content-type"] = b"application/json"
            content = json.dumps(body, separators=(",", ":"), default=_plain)
        timeout = httpx.Timeout(self.timeout, read=max(self.timeout, slow)).as_dict()
        return httpx.Request(
            method,
            self.url + route,
            params=query,
            headers=[(name.encode(), value) for name, value in sent.items()],
            content=content,
            extensions={"timeout": timeout},
        )

    def lost(self, cause: httpx.RequestError | None) -> ConnectionFailed:
        reason = (str(cause) or type(cause).__name__) if cause else "the connection closed"
        error = ConnectionFailed(f"No answer from {self.url}: {reason.rstrip('.')}.")
        error.__cause__ = cause
        return error

    def foreign(self, response: httpx.Response) -> ServiceError:
        """For an answer that a gateway or another program wrote."""
        status = response.status_code
        detail = f"{self.url} answered with status {status}, and not as a Forematch service would."
        kind = Unavailable if status in PASSING_STATUSES else ServiceError
        return kind({"status": status, "code": "unexpected_answer", "detail": detail})

    def _refusal(self, response: httpx.Response) -> ServiceError:
        with suppress(ValueError, LookupError, TypeError):
            return error_for(response.json())
        return self.foreign(response)

    def send(self, step: Send, patience: Patience | None = None) -> Flow[httpx.Response]:
        """Send the same bytes until they get a lasting answer. Raise it unless it is a success."""
        patience = patience or Patience(self.deadline)
        while True:
            try:
                response: httpx.Response = yield step
            except httpx.RequestError as cause:
                yield from patience.wait(self.lost(cause))
                continue
            if response.is_success:
                return response
            if not isinstance(error := self._refusal(response), Unavailable):
                raise error
            asked = response.headers.get("retry-after", "")
            yield from patience.wait(error, float(asked) if asked.isdecimal() else 0.0)

    def fetch(self, request: httpx.Request, patience: Patience | None = None) -> Flow[Any]:
        response = yield from self.send(Send(request), patience)
        with suppress(ValueError):
            if isinstance(document := response.json(), dict):
                return document
        raise self.foreign(response)

    def json(self, method: str, route: str, body: object = None, *, slow: float = 0.0) -> Flow[Any]:
        return self.fetch(self.request(method, route, body, slow=slow))

    def delete(self, route: str, gone: str) -> Flow[None]:
        """On a retry, the problem `gone` means that an earlier attempt got through."""
        patience = Patience(self.deadline)
        try:
            yield from self.send(Send(self.request("DELETE", route)), patience)
        except ServiceError as error:
            if not (patience.retried and error.code == gone):
                raise

    def pages(self, route: str, cursor: str | None = "", **filters: str) -> Feed[Any]:
        while cursor is not None:
            query: dict[str, str | int] = {"limit": PAGE, "cursor": cursor, **filters}
            page = yield from self.fetch(self.request("GET", route, query=query))
            yield Emit(page["items"])
            cursor = page["next_cursor"]
