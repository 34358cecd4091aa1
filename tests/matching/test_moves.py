from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from forematch.matching.dealing import deal
from forematch.matching.demand import Evidence, Sure, forecast_demand
from forematch.matching.history import DAY, Seen
from forematch.matching.moves import advise
from forematch.matching.outlook import Outlook, Supply, SupplyTags
from forematch.matching.spaces import Space
from forematch.matching.tags import no_masks, telling_bits

SPEED = 6.0


def blob(place, spread, count, seed=0):
    return np.random.default_rng(seed).normal(place, spread, (count, len(place)))


def outlook(idle, riders, *, speed=SPEED, hours=4, **busy):
    """The riders came yesterday, over some hours around this time."""
    space, times = Space(idle.shape[1]), np.random.default_rng(1).permutation(len(riders)) / len(riders) - 0.5
    samples = Seen(riders, DAY + times * hours * 3600, np.ones(len(riders)))
    nothing = samples.only(np.zeros(0, np.int64))
    demand = forecast_demand(Evidence(space, 2 * DAY, UTC, samples, nothing, nothing))
    supply = replace(Supply(idle, idle[:0], np.zeros(0), 0, idle[:0]), **busy)
    return Outlook(space, speed, demand, supply, 64)


def targets(idle, riders, effort="normal", **options):
    moves = advise(outlook(idle, riders, **options), effort)
    return moves.servers, riders[moves.places]


@pytest.mark.parametrize("spread", [0, 800])
@pytest.mark.parametrize("distance", [1500, 8000])
def test_servers_spread_over_both_centres(spread, distance):
    riders = np.vstack([blob((distance, 0), 300, 600), blob((0, 1.2 * distance), 300, 300)])
    movers, to = targets(blob((0, 0), spread, 30), riders)
    assert len(movers) >= 22 and len(np.unique(to, axis=0)) > 0.7 * len(to)
    assert 0.15 < np.mean(to[:, 1] > to[:, 0]) < 0.5


def test_a_depot_sends_only_as_many_as_are_needed():
    movers, _ = targets(np.zeros((500, 2)), blob((4000, 0), 500, 80))
    assert 15 <= len(movers) <= 40


def test_servers_that_are_well_placed_stay():
    assert len(targets(blob((0, 0), 1000, 100, seed=5), blob((0, 0), 1000, 160))[0]) < 20


def test_servers_that_will_be_free_there_are_counted():
    idle, riders = blob((0, 0), 300, 20), blob((5000, 0), 300, 60)
    assert len(targets(idle, riders)[0]) > 10
    assert not len(targets(idle, riders, ends=blob((5000, 0), 300, 40), delays=np.full(40, 120.0))[0])


def test_more_effort_moves_more():
    idle, riders = blob((500, 0), 1500, 80, seed=3), blob((0, 0), 1000, 200)
    low, normal, high = (len(targets(idle, riders, effort)[0]) for effort in ("low", "normal", "high"))
    assert low < normal < high


def test_followers_are_not_turned_round_and_come_to_rest():
    idle, riders = blob((0, 0), 300, 40), np.vstack([blob((3000, 0), 600, 100), blob((-3000, 0), 600, 100)])
    last, legs, turns = np.zeros_like(idle), 0, 0
    for _ in range(16):
        movers, to = targets(idle, riders)
        ways = np.zeros_like(idle)
        ways[movers] = to - idle[movers]
        idle = idle + ways * np.minimum(1, 60 * SPEED / np.linalg.norm(ways, axis=1).clip(1))[:, None]
        last, legs, turns = ways, legs + len(movers), turns + np.count_nonzero((ways * last).sum(axis=1) < 0)
    assert legs > 100 and turns < legs / 50 and len(movers) <= 4
    assert cdist(riders, idle).min(axis=1).mean() < 600


@pytest.mark.parametrize("dimension", [1, 2, 12])
def test_without_a_speed_the_units_do_not_matter(dimension):
    idle, riders = blob([0] * dimension, 1, 20), blob([9] * dimension, 1, 200)
    (few, near), (many, far) = (targets(idle * unit, riders * unit, speed=0) for unit in (2**-20, 2**20))
    assert len(few) > 10 and few.tolist() == many.tolist() and np.array_equal(near * 2**40, far)


def test_a_server_is_not_sent_where_no_road_leads():
    problem = outlook(np.array([[0.0, 0], [0, 2000]]), blob((3000, 0), 200, 100))
    assert advise(problem).servers.tolist() == [0, 1]
    by_road = np.full((2, len(problem.requests.masses)), np.nan)
    by_road[problem.groups[0]] = np.inf
    assert advise(problem, by_road=by_road).servers.tolist() == [1]


def test_dealing_shares_out_every_amount_within_its_pool():
    rng = np.random.default_rng(0)
    homes, pools = rng.permutation(np.repeat([-1, 0, 1, 2], [5, 200, 1, 9])), np.repeat([0, 1, 2], 30)
    amounts = rng.random(90) * np.repeat([9, 0.05, 0.3], 30)
    servers, parts, shares = deal(pools, rng.random((90, 2)), amounts, homes, rng.random((215, 2)))
    assert np.allclose(np.bincount(parts, shares), 1) and (homes[servers] == pools[parts]).all()
    assert np.bincount(servers, shares * amounts[parts]).max() <= 1
    assert len(set(servers)) == np.ceil(np.bincount(pools, amounts)).sum()


