"""A worker's use cases. Workers propose servers for requests, and the script in Redis commits them.

`service.py` wires the rest together. Each folder imports only from those below it:

    rides/      Sees rides through: their calls, rounds, timers and orders.
    sessions/   Creates, changes, shows, lists and judges sessions.
    assign/     Takes requests to their outcomes, in order or jointly, and gives quotes.
    fleet/      Changes servers and their positions.
    writes/     Queues a session's operations, and makes the calls to the script.
    solving/    Makes plans and moves in solver processes.
    ranking/    Says which servers a request may have, and puts them in order.
    views/      Keeps a worker's copy of each session's fleet.
    travel/     Turns two places into seconds, by speed or by road.

`events.py` follows a session's events. `alarms.py`, `checks.py`, `observer.py` and `tasks.py` serve the rest.
docs/architecture.md follows a request through these files.
"""
