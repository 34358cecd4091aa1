import pytest

from tests.support.direct import Store
from tests.support.workers import Worker


@pytest.fixture
def store(shared_redis):
    opened = Store(shared_redis)
    yield opened
    opened.close()


@pytest.fixture
def start_worker(store):
    workers = []

    def start(**settings):
        workers.append(Worker(store, **settings))
        return workers[-1]

    yield start
    for worker in workers:
        store.run(worker.service.close())
