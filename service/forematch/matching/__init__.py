"""The mathematics, in NumPy, with no I/O. docs/algorithms.md and docs/moves.md explain it.

What the rest builds on:

    spaces       locations, points and distances, on the Earth or in Euclidean space
    clusters     many points as a few weighted clusters
    grid         the same on a fixed grid, so that the cells hold still as the points change
    transport    the transport problem, solved exactly

Finding servers for requests:

    search       ranks the free servers by distance + price
    blocks       the index that narrows a search
    tiling       cuts a fleet into that index's blocks
    mirror       a search that says only what rounding cannot change
    serving      matches a joint batch, in which some pairs are ruled out

Prices:

    planner      makes a plan, from the duals of several scenarios
    forecast     draws those scenarios, with no clock
    turnover     adapts a plan to a fleet whose servers come back
    prices       gives a plan's price at any place

The forecast by time of day, and moves:

    history      folds past days into a typical one
    _weekdays    judges which of those days are like today
    demand       forecasts requests: where by `_demand_places`, and how many by `_demand_rates`
    _steps       the last hours, on which those two test their guesses
    tags         gives tags as bits, to say which servers can serve which requests
    outlook      sets the fleet against that forecast, and solves it by `_sinkhorn`
    _groups      the two sides of that problem: servers from `_supply`, and requests from `_requests`
    _recall      calls back the servers that it leaves stranded
    _thrift      raises the price of driving when there are servers to spare
    moves        turns the answer into places to drive to, by `_weiszfeld`
    dealing      gives the servers of one depot different neighbourhoods

The paper's system:

    frame        scales a space into the unit cube
    tree         builds the tree on that cube
    guarantee    says how a session stands to the paper's theorem
    reduction    chooses the stand-ins, and matches them to servers with one of the solvers below

Solvers for large min-cost matchings:

    exact        a proven optimum, by column generation
    edge_search  finds the edges that `exact` should add
    fast         a near-optimum in near-linear time
    line         an optimum in one dimension
    sites        merges points for the solvers, and spreads a coarse flow back
"""
