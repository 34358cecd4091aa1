"""What real maps and real routers hold in store: islands, ferries with wrong times, and limits on a call."""

from contextlib import ExitStack

import pytest

from forematch.roads.maps import build_map
from forematch.roads.programs import find_programs
from tests.support import town
from tests.support.http import reason
from tests.support.processes import Forematch
from tests.support.roads import ACROSS, RIDER, SAME_BANK, Osrm, RouterProxy, cars, create, scattered, sent
from tests.support.town import ISLAND_ROW, at

STREET = {"highway": "residential"}
BLOCK_SECONDS = 14.4
FAR_ISLAND_ROW = 19
CAR_PARK_ROW = -0.5
COAST = [
    ([(12, FAR_ISLAND_ROW), (18, FAR_ISLAND_ROW)], STREET),
    ([(-2, 4), (-2, 10)], STREET),  # An island only 200 m out.
    ([(2, CAR_PARK_ROW), (4, CAR_PARK_ROW)], STREET),
    ([(19, 5), (419, 5)], {"route": "ferry", "motorcar": "yes", "duration": "2"}),
    ([(419, 5), (422, 5)], STREET),
]
PAST_THE_FERRY = at(421, 5)
STRICT = ("--max-viaroute-size", "100", "--default-radius", "300")
LONG_PATH = "/" + "x" * 3000 + "/car"


@pytest.fixture(scope="module")
def routers(town_folder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("coast")
    (folder / "coast.osm").write_text(town.as_osm(*COAST))
    built = build_map(folder / "coast.osm", find_programs(), folder, print)
    with ExitStack() as stack:
        flags = {"town": (), "strict": STRICT, "tiny": ("--max-header-size", "3000")}
        found = {name: stack.enter_context(Osrm(built, *own)) for name, own in flags.items()}
        yield found | {"prefixed": stack.enter_context(RouterProxy(found["strict"].url))}


@pytest.fixture(scope="module")
def coast(shared_redis, routers):
    urls = {name: router.url + LONG_PATH * (name == "prefixed") for name, router in routers.items()}
    named = ",".join(f"{name}={url}" for name, url in urls.items())
    with Forematch(redis_url=shared_redis.url, routers=named, router_timeout_seconds=30) as service:
        yield service


WAYS_TO_ASK = {
    "requests": lambda session, riders: [session.assign(rider) for rider in riders],
    "in order": lambda session, riders: session.assign_all(riders),
    "joint": lambda session, riders: session.jointly([{"location": rider} for rider in riders]),
    "quotes": lambda session, riders: [session.quote(rider)[0] for rider in riders],
}


@pytest.mark.parametrize("router", ["town", "strict"])
@pytest.mark.parametrize("way", WAYS_TO_ASK)
def test_each_island_and_the_mainland_are_served_by_their_own_cars(coast, way, router):
    fleet = cars(
        at(5, 15),
        at(12, 15),
        at(0, 4),
        west=at(2, ISLAND_ROW),
        east=at(18, FAR_ISLAND_ROW),
        near=at(-2, 10),
        mainland=at(2, 11),
    )
    riders = [at(5, ISLAND_ROW), at(12, FAR_ISLAND_ROW), at(-2, 4), at(2, 13)]
    answers = WAYS_TO_ASK[way](create(coast, fleet, router=router), riders)
    assert [sent(each) for each in answers] == [
        (name, "router") for name in ("west", "east", "near", "mainland")
    ]
    etas = [each["eta"] / BLOCK_SECONDS for each in answers]
    assert etas == pytest.approx([3, 6, 6, 2], abs=0.05)


@pytest.mark.parametrize("way", WAYS_TO_ASK)
def test_a_car_on_an_island_is_not_sent_to_the_shore_beside_it(coast, way):
    fleet = cars(at(2, ISLAND_ROW), at(-2, 4), north=at(2, 9), south=at(6, 1))
    answers = WAYS_TO_ASK[way](create(coast, fleet), [at(2, 15), at(0, 4)])
    assert {answer["server_id"] for answer in answers} <= {"north", "south"}


def test_no_car_reaches_an_island_from_the_mainland_or_from_another_island(coast):
    session = create(coast, cars(shore=at(5, 15), east=at(12, FAR_ISLAND_ROW)))
    rider = at(5, ISLAND_ROW)
    assert [sent(each) for each in session.quote(rider)] == [("shore", "speed"), ("east", "speed")]
    assert reason(session.request(rider, max_eta=10_000)) == "out_of_range"


def test_a_car_park_that_no_road_joins_counts_as_the_street_beside_it(coast):
    session = create(coast, cars(street=at(0, 0)))
    assert session.quote(at(3, CAR_PARK_ROW))[0]["eta"] == session.quote(at(3, 0))[0]["eta"]


@pytest.mark.parametrize("policy", ["greedy", "rs"])
def test_a_ferry_with_an_impossible_time_spoils_only_its_own_trips(coast, policy):
    rider = at(19, 6)
    lone = create(coast, cars(abroad=PAST_THE_FERRY), [rider], policy=policy)
    assert sent(lone.quote(rider)[0]) == sent(lone.assign(rider)) == ("abroad", "speed")
    mixed = create(coast, cars(abroad=PAST_THE_FERRY, east=ACROSS, west=SAME_BANK))
    expected = [("east", "router"), ("west", "router"), ("abroad", "speed")]
    assert [sent(each) for each in mixed.quote(rider)] == expected
    assert sent(mixed.assign(at(419, 5))) == ("abroad", "router")
    assert "failed" not in coast.log


@pytest.mark.parametrize("router", ["strict", "tiny", "prefixed"])
def test_large_tables_go_in_calls_that_fit(coast, routers, router):
    # The stray car makes a router with a default radius need `radiuses`. The crowd makes the search widen.
    crowd = [at(10, 14 + n / 300) for n in range(250)]
    stray = {"lat": -79.123456, "lon": -179.123456}
    session = create(coast, cars(*crowd, near=SAME_BANK, stray=stray), router=router)
    assert sent(session.quote(RIDER, server_id="stray")[0]) == ("stray", "speed")
    assert sent(session.quote(RIDER)[0]) == ("near", "router")
    answers = session.jointly([{"location": place} for place in scattered(30, 1, columns=(4, 10))])
    assert {answer["eta_source"] for answer in answers} == {"router"}
    assert "failed" not in coast.log
    if router == "prefixed":
        assert max(map(len, routers[router].calls)) < 8000
