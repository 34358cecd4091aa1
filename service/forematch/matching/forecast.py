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

# The three sources of a forecast's points, in the order of every array that has one entry for each.
_FLEET = 0
_SAMPLES = 1
_REQUESTS = 2

_MOST_SERVERS = 2048
_MOST_SAMPLES = 4096
_REGIONS = 24

# The beliefs are all pairs of these: how many observed requests one server is worth, and one sample.
_SERVER_WORTHS = (1 / 256, 1 / 64, 1 / 16, 1 / 4)
_SAMPLE_WORTHS = (0.0, 1 / 64, 1 / 16, 1 / 4, 1.0)
_PRIOR_FLOOR = 0.05  # A belief that ignores the samples is unlikely at first, but not ruled out.
_REGION_FLOOR_REQUESTS = 0.1  # No region is impossible.
# Demand wanders and comes back, so the requests so far make a good guess look worse than it is.
_GUESS_BOOST = 2.0

# A drawn request strays from its point by about this share of the way to the point's neighbour of this rank.
_JITTER_SHARE = 0.5
_JITTER_NEIGHBOUR = 6

_UNTESTED_FIDELITY = 0.6  # Until a request has come, a timetable is taken to be somewhat likelier than not.

_FEWEST_REQUESTS_FOR_DOUBT = 4
# The differences between two distributions of demand at which doubt begins, and at which it is complete.
_DOUBT_RANGE_FROM_SAMPLES = (0.15, 0.25)
_DOUBT_RANGE_OVER_TIME = (0.1, 0.25)
# If this share of the requests exceeds the samples' quotas, the samples are e times less likely to be right.
_OVERFLOW_FADE_SHARE = 0.02
_QUOTA_DEVIATIONS = 2  # Chance alone may take a region this many standard deviations past its quota.
_MEAN_HALF_DEVIATION = 0.4  # Half the mean absolute value of a standard normal variable.


class Forecast:
    """A source of scenarios for the remaining requests. It needs at least one free server."""

    def __init__(self, free: Floats, samples: Floats, recent: Floats, rng: np.random.Generator) -> None:
        sources = [thin(free, _MOST_SERVERS, rng), thin(samples, _MOST_SAMPLES, rng), recent]
        sizes = np.array([len(source) for source in sources])
        self._rng = rng
        self._points = np.concatenate([source for source in sources if len(source)])
        self._sources = np.repeat(np.arange(len(sources)), sizes)
        self._regions = cluster(self._points, _REGIONS).labels
        self._bandwidths = _jitter_bandwidths(self._points)

        counts = np.zeros((len(sources), self._regions.max() + 1))
        np.add.at(counts, (self._sources, self._regions), 1)
        request_worth = _independence(self._regions_of(_REQUESTS))
        self._beliefs = _beliefs(sizes[_FLEET], request_worth)
        guessed_counts = self._beliefs[:, :_REQUESTS] @ counts[:_REQUESTS]
        log_evidence = _log_evidence(guessed_counts, request_worth * counts[_REQUESTS])
        self._posterior = softmax(np.log(_prior(self._beliefs, sizes)) + log_evidence)

    def _regions_of(self, source: int) -> Ints:
        regions: Ints = self._regions[self._sources == source]
        return regions

    def draw(self, count: int) -> Floats:
        """One scenario: the points of `count` requests."""
        belief = self._rng.choice(self._beliefs, p=self._posterior)
        weights = (belief * (_GUESS_BOOST, _GUESS_BOOST, 1.0))[self._sources]
        region_weights = np.bincount(self._regions, weights).clip(1e-9)
        region_shares = self._rng.dirichlet(region_weights)
        weights *= (region_shares / region_weights)[self._regions]
        chosen = self._rng.choice(len(weights), count, p=weights / weights.sum())
        noise = self._rng.normal(size=(count, self._points.shape[1]))
        points: Floats = self._points[chosen] + noise * self._bandwidths[chosen]
        return points

    def steadiness(self, expected: int) -> float:
        """How far, from 0 to 1, demand can be expected to stay as the requests so far show it.

        It cannot if they have been moving. Nor can it if they are unlike the samples and yet fit within each
        region's share of `expected`: the samples may be right about the whole, with the rest yet to come.
        """
        region_count = self._regions.max() + 1
        requests = self._regions_of(_REQUESTS)
        if len(requests) < _FEWEST_REQUESTS_FOR_DOUBT:
            return 1.0
        earlier, later = (np.bincount(half, minlength=region_count) for half in np.array_split(requests, 2))
        has_stayed = float(np.interp(_difference(earlier, later), _DOUBT_RANGE_OVER_TIME, (1, 0)))
        sampled = np.bincount(self._regions_of(_SAMPLES), minlength=region_count)
        if not sampled.any():
            return has_stayed
        return has_stayed * (1 - _chance_that_the_rest_differ(earlier + later, sampled, expected))


