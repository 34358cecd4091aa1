"""A worker's copies of sessions' fleets, in which it ranks servers without asking Redis.

cache.py          The views that a worker holds: it loads them, brings them up to date and drops them.
view.py           One view, and how it follows its session's log.
fleet.py          A view's arrays, with `tag_sets.py`, `job_ends.py` and `priced_search.py`.
availability.py   The one definition of an available server.
"""
