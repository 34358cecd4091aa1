"""The transport problem blurred by entropy, solved by Sinkhorn's scaling in single precision."""

import numpy as np
from numpy.typing import NDArray

from forematch.matching.spaces import Floats

Singles = NDArray[np.float32]

# Scaling converges sooner with more blur, so the blur shrinks in stages. The first must be wide enough for
# the duals to climb to the cost of an unserved request, or far servers are never called.
_BLUR_FACTORS = (60.0, 16.0, 4.0, 1.0)
_ROUNDS_A_STAGE = 16
_EXPONENT_RANGE = (-40, 30)  # Sums and products of these exponentials still fit in float32.
_LEAST_MASS = 1e-9


def blurred_flow(
    costs: Singles, servers: Floats, requests: Floats, *, unserved_costs: Singles | float, blur: float
) -> Singles:
    """The flow from masses of servers (rows) to masses of requests (columns).

    A server may stay unused for nothing, and a request may go unserved at a cost. A pair that costs `blur`
    more than another gets e times less, and one that costs infinity next to nothing. Each stage starts from
    the duals of the one before, which keeps its own scales near enough to 1 for float32.
    """
    supply = np.maximum(servers, _LEAST_MASS).astype(np.float32)
    demand = np.maximum(requests, _LEAST_MASS).astype(np.float32)
    server_duals: NDArray[np.floating] = np.zeros(len(supply), np.float32)
    request_duals = np.minimum(costs.min(axis=0), unserved_costs)
    for factor in _BLUR_FACTORS:
        stage_blur = blur * factor
        gains = request_duals - costs
        gains -= server_duals[:, None]
        kernel = _weights(gains, stage_blur)
        unused = _weights(-server_duals, stage_blur)
        unserved = _weights(request_duals - unserved_costs, stage_blur)
        row_scales: NDArray[np.floating] = supply
        for _ in range(_ROUNDS_A_STAGE):
            column_scales = demand / (row_scales @ kernel + unserved)
            row_scales = supply / (kernel @ column_scales + unused)
        server_duals = server_duals - stage_blur * np.log(row_scales / supply)
        request_duals = request_duals + stage_blur * np.log(column_scales / demand)
    flow = row_scales[:, None] * kernel * column_scales
    return flow.astype(np.float32, copy=False)


def _weights(gains: NDArray[np.floating], blur: float) -> Singles:
    """It works in place, since fresh arrays of this size take longer than the sums."""
    gains /= blur
    weights: Singles = np.exp(gains.clip(*_EXPONENT_RANGE, out=gains), out=gains)
    return weights
