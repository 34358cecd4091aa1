"""An invented town as an OpenStreetMap file: python tests/support/town.py > town.osm

Its streets are a grid of 100 m blocks, 20 crossings from west to east and 16 from south to north. A river
runs between columns 9 and 10, and the only bridge is on row 0, in the south. Rows 4, 8 and 12 are one-way to
the east, and rows 6, 10 and 14 to the west. North of the town, on row 18, is an island that no road reaches.
"""

import math
from itertools import pairwise

SOUTH, WEST = 38.893, -98.411
COLUMNS, ROWS, BLOCK_METRES = 20, 16, 100
WEST_BANK, EAST_BANK = 9, 10
EASTWARD, WESTWARD = (4, 8, 12), (6, 10, 14)
ISLAND_ROW, ISLAND_COLUMNS = 18, range(2, 6)


def at(column, row):
    """The location of a crossing. Fractions lie between crossings."""
    step = math.degrees(BLOCK_METRES / 6_371_008.8)
    lon = WEST + column * step / math.cos(math.radians(SOUTH))
    return {"lat": round(SOUTH + row * step, 6), "lon": round(lon, 6)}


def _ways():
    street = {"highway": "residential"}
    for column in range(COLUMNS):
        yield [(column, row) for row in range(ROWS)], street
    for row in range(ROWS):
        direction = {"oneway": "yes" if row in EASTWARD else "-1" if row in WESTWARD else "no"}
        for bank in (range(EAST_BANK), range(EAST_BANK, COLUMNS)):
            yield [(column, row) for column in bank], street | direction
    yield [(WEST_BANK, 0), (EAST_BANK, 0)], street | {"bridge": "yes"}
    for ends in pairwise(ISLAND_COLUMNS):
        yield [(column, ISLAND_ROW) for column in ends], street
    yield [(WEST_BANK + 0.5, -1), (WEST_BANK + 0.5, ROWS)], {"waterway": "river"}


def as_osm(*more_ways):
    """Each further way is its (column, row) pairs and its tags."""
    ways = [*_ways(), *more_ways]
    ids = {place: n for n, place in enumerate(sorted({place for way, _ in ways for place in way}), 1)}
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    lines += ['<node id="{}" lat="{lat}" lon="{lon}"/>'.format(n, **at(*place)) for place, n in ids.items()]
    for n, (way, tags) in enumerate(ways, 1):
        parts = [f'<nd ref="{ids[place]}"/>' for place in way]
        parts += [f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()]
        lines.append(f'<way id="{n}">{"".join(parts)}</way>')
    return "\n".join([*lines, "</osm>"])


if __name__ == "__main__":
    print(as_osm())
