import pytest

from tests.support.browser import DESKTOP, Dashboard, chromium


@pytest.fixture(scope="module")
def browser():
    # Playwright keeps an event loop running in this thread, which other modules' asyncio.run would meet.
    with chromium() as running:
        yield running


@pytest.fixture
def device():
    return DESKTOP


@pytest.fixture
def dashboard(browser, device):
    tab = Dashboard(browser, **device)
    yield tab
    tab.page.context.close()
    assert not tab.faults


@pytest.fixture
def page(dashboard):
    return dashboard.page
