"""Forecast the requests to come, trusting the samples as far as the requests so far bear them out.

Demand is modelled as a Dirichlet process. A *belief* says how many observed requests the samples are worth,
how many the guess "demand looks like the fleet" is worth, and how much the samples' order matters. Each
scenario draws a belief by how well it explains the requests seen, and then draws requests under that belief.
"""

from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammaln, softmax

from forematch.matching.clusters import cluster, thin
from forematch.matching.spaces import Floats, Ints

_SAMPLE_LIMIT = 4096
_FLEET_LIMIT = 2048
_REGIONS = 24
_SAMPLE_WORTHS = (0.0, 1 / 64, 1 / 16, 1 / 4, 1.0)
_FLEET_WORTHS = (1 / 256, 1 / 64, 1 / 16, 1 / 4)
_ORDER_SHARES = (0.0, 0.5, 1.0)
# Requests come in bursts, which make good samples look worse than they are.
_SAMPLE_BOOST = 2.0
_JITTER = 0.8
_JITTER_NEIGHBOUR = 6


class Forecast:
    """A source of scenarios for the remaining requests. It needs at least one free server.

    `period` is the part of the samples' span that `recent` covers, as two fractions. Leave it empty when the
    samples' order says nothing about what comes next.
    """

    def __init__(
        self,
        free: Floats,
        samples: Floats,
        recent: Floats,
        period: tuple[float, float],
        rng: np.random.Generator,
    ) -> None:
        self._rng = rng
        free, samples = thin(free, _FLEET_LIMIT, rng), thin(samples, _SAMPLE_LIMIT, rng)
        self._pool = np.concatenate([part for part in (free, samples, recent) if len(part)])
        # A rough neighbour will do for a bandwidth, and an exact search is slow in high dimension.
        gaps, _ = KDTree(self._pool).query(self._pool, [min(_JITTER_NEIGHBOUR, len(self._pool))], eps=1.0)
        self._bandwidths = _JITTER * gaps / np.sqrt(free.shape[1])

        seen = len(free) + len(samples)
        start, now = (len(free) + int(fraction * len(samples)) for fraction in period)
        fleet, every, past, future, self._requests = (
            self._spread(*span)
            for span in [
                (0, len(free)),
                (len(free), seen),
                (start, now),
                (now, seen),
                (seen, len(self._pool)),
            ]
        )
        self._requests *= len(recent)
        self._sources = np.array([fleet, every, future])
        self._beliefs = _beliefs(len(free), len(samples), ordered=start < now)

        regions = cluster(self._pool, _REGIONS).labels
        shares = np.array([np.bincount(regions, source) for source in (fleet, every, past)])
        counts = np.bincount(regions[seen:], minlength=shares.shape[1])
        # Before any request, give the samples the benefit of the doubt.
        prior = np.sqrt(1.05 - self._beliefs[:, 0] / self._beliefs.sum(axis=1))
        self._posterior = softmax(np.log(prior) + _log_evidence(self._beliefs @ shares, counts))

    def draw(self, count: int) -> Floats:
        """One scenario: the points of `count` requests."""
        belief = self._rng.choice(self._beliefs, p=self._posterior)
        weights = (belief * (1.0, _SAMPLE_BOOST, _SAMPLE_BOOST)) @ self._sources + self._requests
        chosen = self._rng.choice(len(weights), count, p=weights / weights.sum())
        noise = self._rng.normal(size=(count, self._pool.shape[1]))
        points: Floats = self._pool[chosen] + noise * self._bandwidths[chosen]
        return points

    def _spread(self, start: int, stop: int) -> Floats:
        """Weights on the pool that share one unit evenly over a slice of it."""
        weights = np.zeros(len(self._pool))
        weights[start:stop] = 1 / max(1, stop - start)
        return weights


def _beliefs(servers: int, samples: int, ordered: bool) -> Floats:
    """One belief a row: the worth, in requests, of the fleet, of all samples and of the samples in order."""
    grid = product(_FLEET_WORTHS, _SAMPLE_WORTHS, _ORDER_SHARES if ordered else (0.0,))
    return np.array(
        [
            (max(1.0, fleet * servers), worth * samples * (1 - order), worth * samples * order)
            for fleet, worth, order in grid
        ]
    )


def _log_evidence(concentrations: Floats, counts: Ints) -> Floats:
    """The Dirichlet-multinomial log-likelihood of the counts under each row, up to a constant."""
    concentrations = concentrations + 0.1  # No region is impossible.
    totals = concentrations.sum(axis=1)
    by_region = gammaln(concentrations + counts) - gammaln(concentrations)
    evidence: Floats = by_region.sum(axis=1) + gammaln(totals) - gammaln(totals + counts.sum())
    return evidence
