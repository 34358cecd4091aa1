import asyncio
import inspect

import pytest

from forematch.client import AsyncClient, Client
from tests.support.gateway import Gateway


class Awaited:
    """An AsyncClient behind a blocking face, so that each test covers both clients."""

    def __init__(self, client, runner):
        self._client, self._runner = client, runner

    def _iterate(self, items):
        async def take():
            return await anext(items, None)

        while (item := self._runner.run(take())) is not None:
            yield item

    def __getattr__(self, name):
        def method(*args, **keywords):
            result = getattr(self._client, name)(*args, **keywords)
            return self._iterate(result) if inspect.isasyncgen(result) else self._runner.run(result)

        return method


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    closers = []
    with asyncio.Runner() as runner:

        def make(url, **options):
            if request.param == "blocking":
                client = Client(url, **options)
                closers.append(client.close)
            else:
                client = Awaited(AsyncClient(url, **options), runner)
                closers.append(client.aclose)
            return client

        yield make
        for close in closers:
            close()


@pytest.fixture
def client(connect, service):
    return connect(service.url)


@pytest.fixture
def gateway(service):
    with Gateway(service.url) as running:
        yield running
