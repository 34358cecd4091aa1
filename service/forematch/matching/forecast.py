"""Forecast the requests to come, trusting the samples as far as the requests so far bear them out.

Demand is modelled as a Dirichlet process. A *belief* says how many observed requests the samples are worth,
and how many the guess "demand looks like the fleet" is worth. Each scenario draws a belief by how well it
explains the requests seen, then each region's share of demand, then the requests.
"""

from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammaln, softmax

from forematch.matching.clusters import cluster, thin
from forematch.matching.spaces import Floats, Ints, Space

_SAMPLE_LIMIT = 4096
_FLEET_LIMIT = 2048
_REGIONS = 24
_SAMPLE_WORTHS = (0.0, 1 / 64, 1 / 16, 1 / 4, 1.0)
_FLEET_WORTHS = (1 / 256, 1 / 64, 1 / 16, 1 / 4)
# Demand wanders and comes back, so the requests so far make a good guess look worse than it is.
_BOOST = 2.0
_JITTER = 0.5
_JITTER_NEIGHBOUR = 6
_UNTESTED_FIDELITY = 0.6
# Gaps between shares of demand at which doubt begins and is complete.
_GAP_FROM_SAMPLES = (0.15, 0.25)
_GAP_OVER_TIME = (0.1, 0.25)
_OVERFLOW_SCALE = 0.02


class Forecast:
    """A source of scenarios for the remaining requests. It needs at least one free server."""

    def __init__(self, free: Floats, samples: Floats, recent: Floats, rng: np.random.Generator) -> None:
        parts = thin(free, _FLEET_LIMIT, rng), thin(samples, _SAMPLE_LIMIT, rng), recent
        sizes = np.array([len(part) for part in parts])
        self._rng = rng
        self._pool = np.concatenate([part for part in parts if len(part)])
        self._parts = np.repeat(np.arange(len(parts)), sizes)
        self._regions = cluster(self._pool, _REGIONS).labels
        # A rough neighbour will do for a bandwidth, and an exact search is slow in high dimension.
        gaps, _ = KDTree(self._pool).query(self._pool, [min(_JITTER_NEIGHBOUR, len(self._pool))], eps=2.0)
        self._bandwidths = _JITTER * gaps / np.sqrt(free.shape[1])

        # A belief is the weight of one server, one sample and one request. Together, the servers always
        # weigh something, so that there is a forecast without samples.
        independence = _independence(self._regions[self._parts == 2])
        self._beliefs = np.array(list(product(_FLEET_WORTHS, _SAMPLE_WORTHS, [independence])))
        self._beliefs[:, 0] = np.maximum(self._beliefs[:, 0], 1 / sizes[0])
        counts = np.zeros((len(parts), self._regions.max() + 1))
        np.add.at(counts, (self._parts, self._regions), 1)
        fleet_worth, sample_worth, _ = (self._beliefs * sizes).T
        prior = np.sqrt(0.05 + sample_worth / (fleet_worth + sample_worth))
        evidence = _log_evidence(self._beliefs[:, :2] @ counts[:2], independence * counts[2])
        self._posterior = softmax(np.log(prior) + evidence)

    def draw(self, count: int) -> Floats:
        """One scenario: the points of `count` requests."""
        belief = self._rng.choice(self._beliefs, p=self._posterior)
        weights = (belief * (_BOOST, _BOOST, 1.0))[self._parts]
        totals = np.bincount(self._regions, weights).clip(1e-9)
        weights *= (self._rng.dirichlet(totals) / totals)[self._regions]
        chosen = self._rng.choice(len(weights), count, p=weights / weights.sum())
        noise = self._rng.normal(size=(count, self._pool.shape[1]))
        points: Floats = self._pool[chosen] + noise * self._bandwidths[chosen]
        return points

    def steadiness(self, expected: int) -> float:
        """How far, from 0 to 1, demand can be expected to stay as the requests so far show it.

        It cannot if they have been moving. Nor can it if they are unlike the samples and yet fit within each
        region's share of `expected`: the samples may be right about the whole, with the rest yet to come.
        """
        size = self._regions.max() + 1
        regions = self._regions[self._parts == 2]
        if len(regions) < 4:
            return 1.0
        earlier, later = (np.bincount(half, minlength=size) for half in np.array_split(regions, 2))
        steady = float(np.interp(_gap(earlier, later), _GAP_OVER_TIME, (1, 0)))
        seen, sampled = earlier + later, np.bincount(self._regions[self._parts == 1], minlength=size)
        if not sampled.any():
            return steady
        quotas = sampled * expected / sampled.sum()
        overflow = (seen - quotas - 2 * np.sqrt(quotas)).clip(0).sum() / len(regions)
        early = np.interp(_gap(seen, sampled), _GAP_FROM_SAMPLES, (0, 1)) * np.exp(
            -overflow / _OVERFLOW_SCALE
        )
        return steady * float(1 - early)


def _gap(a: Ints, b: Ints) -> float:
    """The total variation distance between two lists of counts, less what chance alone would give."""
    variances = (a + b) / (a.sum() * b.sum())
    return float(np.abs(a / a.sum() - b / b.sum()).sum() / 2 - 0.4 * np.sqrt(variances).sum())


def fidelity(space: Space, samples: Floats, recent: Floats, arrived: int) -> float:
    """How far, from 0 to 1, each request repeats the sample at its own position, as on a timetable.

    There must be a sample for each request that has arrived.
    """
    if not len(recent):
        return _UNTESTED_FIDELITY
    positions = np.arange(arrived - len(recent), arrived)
    own = space.paired(recent, samples[positions]).sum()
    others = space.paired(recent, samples[(positions + len(samples) // 2) % len(samples)]).sum()
    return float(1 - 2 * own / others) if 2 * own < others else 0.0


def _independence(regions: Ints) -> float:
    """What one request is worth, at most 1: less when requests come in bursts from one region."""
    if len(regions) < 2:
        return 1.0
    chance = np.square(np.bincount(regions) / len(regions)).sum()
    repeats = max(0.0, np.mean(regions[1:] == regions[:-1]) - chance) / (1.01 - chance)
    return float((1 - repeats) / (1 + repeats))


def _log_evidence(concentrations: Floats, counts: Floats) -> Floats:
    """The Dirichlet-multinomial log-likelihood of the counts under each row, up to a constant."""
    concentrations = concentrations + 0.1  # No region is impossible.
    totals = concentrations.sum(axis=1)
    by_region = gammaln(concentrations + counts) - gammaln(concentrations)
    evidence: Floats = by_region.sum(axis=1) + gammaln(totals) - gammaln(totals + counts.sum())
    return evidence
