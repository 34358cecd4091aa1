"""Where a simulated fleet's servers are, and where the idle ones are driving."""

from collections.abc import Iterable, Mapping

import numpy as np

from forematch.files import Location
from forematch.matching.spaces import Floats, Ints
from forematch.simulation.travel import Travel


class Vehicles:
    """Tracks where a simulated fleet's servers are, and drives the idle ones along their moves.

    Row `i` of each array is the server `ids[i]`. A busy one counts as being where its last job ends.
    """

    def __init__(self, servers: Mapping[str, Location], travel: Travel, follow: float, seed: int) -> None:
        self.travel = travel
        self.ids = list(servers)
        self.rows = {name: row for row, name in enumerate(servers)}
        self.at = travel.points(list(servers.values()))
        self.busy = np.zeros(len(servers), dtype=bool)
        self._goals = self.at.copy()
        self._seconds_left = np.zeros(len(servers))
        self._follows = np.random.default_rng(seed).random(len(servers)) < follow
        self._unreported = np.zeros(len(servers), dtype=bool)

    def idle(self) -> Ints:
        return np.flatnonzero(~self.busy)

    def parked(self) -> Ints:
        return np.flatnonzero(~self.busy & (self._seconds_left == 0))

    def hire(self, row: int, dropoff: Floats) -> None:
        self.at[row] = dropoff
        self.busy[row], self._unreported[row], self._seconds_left[row] = True, False, 0.0

    def steer(self, rows: Ints, goals: Floats) -> None:
        """Those that are idle and follow advice set off."""
        willing = self._follows[rows] & ~self.busy[rows]
        rows, goals = rows[willing], goals[willing]
        self._goals[rows] = goals
        self._seconds_left[rows] = self.travel.paired(self.at[rows], goals)

    def halt(self, server_ids: Iterable[str] | None = None) -> None:
        """These stop where they are; by default, all do."""
        if server_ids is None:
            self._seconds_left[:] = 0.0
        else:
            self._seconds_left[[self.rows[name] for name in server_ids if name in self.rows]] = 0.0

    def drive(self, seconds: float) -> float:
        """Let time pass. Returns the distance that they covered together."""
        rows = np.flatnonzero(self._seconds_left)
        if not len(rows):
            return 0.0
        before, left = self.at[rows], self._seconds_left[rows]
        self.at[rows] = before + (self._goals[rows] - before) * np.minimum(seconds / left, 1.0)[:, None]
        self._seconds_left[rows] = np.maximum(left - seconds, 0.0)
        self._unreported[rows] = True
        return float(self.travel.space.paired(before, self.at[rows]).sum())

    def moved(self) -> dict[str, Location]:
        """The idle servers that have moved since this was last asked."""
        rows = np.flatnonzero(self._unreported)
        self._unreported[rows] = False
        return dict(zip((self.ids[row] for row in rows), self.travel.locations(self.at[rows]), strict=True))
