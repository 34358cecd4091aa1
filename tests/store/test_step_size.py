import asyncio

import numpy as np
import pytest

from forematch.store import step_size
from tests.support.data import cube, fleet


def test_steps_start_small_and_follow_the_last_wait(monkeypatch):
    now, sizer = [0.0], step_size.StepSize()
    monkeypatch.setattr(step_size, "perf_counter", lambda: now[0])

    async def answer_after(seconds):
        now[0] += seconds
        return "reply"

    sizes = [sizer.part_of(1000)]
    for share in (8, 0.5, 0):
        assert asyncio.run(sizer.step(answer_after(share * step_size.SLOW_SECONDS))) == "reply"
        sizes.append(sizer.part_of(1000))
    assert sizes == pytest.approx([250, 1000, 500, 250], abs=1)
    assert sizer.part_of(1) == 1


def test_small_and_whole_steps_read_the_same(store, monkeypatch):
    rng = np.random.default_rng(0)
    servers, samples, places = fleet(cube(rng, 700, 2)), cube(rng, 100, 2), cube(rng, 600, 2)
    results, calls = [], []

    async def history(reader):
        return [assignment async for assignment in reader.assignments_between(0, len(places))]

    for slow_seconds in (1e9, 1e-9):
        monkeypatch.setattr(step_size, "SLOW_SECONDS", slow_seconds)
        session = store.create(servers, samples, id="sizer", seed=1)
        store.run(session.reader.description())  # A first step, whose wait sets the size of the next.
        answers, before = session.assign_all(places), store.calls("xrange")
        assert store.run(history(session.reader)) == answers
        calls.append(store.calls("xrange") - before)
        results.append(answers)
        store.client.flushall()
    assert results[0] == results[1]
    assert calls == [3, 1]


@pytest.mark.parametrize(("dimension", "calls"), [(2, 2), (32, 11)])
def test_samples_are_read_many_fields_at_a_time_unless_they_are_wide(store, monkeypatch, dimension, calls):
    monkeypatch.setattr("forematch.store.loader.SAMPLES_A_FIELD", 10)
    monkeypatch.setattr("forematch.store.reader.SAMPLES_A_FIELD", 10)
    monkeypatch.setattr("forematch.store.reader.SAMPLE_BYTES_A_PAGE", 8000)
    rng = np.random.default_rng(0)
    samples = cube(rng, 105, dimension)
    session = store.create(fleet(cube(rng, 5, dimension)), samples)
    monkeypatch.setattr(step_size, "SLOW_SECONDS", 1e9)

    before = store.calls("evalsha")
    assert store.run(session.reader.samples(0, 105)).tolist() == samples
    assert store.calls("evalsha") - before == calls
    for first, last in ((0, 0), (9, 11), (37, 90), (95, 400), (105, 106), (300, 400)):
        assert store.run(session.reader.samples(first, last)).tolist() == samples[first:last]
