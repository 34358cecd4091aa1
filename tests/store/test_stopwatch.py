from contextlib import contextmanager

import numpy as np
import pytest

from forematch.store import pace, scripts
from tests.support.data import fleet, town


@contextmanager
def time_allowed(seconds):
    """Scripts get another limit, so that these tests do not depend on the machine's speed."""
    read = scripts._read

    def altered(folder, name):
        return read(folder, name).replace("LONGEST_SECONDS = ", f"LONGEST_SECONDS = {seconds} or ")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scripts, "_read", altered)
        scripts.script.cache_clear()
        try:
            yield
        finally:
            scripts.script.cache_clear()


def test_the_clock_runs_during_a_script(store):
    version = store.client.info()
    if "valkey_version" not in version and version["redis_version"].startswith("7.2."):
        pytest.skip("Redis 7.2 stops all its clocks during a script")
    code = scripts.bundle(
        "#!lua\nlocal is_late = require('stopwatch')\n"
        "for look = 1, 1e6 do if is_late() then return look end end return 0"
    )
    assert store.client.eval(code.source, 0) > 0


def test_calls_that_run_out_of_time_stop_early_and_change_no_result(store, monkeypatch):
    monkeypatch.setattr(pace, "LEAST_SHARE", 1.0)
    rng = np.random.default_rng(0)
    servers, samples, places = fleet(town(rng, 900)), town(rng, 300), town(rng, 100)
    results, calls = [], []
    for seconds in (0, 1000):
        session = store.create(servers, samples, id="timed", seed=1)
        with time_allowed(seconds):
            before = store.calls("hmget")  # Each script starts with one.
            session.set_prices(lambda slot: slot % 97 * 10.0)
            staged = store.calls("hmget")
            answers = session.assign_all(places)
            calls.append((staged - before, store.calls("hmget") - staged))
        session.check_index()
        results.append((answers, session.servers()))
        store.client.flushall()
    assert results[0] == results[1]
    (hurried_plan, hurried_requests), (plan, requests) = calls
    assert hurried_plan >= plan + 4 and hurried_requests >= 5 * requests