@pytest.mark.parametrize("effort", ["low", "normal"])
@pytest.mark.parametrize("minutes", [20, 40, 55, 70, 120, 6000])
def test_far_servers_are_called_back_from_any_distance(minutes, effort):
    idle = np.vstack([blob((60 * minutes * SPEED, 0), 100, 5), np.zeros((2, 2))])
    movers, to = targets(idle, blob((0, 0), 300, 1000), effort)
    assert movers[:5].tolist() == [0, 1, 2, 3, 4] and np.abs(to).max() < 1500


AIRPORT = (40_000, 0)


def test_far_servers_stay_as_far_as_riders_there_will_want_them():
    idle = np.vstack([blob(AIRPORT, 100, 40), blob((0, 0), 800, 60)])
    town = blob((0, 0), 800, 1000)

    def called_back(riders):
        movers, to = targets(idle, riders, hours=8)
        return np.count_nonzero((movers < 40) & (to[:, 0] < 5000))

    assert called_back(town) == 40
    assert 10 < called_back(np.vstack([town, blob(AIRPORT, 100, 60)])) < 35
    assert called_back(np.vstack([town, blob(AIRPORT, 100, 600)])) == 0


def test_a_stray_request_calls_nobody_from_afar():
    riders = np.vstack([blob((0, 0), 800, 200), [(3e6, 0)]])
    _, to = targets(blob((0, 0), 800, 100, seed=1), riders, "high")
    assert np.abs(to).max(initial=0) < 5000


def test_servers_to_spare_make_the_moves_thrifty():
    riders = blob((0, 0), 1000, 1200)
    ends = blob((800, 0), 1000, 75, seed=1)
    busy = {"ends": ends[:10], "delays": np.linspace(0, 900, 10), "released": ends}
    few, many = (outlook(blob((800, 0), 700, count, seed=2), riders, **busy) for count in (200, 900))
    assert (few.thrift, many.thrift) == (0, 1)
    thrifty_moves = len(advise(many).servers)
    many.thrift = 0.0
    assert thrifty_moves < len(advise(many).servers) / 2


def sure_targets(idle, sure, idle_tags=None):
    """With no history at all."""
    nothing = Seen(idle[:0], np.zeros(0), np.zeros(0))
    demand = forecast_demand(Evidence(Space(2), DAY, UTC, nothing, nothing, nothing, sure))
    tags = idle_tags and SupplyTags(np.array(idle_tags), no_masks(), no_masks())
    moves = advise(
        Outlook(Space(2), SPEED, demand, Supply(idle, idle[:0], np.zeros(0), 0, idle[:0], tags), 64)
    )
    return dict(zip(moves.servers.tolist(), demand.places[moves.places].tolist(), strict=True))


@pytest.mark.parametrize("spread", [0, 1000])
def test_each_waiting_rider_is_sent_one_server(spread):
    riders = [[-6000.0, 0.0], [6000.0, 0.0], [6000.0, 0.0]]
    sent = sure_targets(blob((0, 0), spread, 30), Sure(np.array(riders), np.zeros(3)))
    assert sorted(sent.values()) == riders


@pytest.mark.parametrize(("minutes", "count"), [(15, 1), (25, 1), (60, 0), (600, 0)])
def test_a_server_sets_out_for_a_booking_as_its_time_nears(minutes, count):
    booking = Sure(np.array([[6000.0, 0.0]]), np.array([60.0 * minutes]))
    assert len(sure_targets(blob((0, 0), 100, 5), booking)) == count


def test_a_sure_request_gets_only_a_server_with_all_its_tags():
    idle = np.array([[3000.0, 0], [2000, 0], [0, 0]])
    sure = Sure(np.array([[6000.0, 0.0], [0.0, 6000.0]]), np.zeros(2), np.array([0b011, 0b100]))
    assert sure_targets(idle, sure, [0b001, 0b000, 0b011]) == {2: [6000.0, 0.0]}


def test_tags_that_would_make_too_many_kinds_are_left_out():
    assert telling_bits(np.array([0b011, 0b001]), np.array([0b001, 0b110])) == 0b110
    assert telling_bits(np.arange(1024), np.array([1023])) == 63


def test_a_vast_pool_is_dealt_to_its_nearest_servers_without_crossing_paths():
    rng = np.random.default_rng(0)
    points = rng.random((12_000, 2)) * (2, 1)
    sites = rng.random((6000, 2)) + np.array([5, 0])
    servers, parts, shares = deal(np.zeros(6000, int), sites, np.ones(6000), np.zeros(12_000, int), points)
    assert len(set(servers)) == 6000 and points[servers, 0].min() > 0.9
    assert np.average(np.abs(points[servers] + (4, 0) - sites[parts]).max(axis=1), weights=shares) < 0.05
