"""Whether Redis can serve, and whether it is set up to keep what it is given.

Readiness rests only on what the service itself needs. INFO and CONFIG, which managed services often deny,
serve warnings alone.
"""

import re
import ssl
from typing import Any

from redis.exceptions import AuthenticationError, NoPermissionError

from forematch.problems import Problem
from forematch.store import rights
from forematch.store.database import Database, is_denial
from forematch.store.pool import HELLO, Argument, as_fields, is_replica

_SYNCING = {b"appendfsync": b"always", b"no-appendfsync-on-rewrite": b"no"}
_OTHER_URLS = {
    b"cluster": "This Redis is a Cluster node. Use a redis+cluster:// URL.",
    b"sentinel": "This Redis is a Sentinel. Use a redis+sentinel:// URL.",
}


async def _if_allowed(database: Database, *command: Argument) -> list[Any]:
    """One reply from each primary, or none at all if the command is denied."""
    try:
        return await database.ask_primaries(*command)
    except Problem as problem:
        if is_denial(problem.__cause__):
            return []
        raise


async def _info(database: Database, *command: str) -> list[dict[str, str]]:
    texts = [reply.decode(errors="replace") for reply in await _if_allowed(database, *command, "INFO")]
    return [dict(line.split(":", 1) for line in text.splitlines() if ":" in line) for text in texts]


def _lasting_cause(problem: Problem) -> str | None:
    """Why Redis turns this service away, if waiting will not change it."""
    cause = problem.__cause__
    while cause:
        if isinstance(cause, AuthenticationError):
            return f"Redis does not accept the user or password in the URL: {cause}"
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"Redis's certificate is not trusted: {cause.verify_message}. See ssl_ca_certs."
        if is_denial(cause):
            said = str(cause).partition(", with args")[0]
            if "eval" in said.lower() or "script" in said.lower():
                return f"Forematch needs the Lua scripting (EVAL and EVALSHA) of Redis 7 or later: {said}"
            if isinstance(cause, NoPermissionError):
                return f"The Redis user lacks a right that Forematch needs: {said}"
            return f"The Redis URL does not fit this server, which says: {cause}"
        cause = cause.__cause__
    return None


async def _server_faults(database: Database) -> list[str]:
    faults = set()
    hellos = await _if_allowed(database, *HELLO)
    for hello in map(as_fields, hellos):
        version = hello.get(b"version", b"").decode()
        if re.match(r"[0-6]\.", version):
            faults.add(f"Forematch needs Redis 7 or later, or Valkey; this is Redis {version}.")
        mode = hello.get(b"mode")
        if mode == b"sentinel" or (mode == b"cluster" and database.kind != "cluster"):
            faults.add(_OTHER_URLS[mode])
    if not faults and any(map(is_replica, hellos)):
        database.doubt()
        raise Problem("store_unavailable", "This Redis is a replica, and takes no writes.")
    return sorted(faults)


async def _replication_faults(database: Database) -> list[str]:
    """Tries the command that waits for replicas, asking for none."""
    settings = database.settings
    if not settings.replicas:
        return []
    if not settings.replica_fsync:
        waits = await _if_allowed(database, "WAIT", 0, 1)
        return [] if waits else ["--replicas needs the command WAIT, which this Redis denies."]
    if await _if_allowed(database, "WAITAOF", 1, 0, 1):
        return []
    return ["FOREMATCH_REPLICA_FSYNC needs Redis 7.2 or later, or Valkey, with appendonly yes and WAITAOF."]


async def find_faults(database: Database) -> list[str]:
    """Reasons why Forematch cannot run on this Redis at all. What may pass by itself is a Problem."""
    try:
        if faults := await _server_faults(database):
            return faults  # The other checks need a server that can run scripts.
        return await rights.find_lacking(database) + await _replication_faults(database)
    except Problem as problem:
        if cause := _lasting_cause(problem):
            return [cause]
        raise


async def check_ready(database: Database) -> None:
    if faults := await find_faults(database):
        raise Problem("store_unavailable", " ".join(faults))
    if database.kind == "cluster":
        states = [info["cluster_state"] for info in await _info(database, "CLUSTER")]
        if any(state != "ok" for state in states):
            raise Problem("store_unavailable", "The Redis Cluster is down.")


async def _syncs_before_replying(database: Database) -> bool:
    """True too if CONFIG is denied, as there is then nothing to tell."""
    replies = await _if_allowed(database, "CONFIG", "GET", "*appendfsync*")
    found = [pair for reply in replies for pair in as_fields(reply).items()]
    return all(_SYNCING.get(name, value) == value for name, value in found)


def _risks_of_primary(info: dict[str, str], wanted_replicas: int) -> list[str]:
    risks = []
    policy = info.get("maxmemory_policy", "noeviction")
    if policy != "noeviction":
        risks.append(f"Redis may evict keys (maxmemory-policy {policy}). Set it to noeviction.")
    if info.get("aof_enabled") != "1":
        risks.append("Redis has no append-only persistence: a restart loses assignments. Set appendonly yes.")
    replicas = int(info.get("connected_slaves", 0))
    if replicas > wanted_replicas:
        risks.append(f"A failover may lose the last writes. Pass --replicas {replicas} to wait for replicas.")
    elif replicas < wanted_replicas:
        risks.append(
            f"A primary has {replicas} of {wanted_replicas} replicas, so its writes get 503 for now."
        )
    return risks


async def find_risks(database: Database) -> list[str]:
    """Ways in which this Redis may lose an acknowledged assignment."""
    try:
        infos = [info for info in await _info(database) if "sentinel_masters" not in info]
    except Problem as problem:
        if _lasting_cause(problem):
            return []  # That is a fault.
        raise
    if not infos and not await find_faults(database):
        return ["Redis denies INFO, so its persistence, eviction and replicas were not checked."]
    risks = {risk for info in infos for risk in _risks_of_primary(info, database.settings.replicas)}
    if all(info.get("aof_enabled") == "1" for info in infos) and not await _syncs_before_replying(database):
        risks.add(
            "Redis replies before it syncs: a power cut loses the last writes. "
            "Set appendfsync always and no-appendfsync-on-rewrite no."
        )
    return sorted(risks)
