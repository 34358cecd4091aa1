"""The demo: a generated day, played to two sessions of the service at a speed for watching.

It is a client of `dispatch`, as the API's routes are. `day.py` makes the day, `player.py` books its rides in
one session, and `demos.py` starts a worker's demo and keeps its time.
"""
