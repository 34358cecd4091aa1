import asyncio

from forematch.dispatch.sessions.hindsight import judge


def test_jobs_that_start_together_each_get_a_process(store, start_worker):
    solvers = start_worker().service.solvers

    async def both():
        jobs = (solvers.run("quick", judge, "nowhere") for _ in range(2))
        return await asyncio.gather(*jobs, return_exceptions=True)

    assert [problem.code for problem in store.run(both())] == ["session_not_found"] * 2
