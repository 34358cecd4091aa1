"""Turns two places into seconds. Nothing else in a worker does.

interface.py   What every kind of travel can do, and the one definition of an ETA.
by_speed.py    Straight lines at the session's speed.
by_road.py     A router's times.
patience.py    How long one decision may wait for a router.
routers.py     A worker's routers. It gives each decision the travel of its session.
"""
