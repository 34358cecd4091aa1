import pytest
from hypothesis import HealthCheck, settings

from tests.support.needs import require
from tests.support.processes import Forematch, RedisServer, engine_binary

settings.register_profile(
    "forematch", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("forematch")

SLOW_FOLDERS = ("faults", "web", "packaging", "load", "api")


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


@pytest.fixture
def http(service):
    return service.http
