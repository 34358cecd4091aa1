import asyncio

import pytest

from forematch.dispatch.tasks import SharedTasks, Tasks


class Work:
    """Each run returns its own number, once the test lets it."""

    def __init__(self):
        self.runs, self.may_end = 0, asyncio.Event()

    async def __call__(self):
        self.runs += 1
        number = self.runs
        await self.may_end.wait()
        return number


@pytest.mark.parametrize(("join", "results"), [("join", [1, 1, 1]), ("join_next", [1, 2, 2])])
def test_latecomers_share_the_task_under_way_or_the_one_after_it(join, results):
    async def run():
        shared, work = SharedTasks(Tasks()), Work()
        first = asyncio.ensure_future(getattr(shared, join)("key", work))
        while not work.runs:
            await asyncio.sleep(0)
        late = [asyncio.ensure_future(getattr(shared, join)("key", work)) for _ in range(3)]
        await asyncio.sleep(0.01)
        late.pop().cancel()
        assert work.runs == 1
        work.may_end.set()
        return await asyncio.gather(first, *late), await shared.join("key", work)

    assert asyncio.run(run()) == (results, results[-1] + 1)


def test_a_failure_reaches_each_caller_and_is_not_remembered():
    async def fail():
        raise KeyError("lost")

    async def run():
        shared, work = SharedTasks(Tasks()), Work()
        work.may_end.set()
        failures = await asyncio.gather(*(shared.join("key", fail) for _ in range(2)), return_exceptions=True)
        return [type(failure) for failure in failures], await shared.join("key", work)

    assert asyncio.run(run()) == ([KeyError, KeyError], 1)
