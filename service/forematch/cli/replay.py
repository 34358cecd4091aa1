"""`forematch replay`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forematch.cli.common.exits import CommandError
from forematch.cli.common.flags import LARGEST_SEED, TRIP_FLAGS, AsJson, PolicyName, TrialUrl, reads_files
from forematch.cli.common.terminal import counted, length, percent, progress_bar, show_json, show_table, tell

if TYPE_CHECKING:
    from forematch.files import ReadOptions

LARGEST_FLEET = 10_000_000


@reads_files(TRIP_FLAGS)
def replay(
    path: Annotated[Path, typer.Argument(metavar="TRIPS", help="Trips, with times, pickups and drop-offs.")],
    *,
    fleet: Annotated[int, typer.Option(min=1, max=LARGEST_FLEET, metavar="N", help="How many servers.")],
    policy: Annotated[PolicyName, typer.Option(help="What to run beside greedy.")] = "guided",
    history: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="The first trips, which give the samples and the servers' places.",
            show_default="2000; fewer in a short file",
        ),
    ] = None,
    trips: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="How many to replay after those.", show_default="5000"),
    ] = None,
    speed: Annotated[
        float | None, typer.Option(help="To the pickup, in metres or your units a second.", show_default="6")
    ] = None,
    seed: Annotated[
        int,
        typer.Option(min=0, max=LARGEST_SEED, metavar="N", help="For the servers' places and the policy."),
    ] = 0,
    as_json: AsJson = False,
    url: TrialUrl = None,
    reading: "ReadOptions",
) -> None:
    """Simulate a live fleet on your trips, beside greedy.

    A server is busy for its pickup and the trip, then free at the drop-off. A request that finds nobody
    free is unserved. No service is needed: the command runs a temporary one.

    \b
    Example:
      forematch replay trips.csv --fleet 3300
    """
    from forematch.cli.common.inputs import tell_contents, unit_of
    from forematch.cli.trials.replaying import replay_policies
    from forematch.cli.trials.venue import service_at
    from forematch.files import read_trips
    from forematch.simulation.live import SPEED
    from forematch.simulation.scenario import TRIPS, make_scenario

    speed = SPEED if speed is None else speed
    if not 0 < speed < math.inf:
        raise typer.BadParameter("It must be a number above 0.", param_hint="--speed")
    file = read_trips(path, reading)
    tell_contents(path, len(file.trips), "trip", file.notes)
    try:
        scenario = make_scenario(file.trips, fleet, history=history, count=trips or TRIPS, seed=seed)
    except ValueError as error:
        raise CommandError(f"{path}: {error}") from None
    past, played = len(scenario.samples), len(scenario.trips)
    rest = len(file.trips) - past - played
    tell(
        f"Replaying {counted(played, 'trip')} with {counted(fleet, 'server')}, after {past:,} of history."
        + f" Raise --trips for the other {rest:,}." * bool(rest)
    )

    with progress_bar() as progress, service_at(url) as client:
        result = replay_policies(
            client, scenario, policies=[policy], speed=speed, seed=seed, progress=progress
        )
    for note in result["notes"]:
        tell(f"Note: {note}")
    unit = unit_of(scenario.samples[0])
    if as_json:
        method = {"servers": fleet, "history": past, "requests": played, "speed": speed, "seed": seed}
        show_json({"unit": unit or None, **method, **result})
        return
    rows = [
        [
            name,
            length(outcome["mean_pickup"], unit),
            length(outcome["p95_pickup"], unit),
            f"{outcome['served']:,}",
            f"{outcome['unserved']:,}",
            "" if name == "greedy" else percent(outcome["saving"]),
        ]
        for name, outcome in result["policies"].items()
    ]
    tell("")
    show_table(["Policy", "Mean pickup", "p95 pickup", "Served", "Unserved", "Saving vs greedy"], rows)
