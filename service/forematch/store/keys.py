"""Key names. A session's keys share one hash tag, so Redis Cluster keeps them on one shard."""

from functools import lru_cache
from urllib.parse import quote

# A script gets them in this order. docs/storage.md says what each holds.
KEY_NAMES = (
    "state",
    "ids",
    "servers",
    "log",
    "tree",
    "bits",
    "requests",
    "assignments",
    "events",
    "positions",
    "plan",
    "refusals",
    "demand",
    "refused",
    "rides",
    "ride_lists",
    "ride_index",
    "timers",
    *("index", "homes", "groups"),  # Formats 1 and 2 have these, until they are migrated or erased.
)
DIRECTORY_KEYS = (b"forematch:{:directory}:entries", b"forematch:{:directory}:schedule")
REMINDERS_KEY = b"forematch:{:directory}:reminders"


def position_of(name: str) -> int:
    """Where a script finds one of a session's keys in KEYS, which counts from 1."""
    return KEY_NAMES.index(name) + 1


@lru_cache(maxsize=4096)
def session_keys(session_id: str) -> tuple[bytes, ...]:
    """Percent-encoding keeps an id's braces, colons and wildcards from reaching any other key."""
    tag = quote(session_id, safe="")
    return tuple(f"forematch:{{{tag}}}:{name}".encode() for name in KEY_NAMES)
