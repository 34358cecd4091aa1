"""A worker's use cases. Workers propose servers for requests, and the script in Redis commits them.

`service.py` wires the rest together. Each folder imports only from those below it:

    sessions/   Creates, shows, lists and judges sessions.
    assign/     Takes requests to their outcomes, in order or jointly, and gives quotes.
    fleet/      Changes servers, their positions and the clock.
    writes/     Queues a session's operations, and makes the calls to the script.
    solving/    Makes plans and moves in solver processes.
    ranking/    Says which servers a request may have, and puts them in order.
    views/      Keeps a worker's copy of each session's fleet.
    travel/     Turns two places into seconds, by speed or by road.

`events.py` follows a session's events. `checks.py`, `observer.py` and `tasks.py` serve all of the above.
docs/architecture.md follows a request through these files.
"""
