"""Make a plan: prices for the free servers, and when to plan again."""

from dataclasses import dataclass

import numpy as np

from forematch.matching.clusters import cluster
from forematch.matching.prices import PriceField
from forematch.matching.spaces import Floats, Space
from forematch.matching.transport import solve_transport

HISTORY = 2000


@dataclass(frozen=True)
class Situation:
    space: Space
    free: Floats
    samples: Floats
    recent: Floats
    arrived: int
    expected: int
    live: bool
    seed: int
    memory: bytes


@dataclass(frozen=True)
class Plan:
    field: PriceField
    memory: bytes
    next_at: int


def make_plan(situation: Situation) -> Plan:
    free = len(situation.free)
    remaining = min(situation.expected - situation.arrived, free)
    if situation.live or remaining <= 0:
        remaining = free // 2
    next_at = situation.arrived + max(1, remaining // 6)
    forecast = np.concatenate([situation.samples[-HISTORY:], situation.recent])
    if not remaining or not len(forecast):
        return Plan(PriceField.from_bytes(b""), b"", next_at)
    servers, demand = cluster(situation.free, 256), cluster(forecast, 256)
    costs = situation.space.distances(demand.centres, servers.centres)
    masses = demand.sizes * remaining
    if remaining < free:
        masses = np.append(masses, (free - remaining) * len(forecast))
        costs = np.vstack([costs, np.zeros(len(servers.sizes))])
    duals = solve_transport(masses, servers.sizes * len(forecast), costs).column_duals
    values = (costs[: len(demand.sizes)] + duals.max() - duals).min(axis=1)
    return Plan(PriceField(demand.centres, 0.8 * values), b"", next_at)
