"""Whether Redis can serve, and whether it is set up to keep what it is given."""

import ssl

from redis.exceptions import AuthenticationError, NoPermissionError, ResponseError

from forematch.problems import Problem
from forematch.store.database import Database

_SYNCING = {b"appendfsync": b"always", b"no-appendfsync-on-rewrite": b"no"}


async def _info(database: Database, *command: str) -> list[dict[str, str]]:
    texts = [reply.decode(errors="replace") for reply in await database.ask_primaries(*command, "INFO")]
    return [dict(line.split(":", 1) for line in text.splitlines() if ":" in line) for text in texts]


def _lasting_cause(problem: Problem) -> str | None:
    """Why Redis turns this service away, if waiting will not change it."""
    cause = problem.__cause__
    while cause:
        if isinstance(cause, AuthenticationError | NoPermissionError):
            return f"Redis does not accept the user or password in the URL: {cause}"
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"Redis's certificate is not trusted: {cause.verify_message}. See ssl_ca_certs."
        if isinstance(cause, ResponseError) and cause.status_code == "ERR":
            return f"The Redis URL does not fit this server, which says: {cause}"
        cause = cause.__cause__
    return None


async def check_ready(database: Database) -> None:
    for info in await _info(database):
        if info.get("loading") == "1":
            raise Problem("store_unavailable", "Redis is loading its data.")
        if info.get("role") != "master":
            database.doubt()
            raise Problem("store_unavailable", "This Redis is a replica, and takes no writes.")
    if database.kind == "cluster":
        states = {info["cluster_state"] for info in await _info(database, "CLUSTER")}
        if states != {"ok"}:
            raise Problem("store_unavailable", "The Redis Cluster is down.")


async def find_faults(database: Database) -> list[str]:
    """Reasons why Forematch cannot run on this Redis at all."""
    settings, faults = database.settings, set()
    try:
        infos = await _info(database)
    except Problem as problem:
        if cause := _lasting_cause(problem):
            return [cause]
        raise
    for info in infos:
        version = tuple(int(part) for part in info["redis_version"].split(".")[:2])
        if version < (7, 0):
            faults.add(f"Forematch needs Redis 7 or later, or Valkey; this is Redis {info['redis_version']}.")
        can_sync = version >= (7, 2) and info.get("aof_enabled") == "1"
        if settings.replicas and settings.replica_fsync and not can_sync:
            faults.add("FOREMATCH_REPLICA_FSYNC needs Redis 7.2 or later, or Valkey, with appendonly yes.")
        if info.get("cluster_enabled") == "1" and database.kind != "cluster":
            faults.add("This Redis is a Cluster node. Use a redis+cluster:// URL.")
        if "sentinel_masters" in info:
            faults.add("This Redis is a Sentinel. Use a redis+sentinel:// URL.")
    return sorted(faults)


async def _syncs_before_replying(database: Database) -> bool:
    try:
        replies = await database.ask_primaries("CONFIG", "GET", "*appendfsync*")
    except Problem:
        return True  # Hosted services often forbid CONFIG, and then there is nothing to tell.
    found = [pair for reply in replies for pair in zip(reply[::2], reply[1::2], strict=True)]
    return all(_SYNCING.get(name, value) == value for name, value in found)


async def find_risks(database: Database) -> list[str]:
    """Ways in which this Redis may lose an acknowledged assignment."""
    risks, wanted = set(), database.settings.replicas
    try:
        infos = [info for info in await _info(database) if "sentinel_masters" not in info]
    except Problem as problem:
        if _lasting_cause(problem):
            return []  # That is a fault.
        raise
    for info in infos:
        if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
            risks.add(f"Redis may evict keys (maxmemory-policy {policy}). Set it to noeviction.")
        if info.get("aof_enabled") != "1":
            risks.add(
                "Redis has no append-only persistence: a restart loses assignments. Set appendonly yes."
            )
        if (replicas := int(info.get("connected_slaves", 0))) > wanted:
            risks.add(
                f"A failover may lose the last writes. Pass --replicas {replicas} to wait for replicas."
            )
        elif replicas < wanted:
            risks.add(f"A primary has {replicas} of {wanted} replicas, so its writes get 503 for now.")
    if all(info.get("aof_enabled") == "1" for info in infos) and not await _syncs_before_replying(database):
        risks.add(
            "Redis replies before it syncs: a power cut loses the last writes. "
            "Set appendfsync always and no-appendfsync-on-rewrite no."
        )
    return sorted(risks)
