"""All that knows Redis: connections, keys, record layouts and the Lua scripts. docs/storage.md maps the Lua.

Reaching Redis
    urls, topology, pool    Read the URL, find the primary that holds a key, and keep connections to it.
    database                Runs a script within a deadline, and turns failures into problems.
    scripts, lua_constants  Put each script together, with the constants that it shares with Python.
    health, rights          Whether this Redis can serve, and whether its user may run the scripts.
    embedded                Runs the Valkey server that comes with the service.

Layouts of what is stored
    keys                    The names of a session's keys.
    state                   Its config and ledger, and the number of the format.
    records                 Locations, servers and assignments.
    events, event_ids       Its events, and their ids.
    log                     The log of changes to its fleet, and a view's cursor in that.
    refusals, demand, tree  Refused requests, the evidence for forecasts, and the walk's tree.

Writing
    requests, proposals     A request, and the operations that ask for its server.
    operations, etas        The operations that change the fleet, and that bring a late ETA.
    options                 The operation that changes a session's options.
    applier                 Sends operations to the script that decides.
    codes, outcomes         The codes by which the two talk, and the typed outcomes that come back.
    loader, plans           Write a new session, and a new plan.
    directory               Lists the sessions, and sweeps away those that expire.

Reading
    reader, step_size       Read a session, in pages that keep no request waiting long.
    fleet_copy, following   Copy a fleet while it changes, and follow its log.

Rides have the folder `rides`, with its own map.
"""
