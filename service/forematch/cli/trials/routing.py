"""Trials by road: a router for their duration, and pickups in its seconds."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import typer
from scipy.optimize import linear_sum_assignment

from forematch.cli.common.exits import CommandError
from forematch.cli.common.terminal import tell
from forematch.cli.serve import load_settings
from forematch.cli.trials.venue import service_at, temporary_service
from forematch.client import Assignment, Client, Location
from forematch.roads.local import local_router
from forematch.simulation.live import SPEED
from forematch.simulation.travel import Roads, Travel, as_rows

LARGEST_TABLE = 20_000_000


@contextmanager
def trial_service(
    url: str | None, road_map: Path | None, example: Location
) -> Iterator[tuple[Client, Roads | None]]:
    """With a map, a temporary service whose router `local` has it, and that router's times."""
    if road_map is None:
        with service_at(url) as client:
            yield client, None
        return
    if url is not None:
        raise typer.BadParameter("Pass --roads or --url, not both: a map needs a service of its own.")
    if not isinstance(example, dict):
        raise CommandError("--roads needs files with latitude and longitude.")
    with (
        local_router(road_map, load_settings().data_dir, tell) as router,
        temporary_service(router.url) as client,
    ):
        yield client, lambda *ends: router.table(*map(as_rows, ends))


class RoadTimes:
    """Times pickups by road, so that policies can be compared in seconds.

    Off the map or with no route, a pickup takes what the straight line would at the usual speed.
    """

    def __init__(self, roads: Roads, example: Location) -> None:
        self._roads = roads
        self._travel = Travel(example, SPEED, roads)

    def pickups(self, assignments: Sequence[Assignment]) -> list[float]:
        servers = self._travel.points([each["server_location"] for each in assignments])
        requests = self._travel.points([each["location"] for each in assignments])
        return list(self._travel.paired(servers, requests).tolist())

    def optimum(
        self, servers: Sequence[Location], requests: Sequence[Location]
    ) -> tuple[float | None, list[str]]:
        """The least total in hindsight, and notes."""
        if len(servers) * len(requests) > LARGEST_TABLE:
            return None, [
                f"There is no optimum by road above {LARGEST_TABLE:,} pairs of a server and a request."
            ]
        travel, seconds = self._travel, self._roads(servers, requests)
        unknown = ~np.isfinite(seconds)
        straight = travel.space.distances(travel.points(servers), travel.points(requests)) / SPEED
        seconds[unknown] = straight[unknown]
        note = (
            f"{unknown.all(axis=1).sum():,} of the servers and {unknown.all(axis=0).sum():,} of the "
            f"requests are off the map. Their pickups count as straight lines at {SPEED:g} m/s."
        )
        return float(seconds[linear_sum_assignment(seconds)].sum()), [note] if unknown.any() else []
