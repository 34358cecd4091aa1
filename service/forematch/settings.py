"""The service's settings. Each is also a FOREMATCH_* variable; docs/configuration.md explains them."""

import re
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

MEGABYTE = 1 << 20


def _split(value: object) -> object:
    return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value


CommaList = Annotated[list[str], NoDecode, BeforeValidator(_split)]

_SEGMENT = re.compile(r"(?:[\w.~:@+=-]|%[0-9A-Fa-f]{2})+", re.ASCII)


def as_path_prefix(text: str) -> str:
    """`/a/b` or nothing, whichever slashes `text` begins and ends with."""
    path = text.strip().removeprefix("/").removesuffix("/")
    segments = path.split("/") if path else []
    if not all(_SEGMENT.fullmatch(segment) and segment.strip(".") for segment in segments):
        raise ValueError("a prefix is a percent-encoded path, such as /dispatch")
    return "".join("/" + segment for segment in segments)


def _named(value: object) -> object:
    """`a=x,b=y` as a dict."""
    if not isinstance(parts := _split(value), list):
        return value
    pairs = [part.partition("=") for part in parts]
    if not all(sign for _, sign, _ in pairs):
        raise ValueError("each router is NAME=URL, such as nyc=http://127.0.0.1:5000")
    named = {name.strip(): url.strip() for name, _, url in pairs}
    if len(named) < len(pairs):
        raise ValueError("two routers have the same name")
    return named


def _checked_routers(routers: dict[str, str]) -> dict[str, str]:
    for name, url in routers.items():
        if not re.fullmatch(r"[\w.-]{1,64}", name, re.ASCII):
            raise ValueError("each router is NAME=URL, and a name is 1 to 64 letters, digits or _ . -")
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:  # Its message could quote a password.
            usable = False
        if not usable or not re.fullmatch(r"[!-~]+", url) or "?" in url or "#" in url:
            raise ValueError(f"the URL of {name} must be like http://HOST:PORT or https://HOST/PROFILE")
    return routers


class Settings(BaseSettings):
    """Everything that an operator can configure, from arguments or from FOREMATCH_* variables."""

    model_config = SettingsConfigDict(
        env_prefix="FOREMATCH_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    path_prefix: Annotated[str, AfterValidator(as_path_prefix)] = ""
    workers: PositiveInt = 1
    data_dir: Path = Path("forematch-data")
    redis_url: str | None = Field(None, repr=False)
    redis_timeout_seconds: PositiveFloat = 2.0
    redis_connections: PositiveInt = 32
    replicas: NonNegativeInt = 0
    replica_fsync: bool = False
    replica_timeout_seconds: PositiveFloat = 1.0
    retention: PositiveInt = 100_000

    routers: Annotated[
        dict[str, str], NoDecode, BeforeValidator(_named), AfterValidator(_checked_routers)
    ] = Field({}, repr=False)
    roads: Path | None = None
    router_timeout_seconds: PositiveFloat = 1.0
    router_connections: PositiveInt = 8
    max_snap_metres: PositiveFloat = 250.0

    api_keys: CommaList = Field([], repr=False)
    read_only_api_keys: CommaList = Field([], repr=False)
    allow_unauthenticated: bool = False
    allowed_hosts: CommaList = []
    cors_origins: CommaList = []

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    access_log: bool = True
    tile_url: str = ""
    tile_attribution: str = ""
    drain_seconds: PositiveInt = 20

    max_header_bytes: int = Field(65_536, ge=1024)
    max_header_seconds: PositiveFloat = 20.0
    max_session_bytes: PositiveInt = 64 * MEGABYTE
    max_body_bytes: PositiveInt = 4 * MEGABYTE
    max_body_seconds: PositiveFloat = 60.0
    max_nesting: int = Field(16, ge=4, le=200)
    max_spare_values: int = Field(10_000, ge=1000)
    max_feed_containers: int = Field(250_000, ge=1000)
    max_feed_values: int = Field(750_000, ge=1000)
    max_servers: PositiveInt = 250_000
    max_wide_coordinates: PositiveInt = 1_000_000
    max_samples: PositiveInt = 500_000
    max_tags: int = Field(32, ge=1, le=100)
    max_tag_sets: PositiveInt = 4000  # Accepted, and has no effect.
    max_sessions: PositiveInt = 10_000
    max_open_rides: PositiveInt = 500_000
    max_retention: PositiveInt = 10_000_000
    max_exact: PositiveInt = 20_000
    max_solves: PositiveInt = 2
    max_solve_seconds: PositiveFloat = 600.0
    max_queued_solves: NonNegativeInt = 64
    max_queued_operations: PositiveInt = 20_000
    max_mirrored_servers: NonNegativeInt = 1_000_000  # Accepted, and has no effect.
    max_view_bytes: PositiveInt = 512 * MEGABYTE
    max_event_readers: PositiveInt = 256

    def capacity(self, form: int) -> tuple[int, str]:
        """The most servers that a session of this form may hold, and the setting that decides it.

        Past five dimensions a search looks at much of the fleet, so the fleet must be small enough for that.
        """
        if form > 5 and self.max_wide_coordinates // form < self.max_servers:
            return self.max_wide_coordinates // form, "max_wide_coordinates"
        return self.max_servers, "max_servers"
