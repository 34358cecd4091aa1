"""Make a plan: prices for the free servers, and when to plan again.

A server's price is what the remaining requests would lose if it went now. In one scenario of those requests,
that is its dual variable in the transport problem. A plan averages it over several scenarios.
"""

from dataclasses import dataclass

import numpy as np

from forematch.matching.clusters import cluster, thin
from forematch.matching.forecast import Forecast, fidelity
from forematch.matching.prices import PriceField
from forematch.matching.spaces import Floats, Ints, Space
from forematch.matching.transport import solve_transport

HISTORY = 2000
"""How many of the latest requests a plan wants."""

# The size of a plan, which sets its cost whatever the size of the fleet.
_SCENARIOS = 12
_TURNOVER_SCENARIOS = 6
_SERVER_CLUSTERS = 256
_REQUEST_CLUSTERS = 128
_MOST_SCENARIO_REQUESTS = 4096
# Masses are whole numbers, and the solver needs the square of their total to fit in 53 bits.
_MOST_SERVERS = 32_768
_MASS_A_SERVER = 1024

# How many requests are planned for when no number is expected, as a share of the servers.
_OPEN_ENDED_HORIZON_SHARE = 0.6  # Of the free servers.
_TURNOVER_HORIZON_SHARE = 0.8  # Of the free and returning servers, at most.
_IN_TIME_SHARE = 0.7  # The share of returning servers that come early enough to be of use.

# The share of a server's value that becomes its price. Below 1, it breaks ties in favour of the nearer.
_DAMPING = 0.9
_OPEN_ENDED_DAMPING = 0.8  # That horizon is less certain, and firm prices there cost distance.
# The share of a small session's first prices that is held back, and the sizes between which that fades.
_SMALL_SESSION_RESTRAINT = 0.7
_TINY_SESSION_SERVERS = 32
_SMALL_SESSION_SERVERS = 48

# How often plans are made. Each makes every worker reprice its servers, so large fleets get fewer.
_PLANS_A_HORIZON = 6
_OPEN_ENDED_PLANS_A_FLEET = 8  # Plans in as many requests as there are free servers.
_MOST_TURNOVER_PLANS_A_FLEET = 50
_FEWEST_LIVE_REQUESTS_A_PLAN = 50
_BIG_FLEET_SERVERS = 5000
_BIG_FLEET_PLANS_A_FLEET = 5
_BIG_FLEET_TRIAL_DIVISOR = 100  # Its first plan serves one request for each so many free servers.
_HUGE_FLEET_SERVERS = 20_000  # Copying and repricing more as often as turnover asks would slow the requests.


@dataclass(frozen=True)
class Turnover:
    """What lies ahead of a fleet whose servers come back."""

    requests: int
    """How many to plan for."""
    returns: Floats
    """Places like those at which servers will come free."""
    share: float
    """How many will, for each request."""
    need: float
    """How far, from 0 to 1, prices are of use."""


@dataclass(frozen=True)
class Situation:
    """All that a plan depends on. The three arrays hold points, one a row, and any of them may be empty."""

    space: Space
    free: Floats
    samples: Floats
    recent: Floats
    """The latest requests, oldest first."""
    arrived: int
    expected: int
    live: bool
    """Whether the fleet has changed since the first request."""
    seed: int
    turnover: Turnover | None = None

    @property
    def open_ended(self) -> bool:
        """Whether `expected` no longer says how many requests the free servers must cover."""
        return self.live or self.turnover is not None or self.arrived >= self.expected

    @property
    def size(self) -> int:
        """How many servers a fixed fleet began with. With a live fleet it goes on growing."""
        return len(self.free) + self.arrived

    @property
    def horizon(self) -> int:
        """How many requests to plan for, the next one included."""
        if self.turnover:
            # This solves horizon = share * (free servers + returns a request * horizon).
            returning = _TURNOVER_HORIZON_SHARE * _IN_TIME_SHARE * self.turnover.share
            requests_a_free_server = _TURNOVER_HORIZON_SHARE / (1 - returning)
            return min(self.turnover.requests, int(np.ceil(requests_a_free_server * len(self.free))))
        if self.open_ended:
            return int(np.ceil(_OPEN_ENDED_HORIZON_SHARE * len(self.free)))
        return min(self.expected - self.arrived, len(self.free))


@dataclass(frozen=True)
class Plan:
    """The prices to put in force, and when to replace them."""

    field: PriceField
    next_at: int
    """The value of `arrived` at which the next plan is due."""


def make_plan(situation: Situation) -> Plan:
    """Plan for a situation. Equal situations get equal plans."""
    return Plan(_price_field(situation), situation.arrived + _requests_until_next_plan(situation))


