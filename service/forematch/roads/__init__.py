"""All that knows OSRM: asking a router for road times, and building and running one.

Asking, from the top down:

    router       gives a table of any size, in as many calls as that takes
    islands      keeps points on small road networks, where OSRM would move them to the main one
    health       decides whether a router has failed, and tries it until it recovers
    calls        makes one call, and learns the router's limits from its refusals
    tables       writes a call, and reads and checks its answer
    connections  speaks HTTP
    failures     names the ways in which a call fails

Running the router `local`:

    local        starts it, and restarts it if it dies
    maps         builds its map from an OpenStreetMap file
    streets      traces that map's streets for the dashboard
    programs     finds and runs OSRM's programs
"""
