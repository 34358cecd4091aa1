"""The streets of a built map as lines, small enough for a browser to draw."""

import json
import logging
import tarfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from forematch.matching.spaces import Ints

logger = logging.getLogger(__name__)

MOST_POINTS = 150_000
_FILE = "streets.json"

# Places are kept in whole units of a hundred-thousandth of a degree, which is about a metre.
_UNITS_A_DEGREE = 1e5
_OSRM_UNITS_A_UNIT = 10  # OSRM counts millionths of a degree.
_LEAST_SPACING_UNITS = 15.0
_POINTS_FOR_EACH_BEND = 3  # Bends get at most a third of MOST_POINTS, which leaves the rest for lines' ends.


def _read_array(base: Path, ending: str, name: str) -> NDArray[np.int32]:
    """Each of OSRM's files is a tar archive of arrays."""
    with tarfile.open(f"{base}.{ending}") as archive:
        member = archive.extractfile(f"/common/{name}")
        return np.frombuffer(member.read() if member else b"", "<i4")


def _lines(places: Ints, starts: Ints) -> list[list[int]]:
    """Each run of `places` that begins at one of `starts`. A large map keeps its longest, and fewer bends."""
    ends = np.append(starts[1:], len(places)) - 1
    steps = np.diff(places, axis=0)
    travelled = np.append(0, np.hypot(*steps.T).cumsum())
    lengths = travelled[ends] - travelled[starts]

    # A line keeps its two ends, and the first bend in each stretch of `spacing`.
    spacing = max(_LEAST_SPACING_UNITS, _POINTS_FOR_EACH_BEND * lengths.sum() / MOST_POINTS)
    is_kept = np.diff(travelled // spacing, prepend=-1) > 0
    is_kept[starts] = True
    is_kept[ends] = True

    longest_first = np.argsort(-lengths, kind="stable")
    point_counts = np.add.reduceat(is_kept, starts, dtype=np.int64)
    lines = []
    for line in longest_first[point_counts[longest_first].cumsum() <= MOST_POINTS]:
        run = slice(starts[line], ends[line] + 1)
        points = places[run][is_kept[run]]
        lines.append(np.diff(points, axis=0, prepend=0).ravel().tolist())
    return lines


def trace_streets(base: Path) -> None:
    """Write them beside OSRM's files. Those have no documented layout, and routing does not need this."""
    try:
        lon_lats = _read_array(base, "nbg_nodes", "nbn_data/coordinates").reshape(-1, 2)
        nodes = _read_array(base, "geometry", "segment_data/nodes")
        places = (lon_lats[nodes, ::-1] // _OSRM_UNITS_A_UNIT).astype(np.int64)
        line_edges = np.unique(_read_array(base, "geometry", "segment_data/index"))
        starts = line_edges[:-1].astype(np.int64)
        bounds = np.array([places.min(axis=0), places.max(axis=0)]) / _UNITS_A_DEGREE
        streets = {"bounds": bounds.tolist(), "lines": _lines(places, starts)}
    except (OSError, tarfile.TarError, LookupError, ValueError) as error:
        logger.warning("The dashboard cannot draw the streets of this release of OSRM: %s", error)
        return
    base.with_name(_FILE).write_text(json.dumps(streets, separators=(",", ":")))


def read_streets(folder: Path | None) -> bytes | None:
    """The streets of the map that was built in `folder`, as JSON.

    `bounds` is [[south, west], [north, east]]. Each of `lines` is lat, lon, then the steps to each next
    point, all in hundred-thousandths of a degree. The longest come first.
    """
    if folder is None or not (folder / _FILE).is_file():
        return None
    return (folder / _FILE).read_bytes()
