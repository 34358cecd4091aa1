import pytest
from hypothesis import HealthCheck, settings

from forematch.roads.local import local_router
from tests.support import town
from tests.support.needs import require
from tests.support.processes import Forematch, RedisServer, engine_binary, let_children_hear_ctrl_c
from tests.support.roads import has_osrm

settings.register_profile(
    "forematch", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("forematch")

SLOW_FOLDERS = ("faults", "web", "packaging", "load", "api")


def pytest_configure():
    let_children_hear_ctrl_c()


def pytest_collection_modifyitems(items):
    """Slow files go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.parent.name not in SLOW_FOLDERS)


@pytest.fixture(scope="session", params=["valkey", "redis"])
def engine(request):
    require(engine_binary(request.param), "redis-server")
    return request.param


@pytest.fixture(scope="session")
def shared_redis():
    with RedisServer() as server:
        yield server


@pytest.fixture(scope="session")
def service(shared_redis):
    """A service with default settings that many tests share. Each makes sessions of its own."""
    with Forematch(redis_url=shared_redis.url) as running:
        yield running


@pytest.fixture(scope="session")
def town_folder(tmp_path_factory, worker_id):
    """A data folder with the generated town in it as town.osm. All the workers of a run share its build."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "town"
    require(has_osrm(), "OSRM (make roads)")
    folder.mkdir(exist_ok=True)
    (draft := base / "town.osm").write_text(town.as_osm())
    draft.replace(folder / "town.osm")
    return folder


@pytest.fixture(scope="session")
def osrm(town_folder):
    """A real router for the town, with its `url` and `table`."""
    with local_router(town_folder / "town.osm", town_folder) as router:
        yield router


@pytest.fixture(scope="session")
def routed_service(shared_redis, town_folder):
    """A service with the town's router as `local`. A loaded machine must not make it give up on that."""
    roads = {"roads": town_folder / "town.osm", "data_dir": town_folder, "router_timeout_seconds": 30}
    with Forematch(redis_url=shared_redis.url, **roads) as running:
        yield running


@pytest.fixture
def http(service):
    return service.http
