"""Calls stranded servers back, from any distance.

The outlook's first problem ends at its horizon, and has no use for a server that cannot arrive by then. Left
at that, each trip to a far airport would take a server out of the fleet for good.

So each place is given *room* for more than its fair share of the idle servers, by its share of the next
hours' requests, and each server takes the nearest room. One that finds none nearby is *stranded*.
"""

import numpy as np

from forematch.matching._sinkhorn import Singles, blurred_flow
from forematch.matching._thrift import by_thrift
from forematch.matching.spaces import Floats

# A place has room for this many times its fair share, by thrift. Servers then need only the nearest part of
# all the room, so a few stray requests call nobody away.
_FAIR_SHARES = (2.0, 20.0)
# A server begins to be called when its room is this far away, by thrift. A fleet with servers to spare calls
# back only those that the first problem could hardly reach if it came to need them.
_STRANDED_SECONDS = (600.0, 4800.0)
_FULLY_STRANDED_SECONDS = 600.0  # This much further away, it is called in full.

# A drive costs its logarithm. One long drive is then cheaper than a chain of short ones, so the servers that
# are well placed keep their room. Drives much shorter than this all cost about the same.
_SHORT_DRIVE_SECONDS = 300.0
_BLUR = 0.1
_NO_ROOM_COST = 20.0  # More than that of any drive with a route.


def recalls(
    drives: Singles, *, servers: Floats, used: Singles, busy: int, requests: Floats, thrift: float
) -> Singles:
    """How many servers of each idle group (rows) should go back to each group of the next hours' requests.

    `used` is how many of each group's `servers` already have requests to go to, and `busy` how many other
    servers there are.
    """
    rooms = requests * (by_thrift(thrift, _FAIR_SHARES) * servers.sum() / requests.sum())
    costs = np.log1p(drives.T / _SHORT_DRIVE_SECONDS)
    rooms_taken = blurred_flow(costs, rooms, servers, unserved_costs=_NO_ROOM_COST, blur=_BLUR).T

    seconds_too_far = drives - by_thrift(thrift, _STRANDED_SECONDS)
    stranded_shares = (seconds_too_far / _FULLY_STRANDED_SECONDS).clip(0, 1)
    unused_shares = (1 - used / servers).clip(0)
    stranded = rooms_taken * stranded_shares * unused_shares[:, None]

    # Once the servers in place outnumber the requests of all those hours, one more would get none.
    stranded_count = stranded.sum()
    wanted_count = requests.sum() - (busy + servers.sum() - stranded_count)
    if wanted_count < stranded_count:
        stranded *= max(wanted_count, 0) / max(stranded_count, 1)
    flow: Singles = stranded.astype(np.float32)
    return flow
