"""Takes requests to their outcomes: a strategy proposes servers from a view, and the script commits them.

answers.py     Turns the API's requests into typed ones, and their outcomes into the API's answers.
assigner.py    The way in. It sends plain requests to the write queue, and the rest through the loop.
loop.py        The one loop that proposes, commits and tries again, and what a strategy must do for it.
batch.py       Some requests with their results so far.
in_order.py    The strategy that decides each request as if it came alone.
joint.py       The strategy that decides a batch together. It solves in `joint_by_distance.py` and
               `joint_by_time.py`, and `joint_room.py` bounds its memory.
groups.py      Gathers the requests that go by road, so that they share their calls to the router.
late_etas.py   Gives road ETAs to the assignments whose servers the script chose itself.
quotes.py      Shows which servers a request could have, and commits nothing.
"""
