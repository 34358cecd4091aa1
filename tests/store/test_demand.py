import numpy as np
import pytest

from forematch.store.demand import read_record
from forematch.store.keys import KEY_NAMES, session_keys
from forematch.store.reader import Reader
from tests.support.direct import Store
from tests.support.http import Session

START, DAY = 1_800_000_000, 86_400


@pytest.fixture
def record(shared_redis):
    store = Store(shared_redis)
    yield lambda session: store.run(read_record(Reader(store.database, session.id)))
    store.close()


def create(http, location):
    return Session.create(http, [{"id": "s", "location": location}], policy="greedy", manual_clock=START)


def test_a_flood_is_thinned_fairly_however_it_is_batched(http, record):
    places, sessions = [[0.0], [1.0]] * 1000, [create(http, [0]) for _ in range(2)]
    sessions[0].assign_all(places)
    for first in range(0, len(places), 250):
        sessions[1].assign_all(places[first : first + 250], first)
    whole, parts = map(record, sessions)
    for kept, again, most in ((whole.recent, parts.recent, 700), (whole.learned, parts.learned, 250)):
        assert len(kept) < most and kept.weights.sum() == pytest.approx(2000, rel=0.1)
        assert np.average(kept.locations[:, 0], weights=kept.weights) == pytest.approx(0.5, abs=0.06)
        assert np.array_equal(kept.weights, again.weights)


def test_the_oldest_days_make_way(http, record, shared_redis):
    session, sizes = create(http, [0] * 32), []
    key = session_keys(session.id)[KEY_NAMES.index("demand")]
    for day in range(46):
        session.set_clock(START + day * DAY)
        session.assign_all([[day] * 32] * 48, 48 * day)
        sizes.append(sum(map(len, shared_redis.client.hvals(key))))
    days = record(session).learned.locations[:, 0]
    assert sizes[-3] == sizes[-1] < 1_300_000 and (days.min(), days.max()) == (3, 45)


def test_only_completed_jobs_count_as_returns(http, record):
    session = create(http, [0])
    for number, outcome in enumerate(("declined", "completed", "cancelled")):
        session.assign([1], id=outcome)
        session.release("s", outcome, [10 + number], outcome=outcome)
    releases = record(session).releases
    assert (releases.locations.tolist(), releases.times.tolist()) == ([[11]], [2])


def riders(record, session):
    return record(session).recent.weights.sum()


def test_a_rider_counts_once_however_many_others_wait(http, record):
    session = create(http, [0])
    places = [[0.0]] * 5200
    session.assign_all(places)
    once = riders(record, session)
    session.assign_all(places[:300])  # Their refusals have gone, and listing them again pushes out more.
    session.assign_all(places[:200], first=300)
    assert riders(record, session) == once
    session.assign_all(places[:300], first=6000)
    assert riders(record, session) > once + 200


@pytest.mark.parametrize(
    ("place", "tags", "seconds", "count"),
    [([140], [], 60, 1), ([200], [], 60, 2), ([100], ["van"], 60, 2), ([100], [], 700, 2)],
)
def test_only_a_try_soon_nearby_and_alike_is_the_declined_riders(http, record, place, tags, seconds, count):
    session = Session.create(http, [{"id": "s", "location": [0]}], manual_clock=START, speed=6)
    session.assign([100], id="first")
    session.release("s", "first", outcome="declined")
    session.set_clock(START + seconds)
    session.request(place, tags=tags)
    assert riders(record, session) == pytest.approx(count)
    session.request([100])  # One decline excuses one try.
    assert riders(record, session) == pytest.approx(3 if seconds > 600 else 2)


def test_the_latest_sets_of_tags_are_remembered(http, record):
    session = create(http, [0])
    session.jointly(
        [{"id": n, "location": [n], "tags": [f"zone-{n % 10}", f"floor-{n // 10}"]} for n in range(70)]
    )
    session.request([70])
    kept = record(session)
    masks = dict(zip(kept.recent.locations[:, 0].tolist(), kept.recent.tags.tolist(), strict=True))
    for number in range(6, 70):
        assert masks[number] == kept.tag_bits.mask([f"zone-{number % 10}", f"floor-{number // 10}"]) > 0
    assert [masks[number] for number in (0, 5, 70)] == [0, 0, 0]
    assert kept.recent.weights == pytest.approx(1, rel=1e-6)
