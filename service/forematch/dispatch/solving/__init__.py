"""Long computations, which run in solver processes so that the event loop never waits for one.

A *job* is an async function that a solver process runs, with a `Context` as its first argument.

    solvers.py     A worker's solver processes, and the limits on their jobs.
    process.py     The program of one solver process.
    plans.py       Sees to it that a due plan is made, by `plan_job.py`.
    moves.py       Serves moves and forecasts, which `moves_job.py` works out.
"""
