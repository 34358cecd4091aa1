"""Finds the server that holds a key.

redis-py's Cluster client cannot send WAIT on the connection that a script used, so routing is done here.
"""

import asyncio
import time
from bisect import bisect_right
from typing import Any

from redis.crc import key_slot
from redis.exceptions import ClusterDownError, RedisError
from redis.exceptions import ConnectionError as RedisConnectionError

from forematch.store.pool import Argument, Pool
from forematch.store.urls import Address, Target

ASK_SECONDS = 0.5
LAST_SLOT = 16383


class Topology:
    """One server. Subclasses learn where the primaries are, and learn it again when it is in doubt."""

    trusted_seconds = float("inf")

    def __init__(self, target: Target) -> None:
        self._target = target
        self._informants = list(target.addresses)
        self._ranges = [(0, LAST_SLOT, target.addresses[0])]
        self._doubt_at = 0.0
        self._lock = asyncio.Lock()

    async def _learn(self) -> None:
        """Bring `_ranges` up to date."""

    async def _ask(self, options: dict[str, Any], *command: Argument) -> tuple[Address, Any]:
        """The first useful answer from any informant. One that fails goes to the back of the line."""
        failure = "none knows of it"
        for address in list(self._informants):
            pool = Pool(address, options, 1)
            try:
                async with asyncio.timeout(ASK_SECONDS):
                    if reply := await pool.call(*command):
                        return address, reply
            except (RedisError, OSError) as error:
                failure = str(error) or "no answer in time"
            finally:
                await pool.close()
            self._informants.remove(address)
            self._informants.append(address)
        raise RedisConnectionError(f"Found no primary of the {self._target.kind} in the URL: {failure}")

    async def _refresh(self) -> None:
        async with self._lock:
            if time.monotonic() >= self._doubt_at:
                try:
                    await self._learn()
                except RedisConnectionError:
                    if not self._doubt_at:
                        raise  # Otherwise this was a routine look, and the primaries known may be well.
                self._doubt_at = time.monotonic() + self.trusted_seconds

    def doubt(self) -> None:
        self._doubt_at = 0.0

    async def locate(self, key: bytes) -> Address:
        if time.monotonic() >= self._doubt_at:
            await self._refresh()
        if len(self._ranges) == 1:
            return self._ranges[0][2]
        slot = key_slot(key)
        first, last, address = self._ranges[bisect_right(self._ranges, slot, key=lambda span: span[0]) - 1]
        if not first <= slot <= last:
            raise ClusterDownError(f"No node serves slot {slot}")
        return address

    async def primaries(self) -> list[Address]:
        await self._refresh()
        return sorted({address for _, _, address in self._ranges})


class SentinelTopology(Topology):
    trusted_seconds = 1.0  # A primary that has been replaced may go on accepting writes.

    async def _learn(self) -> None:
        command = ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._target.service)
        _, (host, port) = await self._ask(self._target.sentinel_options, *command)
        self._ranges = [(0, LAST_SLOT, (host.decode(), int(port)))]


class ClusterTopology(Topology):
    trusted_seconds = 30.0

    async def _learn(self) -> None:
        (asked, _), spans = await self._ask(self._target.options, "CLUSTER", "SLOTS")

        def address(node: list[Any]) -> Address:
            return node[0].decode() if node[0] else asked, node[1]

        self._ranges = sorted((span[0], span[1], address(span[2])) for span in spans)
        nodes = {address(node) for span in spans for node in span[2:]} | set(self._target.addresses)
        kept = [known for known in self._informants if known in nodes]
        self._informants = kept + sorted(nodes - set(kept))


def topology_of(target: Target) -> Topology:
    return {"single": Topology, "sentinel": SentinelTopology, "cluster": ClusterTopology}[target.kind](target)
