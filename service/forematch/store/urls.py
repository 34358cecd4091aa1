"""Reads a Redis URL: one server, a Cluster, or a primary that Sentinel watches."""

import ssl
from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import parse_qsl, unquote, urlsplit

Address = tuple[str, int]  # Port 0 marks the path of a Unix socket.

_REDIS_PORT = 6379
_SENTINEL_PORT = 26379
_TLS_OPTIONS = {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile", "ssl_cert_reqs", "ssl_check_hostname"}
_OTHER_OPTIONS = {"db", "username", "password", "sentinel_username", "sentinel_password"}
_MALFORMED = "The Redis URL has a bad host, port or query. Percent-encode a password's / and ?."


@dataclass(frozen=True)
class Target:
    """What a Redis URL says: where to connect, and how."""

    kind: Literal["single", "cluster", "sentinel"]
    addresses: list[Address]
    service: str = ""  # The name by which Sentinel knows the primary.
    options: dict[str, Any] = field(default_factory=dict, repr=False)  # For redis-py's connections.
    sentinel_options: dict[str, Any] = field(default_factory=dict, repr=False)


def _address(text: str, default_port: int) -> Address:
    try:
        parts = urlsplit(f"//{text}")
        host = parts.hostname
        port = parts.port
    except ValueError:
        raise ValueError(_MALFORMED) from None
    if port == 0:
        raise ValueError(_MALFORMED)
    return host or "localhost", port or default_port


def _query(text: str, allowed: set[str]) -> dict[str, str]:
    query = dict(parse_qsl(text.replace("+", "%2B"), keep_blank_values=True))  # Passwords hold plus signs.
    if unknown := sorted(set(query) - allowed):
        if "@" in text:  # The name may be part of a password.
            raise ValueError(_MALFORMED)
        raise ValueError(
            f"The Redis URL has no option {unknown[0]!r}; it takes {', '.join(sorted(allowed))}."
        )
    return {name: value for name, value in query.items() if value}


def _tls(query: dict[str, str]) -> dict[str, Any]:
    """redis-py reads the files at the first connection, and does not say which of them failed."""
    if query.get("ssl_cert_reqs", "required") not in ("required", "optional", "none"):
        raise ValueError("The Redis URL's ssl_cert_reqs must be required, optional or none.")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    option = "ssl_ca_certs"  # The one to blame for a failure.
    try:
        if option in query:
            context.load_verify_locations(query[option])
        option = "ssl_certfile or ssl_keyfile"
        if "ssl_certfile" in query or "ssl_keyfile" in query:
            context.load_cert_chain(query.get("ssl_certfile", ""), query.get("ssl_keyfile"), password="")
    except OSError as error:
        raise ValueError(f"Cannot load the Redis URL's {option}: {error.strerror}.") from None
    check = query.get("ssl_check_hostname", "true").lower() not in ("false", "no", "0")
    given = {name: query[name] for name in _TLS_OPTIONS & set(query)}
    return given | {"ssl": True, "ssl_check_hostname": check}


def _split_scheme(url: str) -> tuple[str, str, str]:
    """Returns "redis", "rediss" or "unix"; then "cluster", "sentinel" or ""; then the rest of the URL."""
    scheme, separator, rest = url.strip().partition("://")
    scheme = scheme.lower()
    base, _, kind = scheme.replace("valkey", "redis").partition("+")
    known = base in ("redis", "rediss") and kind in ("", "cluster", "sentinel")
    if not separator or not (known or scheme == "unix"):
        raise ValueError(
            "The Redis URL must start with redis://, redis+cluster://, redis+sentinel:// or unix:// "
            "(rediss in place of redis for TLS)."
        )
    return base, kind, rest


def parse_url(url: str) -> Target:
    """Raises ValueError with a message that never repeats the URL, which may hold a password."""
    base, kind, rest = _split_scheme(url)
    rest, _, query_text = rest.partition("?")
    authority, _, path = rest.partition("/")
    credentials, _, hosts = authority.rpartition("@")
    username, _, password = credentials.partition(":")
    default_port = _SENTINEL_PORT if kind == "sentinel" else _REDIS_PORT
    addresses = [_address(host, default_port) for host in hosts.split(",")]

    query = _query(query_text, _OTHER_OPTIONS | (_TLS_OPTIONS if base == "rediss" else set()))
    tls = _tls(query) if base == "rediss" else {}

    service = ""
    if base == "unix":
        if hosts or not path:
            raise ValueError("A Unix socket's URL has an absolute path: unix:///run/redis.sock.")
        addresses = [("/" + unquote(path), 0)]
        path = ""  # None of it is left to name a database.
    elif "@" in path:
        raise ValueError(_MALFORMED)
    elif kind == "sentinel":
        service, _, path = path.partition("/")
        if not service:
            raise ValueError("A Sentinel URL names the primary: redis+sentinel://host:26379/NAME.")
    database = query.get("db", path.strip("/") or "0")
    if not database.isdecimal() or (kind == "cluster" and int(database)):
        raise ValueError("The Redis URL's database must be a number, and 0 in a Cluster.")
    if not kind and len(addresses) > 1:
        raise ValueError("Several hosts need a redis+cluster:// or redis+sentinel:// URL.")

    options = tls | {
        "db": int(database),
        "username": unquote(username) or query.get("username"),
        "password": unquote(password) or query.get("password"),
    }
    if kind == "sentinel":
        sentinel_login = {
            "username": query.get("sentinel_username"),
            "password": query.get("sentinel_password"),
        }
        return Target("sentinel", addresses, unquote(service), options, tls | sentinel_login)
    return Target("cluster" if kind else "single", addresses, options=options)