def fidelity(space: Space, samples: Floats, recent: Floats, arrived: int) -> float:
    """How far, from 0 to 1, each request repeats the sample at its own position, as on a timetable.

    There must be a sample for each request that has arrived.
    """
    if not len(recent):
        return _UNTESTED_FIDELITY
    positions = np.arange(arrived - len(recent), arrived)
    unrelated_positions = (positions + len(samples) // 2) % len(samples)
    to_own = space.paired(recent, samples[positions]).sum()
    to_unrelated = space.paired(recent, samples[unrelated_positions]).sum()
    # It is zero once a request's own sample is half as far away as any other.
    return float(1 - 2 * to_own / to_unrelated) if 2 * to_own < to_unrelated else 0.0


def _jitter_bandwidths(points: Floats) -> Floats:
    """For each point, the standard deviation along each axis of the requests that are drawn from it."""
    rank = min(_JITTER_NEIGHBOUR, len(points))
    # A rough neighbour will do for a bandwidth, and an exact search is slow in high dimension.
    to_neighbour, _ = KDTree(points).query(points, [rank], eps=2.0)
    bandwidths: Floats = _JITTER_SHARE * to_neighbour / np.sqrt(points.shape[1])
    return bandwidths


def _beliefs(servers: int, request_worth: float) -> Floats:
    """A row for each belief, with the weight of one server, of one sample and of one request."""
    beliefs = np.array(list(product(_SERVER_WORTHS, _SAMPLE_WORTHS, [request_worth])))
    # Together the servers are worth at least one request, so that there is a forecast without samples.
    beliefs[:, _FLEET] = np.maximum(beliefs[:, _FLEET], 1 / servers)
    return beliefs


def _prior(beliefs: Floats, source_sizes: Ints) -> Floats:
    """How likely each belief is before any request, up to a factor: more so if it leans on the samples."""
    fleet_worths, sample_worths, _ = (beliefs * source_sizes).T
    prior: Floats = np.sqrt(_PRIOR_FLOOR + sample_worths / (fleet_worths + sample_worths))
    return prior


def _independence(regions: Ints) -> float:
    """What one request is worth, at most 1: less when requests come in bursts from one region."""
    if len(regions) < 2:
        return 1.0
    repeats_by_chance = np.square(np.bincount(regions) / len(regions)).sum()
    repeats = np.mean(regions[1:] == regions[:-1])
    # Dividing by a little over the most that is possible keeps this defined when there is only one region.
    correlation = max(0.0, repeats - repeats_by_chance) / (1.01 - repeats_by_chance)
    return float((1 - correlation) / (1 + correlation))


def _log_evidence(concentrations: Floats, counts: Floats) -> Floats:
    """The Dirichlet-multinomial log-likelihood of the counts under each row, up to a constant."""
    concentrations = concentrations + _REGION_FLOOR_REQUESTS
    totals = concentrations.sum(axis=1)
    by_region = gammaln(concentrations + counts) - gammaln(concentrations)
    evidence: Floats = by_region.sum(axis=1) + gammaln(totals) - gammaln(totals + counts.sum())
    return evidence


def _chance_that_the_rest_differ(seen: Ints, sampled: Ints, expected: int) -> float:
    """It is high if the requests seen are unlike the samples, yet within each region's quota of them."""
    quotas = sampled * expected / sampled.sum()
    overflow_share = (seen - quotas - _QUOTA_DEVIATIONS * np.sqrt(quotas)).clip(0).sum() / seen.sum()
    are_unlike = np.interp(_difference(seen, sampled), _DOUBT_RANGE_FROM_SAMPLES, (0, 1))
    are_within_quotas = np.exp(-overflow_share / _OVERFLOW_FADE_SHARE)
    return float(are_unlike * are_within_quotas)


def _difference(a: Ints, b: Ints) -> float:
    """The total variation distance between two lists of counts, less what chance alone would give."""
    total_variation = np.abs(a / a.sum() - b / b.sum()).sum() / 2
    variances = (a + b) / (a.sum() * b.sum())
    return float(total_variation - _MEAN_HALF_DEVIATION * np.sqrt(variances).sum())