def _requests_until_next_plan(situation: Situation) -> int:
    free = len(situation.free)
    # Early plans rest on untested samples, so each serves only about as many requests as came before it.
    most = situation.arrived + 2

    if situation.turnover and free <= _HUGE_FLEET_SERVERS:
        fewest = max(free // _MOST_TURNOVER_PLANS_A_FLEET, _FEWEST_LIVE_REQUESTS_A_PLAN)
        return min(max(situation.turnover.requests // _PLANS_A_HORIZON, fewest), most)

    if free > _BIG_FLEET_SERVERS:
        # Repricing is the main cost here, so only the first plan is cut short.
        trial_requests = free // _BIG_FLEET_TRIAL_DIVISOR
        are_samples_tested = situation.arrived >= trial_requests // 2
        return free // _BIG_FLEET_PLANS_A_FLEET if are_samples_tested else trial_requests

    if situation.open_ended:
        usual = free // _OPEN_ENDED_PLANS_A_FLEET
    else:
        usual = situation.horizon // _PLANS_A_HORIZON
    fewest = _FEWEST_LIVE_REQUESTS_A_PLAN if situation.live or not free else 1
    return min(max(usual, fewest), most)


def _price_field(situation: Situation) -> PriceField:
    has_evidence = len(situation.samples) > 0 or len(situation.recent) > 0
    if situation.horizon <= 1 or not has_evidence or not _damping(situation):
        return PriceField.from_bytes(b"")
    rng = np.random.default_rng([situation.seed % 2**64, situation.arrived])
    supply = _supply(situation, rng)
    kept = thin(supply, _MOST_SERVERS, rng)
    servers = cluster(kept, _SERVER_CLUSTERS)
    anchors = _anchors(situation, servers.centres)
    # The requests after the next one are thinned as the servers were, and must leave a server over.
    later_requests = min((situation.horizon - 1) * len(kept) // len(supply), len(kept) - 1)

    values = np.zeros(len(anchors))
    for scenario in _scenarios(situation, rng):
        requests = cluster(scenario, _REQUEST_CLUSTERS)
        masses = requests.sizes * later_requests * _MASS_A_SERVER // len(scenario)
        distances = situation.space.distances(requests.centres, anchors)
        values += _marginal_values(masses, servers.sizes, distances)
    prices = values * (_damping(situation) / _scenario_count(situation))

    # A price is a mean over the nearest anchors, which would span much of a small fleet and level its prices.
    # Listing each anchor twice halves that reach.
    copies = 2 if situation.size < _SMALL_SESSION_SERVERS else 1
    return PriceField(anchors.repeat(copies, axis=0), prices.repeat(copies))


def _supply(situation: Situation, rng: np.random.Generator) -> Floats:
    """The free servers, and those that will be back in time."""
    turnover = situation.turnover
    if not turnover or not len(turnover.returns):
        return situation.free
    count = int(_IN_TIME_SHARE * turnover.share * situation.horizon)
    returning = np.resize(rng.permutation(turnover.returns), (count, situation.free.shape[1]))
    return np.concatenate([situation.free, returning])


def _anchors(situation: Situation, server_centres: Floats) -> Floats:
    """The points that are priced. The clusters of servers come first."""
    if (situation.live or situation.turnover) and len(situation.recent):
        # Servers come back where none is free now, and those are the places with the highest prices.
        return np.concatenate([server_centres, cluster(situation.recent, _REQUEST_CLUSTERS).centres])
    return server_centres


def _scenario_count(situation: Situation) -> int:
    return _TURNOVER_SCENARIOS if situation.turnover else _SCENARIOS


def _damping(situation: Situation) -> float:
    """The share of a server's value that becomes its price."""
    usual = _OPEN_ENDED_DAMPING if situation.open_ended else _DAMPING
    # The first plans rest on samples that nothing has tested.
    confidence = (situation.arrived + 1) / (situation.arrived + 2)
    # A small session is often a trial that ends with servers left, before an early detour has paid off.
    small_sizes = (_TINY_SESSION_SERVERS, _SMALL_SESSION_SERVERS)
    first_restraint = float(np.interp(situation.size, small_sizes, (_SMALL_SESSION_RESTRAINT, 0)))
    restraint = first_restraint * len(situation.free) / situation.size
    need = situation.turnover.need if situation.turnover else 1.0
    return confidence * usual * (1 - restraint) * need


def _scenarios(situation: Situation, rng: np.random.Generator) -> list[Floats]:
    """Guesses at the requests that follow the next one.

    Unsteady demand gets fewer than `_scenario_count`, and the missing ones count as prices of zero.
    """
    size = min(situation.horizon - 1, _MOST_SCENARIO_REQUESTS)
    timetabled_count = _timetabled_count(situation)
    forecast = Forecast(situation.free, situation.samples, situation.recent, rng)
    steadiness = 1.0 if situation.open_ended else forecast.steadiness(situation.expected)
    drawn_count = round(steadiness * (_scenario_count(situation) - timetabled_count))

    later_samples = situation.samples[situation.arrived + 1 :]
    timetabled = [thin(later_samples, size, rng) for _ in range(timetabled_count)]
    drawn = [forecast.draw(size) for _ in range(drawn_count)]
    return timetabled + drawn


def _timetabled_count(situation: Situation) -> int:
    """How many scenarios are simply the remaining samples, in case the requests repeat them in order."""
    if situation.open_ended or len(situation.samples) != situation.expected:
        return 0
    return round(
        _SCENARIOS * fidelity(situation.space, situation.samples, situation.recent, situation.arrived)
    )


def _marginal_values(request_masses: Ints, server_counts: Ints, distances: Floats) -> Floats:
    """What one scenario would pay for a server at each anchor.

    `distances` runs from the clusters of requests to the anchors, which start with the clusters of servers.
    """
    costs = distances[:, : len(server_counts)]
    # Duals are not unique. Shaving every capacity selects the highest: the cost of losing a server.
    capacities = server_counts * _MASS_A_SERVER - 1
    # One more row takes the spare servers for nothing, as the solver needs equal totals.
    masses = np.append(request_masses, capacities.sum() - request_masses.sum())
    costs_with_spares = np.vstack([costs, np.zeros(len(server_counts))])
    duals = solve_transport(masses, capacities, costs_with_spares).column_duals

    server_values = duals.max() - duals
    request_outlays = (costs + server_values).min(axis=1, keepdims=True)
    # A server at an anchor is worth the most that any request would save by taking it instead.
    values: Floats = (request_outlays - distances).max(axis=0, initial=0.0)
    return values
