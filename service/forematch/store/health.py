"""Whether Redis can serve, and whether it is set up to keep what it is given."""

from forematch.problems import Problem
from forematch.store.database import Database


async def _info(database: Database) -> list[dict[str, str]]:
    replies = await database.ask_primaries("INFO")
    return [
        dict(line.split(":", 1) for line in text.decode().splitlines() if ":" in line) for text in replies
    ]


async def check_ready(database: Database) -> None:
    for info in await _info(database):
        if info.get("loading") == "1":
            raise Problem("store_unavailable", "Redis is loading its data.")
        if info.get("role") != "master":
            raise Problem("store_unavailable", "This Redis is a replica, and takes no writes.")


async def find_faults(database: Database) -> list[str]:
    """Reasons why Forematch cannot run on this Redis at all."""
    settings, faults = database.settings, set()
    for info in await _info(database):
        version = tuple(int(part) for part in info["redis_version"].split(".")[:2])
        if version < (7, 0):
            faults.add(f"Forematch needs Redis 7 or later, or Valkey; this is Redis {info['redis_version']}.")
        if settings.replicas and settings.replica_fsync and (version < (7, 2) or info["aof_enabled"] != "1"):
            faults.add("FOREMATCH_REPLICA_FSYNC needs Redis 7.2 or later, or Valkey, with appendonly yes.")
        if info.get("cluster_enabled") == "1" and "+cluster" not in str(settings.redis_url).split(":")[0]:
            faults.add("This Redis is a Cluster node. Use a redis+cluster:// URL.")
    return sorted(faults)


async def find_risks(database: Database) -> list[str]:
    """Ways in which this Redis may lose an acknowledged assignment."""
    risks = set()
    for info in await _info(database):
        if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
            risks.add(f"Redis may evict keys (maxmemory-policy {policy}). Set it to noeviction.")
        if info.get("aof_enabled") != "1":
            risks.add(
                "Redis has no append-only persistence: a restart loses assignments. Set appendonly yes."
            )
    try:
        modes = await database.ask_primaries("CONFIG", "GET", "appendfsync")
    except Problem:
        modes = []  # Hosted services often forbid CONFIG.
    if not risks and any(mode[1:] != [b"always"] for mode in modes):
        risks.add("Redis replies before it syncs: a power cut loses the last writes. Set appendfsync always.")
    return sorted(risks)
