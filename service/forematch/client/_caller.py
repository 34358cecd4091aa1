"""What each group of calls stands on: the service's address and the connections to it."""

from copy import copy
from dataclasses import replace
from typing import Any, Self

import httpx

from forematch.client.wire import Wire

DEFAULT_URL = "http://127.0.0.1:8000"


class Caller:
    """Holds the wire on which calls are described, and the connections on which they are carried out."""

    _connections: type[httpx.Client | httpx.AsyncClient]
    _http: Any

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float = 20.0,
        deadline: float = 60.0,
    ) -> None:
        """Each attempt waits `timeout` seconds. No retry begins over `deadline` seconds after the first."""
        self._wire = Wire.to(url, api_key, timeout, deadline)
        self._http = self._connections(trust_env=not self._wire.local)  # No proxy can reach this machine.
        self.url = self._wire.url

    def within(self, seconds: float) -> Self:
        """A client that shares these connections, with `seconds` as both its timeout and its deadline."""
        other = copy(self)
        other._wire = replace(self._wire, timeout=seconds, deadline=seconds)
        return other
