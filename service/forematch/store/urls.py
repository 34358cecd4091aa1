"""Reads a Redis URL: one server, a Cluster, or a primary that Sentinel watches."""

from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import parse_qsl, unquote, urlsplit

Address = tuple[str, int]  # Port 0 marks the path of a Unix socket.

_TLS_OPTIONS = {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile", "ssl_cert_reqs", "ssl_check_hostname"}
_OTHER_OPTIONS = {"db", "username", "password", "sentinel_username", "sentinel_password"}


@dataclass(frozen=True)
class Target:
    kind: Literal["single", "cluster", "sentinel"]
    addresses: list[Address]
    service: str = ""
    options: dict[str, Any] = field(default_factory=dict, repr=False)  # For redis-py's connections.
    sentinel_options: dict[str, Any] = field(default_factory=dict, repr=False)


def _address(text: str, default_port: int) -> Address:
    try:
        parts = urlsplit(f"//{text}")
        return parts.hostname or "localhost", parts.port or default_port
    except ValueError:
        raise ValueError("The Redis URL has a bad host or port. Percent-encode a password's / ? #.") from None


def parse_url(url: str) -> Target:
    """Raises ValueError with a message that never repeats the URL, which may hold a password."""
    scheme, separator, rest = url.partition("://")
    base, _, kind = scheme.lower().replace("valkey", "redis").partition("+")
    known = base in ("redis", "rediss") and kind in ("", "cluster", "sentinel")
    if not separator or not (known or scheme == "unix"):
        raise ValueError(
            "The Redis URL must start with redis://, redis+cluster://, redis+sentinel:// or unix:// "
            "(rediss in place of redis for TLS)."
        )
    rest, _, query_text = rest.partition("?")
    authority, _, path = rest.partition("/")
    credentials, _, hosts = authority.rpartition("@")
    username, _, password = credentials.partition(":")
    default_port = 26379 if kind == "sentinel" else 6379
    addresses = [_address(host, default_port) for host in hosts.split(",")]

    query = dict(parse_qsl(query_text))
    allowed = _OTHER_OPTIONS | (_TLS_OPTIONS if base == "rediss" else set())
    if unknown := sorted(set(query) - allowed):
        raise ValueError(
            f"The Redis URL has no option {unknown[0]!r}; it takes {', '.join(sorted(allowed))}."
        )
    tls: dict[str, Any] = {name: query[name] for name in _TLS_OPTIONS & set(query)}
    if base == "rediss":
        check = query.get("ssl_check_hostname", "true").lower() not in ("false", "no", "0")
        tls |= {"ssl": True, "ssl_check_hostname": check}

    service = ""
    if scheme == "unix":
        addresses, path = [("/" + unquote(path), 0)], ""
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
    sentinel = tls | {"username": query.get("sentinel_username"), "password": query.get("sentinel_password")}
    if kind == "sentinel":
        return Target("sentinel", addresses, unquote(service), options, sentinel)
    return Target("cluster" if kind else "single", addresses, options=options)
