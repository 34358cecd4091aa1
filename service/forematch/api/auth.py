"""Who may call: API keys, or without them, anyone but a web page from elsewhere."""

import hashlib
import hmac
import ipaddress
from functools import lru_cache

from forematch.problems import Problem
from forematch.settings import Settings

# These and /static hold no data. The dashboard has to load before it can ask for a key, or explain a refusal.
_OPEN_PATHS = frozenset({"/", "/docs", "/openapi.json", "/healthz", "/readyz"})
READ_ONLY = "forematch.read_only"  # In a call's scope: whether its key may only read.
LONGEST_HOST_BYTES = 260  # A DNS name and a port. A longer value is never cached.


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _rebindable_name(host: bytes) -> str | None:
    """The name in a Host header, unless it is one that a stranger's DNS cannot point here."""
    text = host.decode("latin-1").lower()
    name = text[1:].partition("]")[0] if text.startswith("[") else text.partition(":")[0].removesuffix(".")
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return None if name in ("", "localhost") or name.endswith(".localhost") else name
    return None


_remembered_name = lru_cache(maxsize=256)(_rebindable_name)


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _is_among(offered: bytes, digests: list[bytes]) -> bool:
    """Digests have one length, and every one is compared, so the time taken tells nothing."""
    return sum(hmac.compare_digest(offered, digest) for digest in digests) > 0


def _only_reads(method: str, path: str) -> bool:
    return method in ("GET", "HEAD") or (method, path) == ("POST", "/quotes")


class Guard:
    """Decides whether a call may be made, by its API key or, without keys, by its host and origin."""

    def __init__(self, settings: Settings) -> None:
        self._writers = [_digest(key.encode()) for key in settings.api_keys]
        self._readers = [_digest(key.encode()) for key in settings.read_only_api_keys]
        self._hosts = {host.lower() for host in settings.allowed_hosts}
        self._origins = {origin.rstrip("/").lower().encode() for origin in settings.cors_origins}

    def check(self, method: str, path: str, headers: dict[bytes, bytes]) -> bool:
        """Refuses the call, or returns whether its key may only read."""
        if path in _OPEN_PATHS or path.startswith("/static/"):
            return False
        if not (self._writers or self._readers):
            self._check_browser(headers)
            return False
        read_only = self._check_key(headers.get(b"authorization", b""))
        if read_only and not _only_reads(method, path):
            detail = "This key may use GET, HEAD and POST /quotes. To write, use one of FOREMATCH_API_KEYS."
            raise Problem("read_only_key", detail)
        return read_only

    def _check_key(self, authorization: bytes) -> bool:
        """Whether the key may only read, as one that is in both lists does."""
        scheme, _, key = authorization.partition(b" ")
        offered = _digest(key.strip())
        writer, reader = _is_among(offered, self._writers), _is_among(offered, self._readers)
        if not (writer or reader) or scheme.lower() != b"bearer":
            raise Problem("unauthorized", "Send a valid API key as Authorization: Bearer KEY.")
        return reader

    def _check_browser(self, headers: dict[bytes, bytes]) -> None:
        host = headers.get(b"host", b"")
        name = _remembered_name(host) if len(host) <= LONGEST_HOST_BYTES else _rebindable_name(host)
        if name and name not in self._hosts and "*" not in self._hosts:
            detail = f"Without API keys, the host name {name!r} must be listed in FOREMATCH_ALLOWED_HOSTS."
            raise Problem("forbidden_host", detail)
        origin = headers.get(b"origin")
        if origin is None:
            # An image or script tag sends no Origin. It cannot read the answer, but it could start a solve.
            if headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
                raise Problem(
                    "forbidden_origin",
                    "Without API keys, a page's origin must be listed in FOREMATCH_CORS_ORIGINS.",
                )
            return
        origin = origin.lower()
        if origin.partition(b"://")[2] != host.lower() and not {origin, b"*"} & self._origins:
            detail = (
                f"The page's origin {origin.decode('latin-1')!r} does not match the Host header "
                f"{host.decode('latin-1')!r}. Without API keys it must, "
                "unless it is listed in FOREMATCH_CORS_ORIGINS."
            )
            raise Problem("forbidden_origin", detail)
