"""A fleet whose servers finish their jobs and come back. No I/O: callers carry each step to a session.

`live.py` is the simulated world. `baselines.py` dispatches it by the usual methods, and `_relay.py` leaves
that to a session's rides.
"""
