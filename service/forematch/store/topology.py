"""Finds the server that holds a key.

redis-py's Cluster client cannot send WAIT on the connection that a script used, so routing is done here.
"""

import asyncio
import math
import time
from bisect import bisect_right
from typing import Any, NamedTuple

from redis.crc import key_slot
from redis.exceptions import ClusterDownError, RedisError
from redis.exceptions import ConnectionError as RedisConnectionError

from forematch.store.pool import HELLO, Argument, Pool, is_replica
from forematch.store.urls import Address, Target

LAST_SLOT = 16383
LEAST_SECONDS_BETWEEN_LOOKS = 0.02


class _Range(NamedTuple):
    """Hash slots from `first` to `last`, and the primary that serves them."""

    first: int
    last: int
    address: Address


class Topology:
    """One server. Subclasses learn where the primaries are, and learn it again when it is in doubt.

    They ask *informants*, which are Sentinels or Cluster nodes.
    """

    trusted_seconds = math.inf

    def __init__(self, target: Target, ask_seconds: float) -> None:
        self._target = target
        self._ask_seconds = ask_seconds
        self._informants = list(target.addresses)
        self._ranges: list[_Range] = []
        self._last_look = -math.inf
        self._next_look = -math.inf
        self._doubted = False
        self._lock = asyncio.Lock()

    async def _learn(self) -> None:
        """Bring `_ranges` up to date."""
        self._ranges = [_Range(0, LAST_SLOT, self._target.addresses[0])]

    def _pass_over_informant(self) -> None:
        self._informants.append(self._informants.pop(0))

    async def _ask(self, options: dict[str, Any], *command: Argument) -> tuple[Address, Any]:
        """The first useful answer from any informant. One that has none goes to the back of the line."""
        failure: Exception | None = None
        for address in list(self._informants):
            pool = Pool(address, options, 1)
            reply = None
            try:
                async with asyncio.timeout(self._ask_seconds):
                    reply = await pool.call(*command)
            except (RedisError, OSError) as error:
                failure = error
            finally:
                if not reply:
                    self._pass_over_informant()
                await pool.close()
            if reply:
                return address, reply
            if self._ranges and isinstance(failure, TimeoutError):
                break  # The rest of the caller's time is better spent on the primaries last known.
        cause = "none knows of it"
        if failure is not None:
            cause = str(failure) or "no answer in time"
        message = f"Found no primary of the {self._target.kind} in the URL: {cause}"
        raise RedisConnectionError(message) from failure

    async def _refresh(self) -> None:
        """Once primaries are known, one caller looks and the rest go on, as all do if nobody answers."""
        if self._ranges and (time.monotonic() < self._next_look or self._lock.locked()):
            return
        async with self._lock:
            if self._ranges and time.monotonic() < self._next_look:
                return
            if self._doubted:  # The last informant may be the one that is out of date.
                self._pass_over_informant()
            self._doubted = False
            try:
                await self._learn()
            except RedisConnectionError:
                if not self._ranges:
                    raise
            finally:
                self._last_look = time.monotonic()
                self._next_look = self._last_look + (0 if self._doubted else self.trusted_seconds)

    def doubt(self) -> None:
        if self._ranges:
            self._doubted = True
            self._next_look = min(self._next_look, self._last_look + LEAST_SECONDS_BETWEEN_LOOKS)

    async def locate(self, key: bytes) -> Address:
        await self._refresh()
        slot = key_slot(key) if self._target.kind == "cluster" else 0
        span = self._ranges[bisect_right(self._ranges, slot, key=lambda span: span.first) - 1]
        if not span.first <= slot <= span.last:
            raise ClusterDownError(f"No node serves slot {slot}")
        return span.address

    async def primaries(self) -> list[Address]:
        await self._refresh()
        return sorted({span.address for span in self._ranges})


class SentinelTopology(Topology):
    """One primary, which the Sentinels name."""

    trusted_seconds = 1.0  # A primary that has been replaced may go on accepting writes.

    async def _learn(self) -> None:
        command = ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._target.service)
        _, (host, port) = await self._ask(self._target.sentinel_options, *command)
        address = (host.decode(), int(port))
        ranges = [_Range(0, LAST_SLOT, address)]
        if ranges != self._ranges and await self._is_replica(address):  # It would serve stale reads.
            self._doubted = True
            raise RedisConnectionError("A Sentinel names a replica as the primary")
        self._ranges = ranges

    async def _is_replica(self, address: Address) -> bool:
        pool = Pool(address, self._target.options, 1)
        try:
            async with asyncio.timeout(self._ask_seconds):
                return is_replica(await pool.call(*HELLO))
        except (RedisError, OSError):
            return False  # The call that follows will report it.
        finally:
            await pool.close()


class ClusterTopology(Topology):
    """A primary for each range of hash slots, as any of the Cluster's nodes lists them."""

    trusted_seconds = 30.0

    async def _learn(self) -> None:
        (asked_host, _), spans = await self._ask(self._target.options, "CLUSTER", "SLOTS")

        def address(node: list[Any]) -> Address:
            host, port, *_ = node
            return (host.decode() if host else asked_host, port)

        ranges = []
        nodes = set(self._target.addresses)
        for first, last, primary, *replicas in spans:
            ranges.append(_Range(first, last, address(primary)))
            nodes.update(map(address, [primary, *replicas]))
        self._ranges = sorted(ranges)
        kept = [known for known in self._informants if known in nodes]
        self._informants = kept + sorted(nodes - set(kept))


def topology_of(target: Target, ask_seconds: float) -> Topology:
    kinds = {"single": Topology, "sentinel": SentinelTopology, "cluster": ClusterTopology}
    return kinds[target.kind](target, ask_seconds)
