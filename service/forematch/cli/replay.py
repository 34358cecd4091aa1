"""`forematch replay`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from forematch.cli.common.flags import (
    LARGEST_SEED,
    TRIP_FLAGS,
    AsJson,
    Plot,
    PolicyName,
    RoadMap,
    TrialUrl,
    not_nan,
    option,
    positive,
    reads_files,
)
from forematch.cli.common.outputs import check_plot, replacing
from forematch.cli.common.terminal import counted, length, percent, progress_bar, show_json, show_table, tell

if TYPE_CHECKING:
    from forematch.files import ReadOptions

LARGEST_FLEET = 10_000_000
LARGEST_GROWTH = 8  # Of the fleet at which a search starts.
LONGEST_NOTICE_SECONDS = 86_400


def _history(text: str | None) -> Path | int | None:
    try:
        count = None if text is None else int(text)
    except ValueError:
        return Path(str(text))
    if count is not None and count < 1:
        raise typer.BadParameter("Give a file, or a number from 1.", param_hint="--history")
    return count


def _show_pickups(outcomes: dict[str, Any], unit: str) -> None:
    rows = [
        [
            name,
            length(outcome["mean_pickup"], unit),
            length(outcome["p95_pickup"], unit),
            f"{outcome['served']:,}",
            f"{outcome['unserved']:,}",
            "" if name == "greedy" else percent(outcome["saving"]),
        ]
        for name, outcome in outcomes.items()
    ]
    show_table(["Policy", "Mean pickup", "p95 pickup", "Served", "Unserved", "Saving vs greedy"], rows)


def _show_waits(outcomes: dict[str, Any], unit: str) -> None:
    rows = [
        [
            name,
            f"{outcome['servers']:,}",
            f"{outcome['mean_wait']:,.0f} s",
            f"{outcome['p90_wait']:,.0f} s",
            percent(outcome["served_share"]),
            length(outcome["empty_distance"], unit),
        ]
        for name, outcome in outcomes.items()
    ]
    show_table(["Dispatcher", "Fleet", "Mean wait", "p90 wait", "Served", "Empty distance a rider"], rows)


def _show_bookings(outcomes: dict[str, Any]) -> None:
    rows = []
    for name, outcome in outcomes.items():
        booked = outcome["bookings"]
        standing = booked["mean_standing"]
        rows.append(
            [
                name,
                f"{booked['requests']:,}",
                f"{booked['mean_wait']:,.0f} s",
                percent(booked["late_share"]),
                percent(booked["served"] / booked["requests"]),
                "-" if standing is None else f"{standing:,.0f} s",
            ]
        )
    show_table(["Dispatcher", "Bookings", "Mean wait", "Late", "Served", "Driver stands"], rows)


def _share_option(meaning: str, default: str) -> Any:
    return option(meaning, default, min=0, max=1, callback=not_nan, metavar="SHARE")


@reads_files(TRIP_FLAGS)
def replay(
    path: Annotated[Path, typer.Argument(metavar="TRIPS", help="Trips, with times, pickups and drop-offs.")],
    *,
    fleet: Annotated[
        int | None,
        option(
            "How many servers.", "1.5 times the most trips at once", min=1, max=LARGEST_FLEET, metavar="N"
        ),
    ] = None,
    policy: Annotated[PolicyName, typer.Option(help="What to run beside the usual methods.")] = "guided",
    history: Annotated[
        str | None,
        option(
            "Earlier trips, which give the samples and the servers' places: a file, or the first N.",
            "2000; fewer in a short file",
            metavar="FILE|N",
        ),
    ] = None,
    trips: Annotated[
        int | None,
        option("How many to replay after those.", "5000; for a day, 24 hours'", min=1, metavar="N"),
    ] = None,
    speed: Annotated[
        float | None,
        option(
            "When empty, in metres or your units a second.", "6; for a day, the trips'", callback=positive
        ),
    ] = None,
    seed: Annotated[
        int,
        typer.Option(min=0, max=LARGEST_SEED, metavar="N", help="For the servers' places and the policy."),
    ] = 0,
    as_json: AsJson = False,
    url: TrialUrl = None,
    day: Annotated[
        bool,
        typer.Option("--day", help="Play a day. A history file implies it, as do the next twelve options."),
    ] = False,
    patience: Annotated[
        float | None, option("Seconds until a rider gives up.", "900", min=30, max=7200, callback=not_nan)
    ] = None,
    lookahead: Annotated[
        float | None,
        option(
            "Give a next job to servers that are free within these seconds.", "300", min=0, callback=not_nan
        ),
    ] = None,
    moves: Annotated[bool | None, option("Whether the service moves idle servers.", "on")] = None,
    effort: Annotated[
        Literal["low", "normal", "high"] | None, option("How readily it moves them.", "normal")
    ] = None,
    follow: Annotated[float | None, _share_option("The share of drivers who follow moves.", "1")] = None,
    decline: Annotated[float | None, _share_option("The share of offers that drivers decline.", "0")] = None,
    ignore: Annotated[float | None, _share_option("The share that they leave to run out.", "0")] = None,
    book_ahead: Annotated[float | None, _share_option("The share of riders who book ahead.", "0")] = None,
    notice: Annotated[
        float | None,
        option(
            "How far ahead they book.",
            "2700",
            min=60,
            max=LONGEST_NOTICE_SECONDS,
            callback=not_nan,
            metavar="SECONDS",
        ),
    ] = None,
    target_wait: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", callback=positive, help="Find the smallest fleets with this mean wait."
        ),
    ] = None,
    roads: RoadMap = None,
    plot: Plot = None,
    reading: "ReadOptions",
) -> None:
    """Simulate a live fleet on your trips.

    In a day, riders wait and idle servers move, beside two usual methods. Otherwise a request that finds
    nobody free is unserved, and pickups are compared with greedy's. No service is needed: the command runs a
    temporary one.

    \b
    Examples:
      forematch replay today.csv --history yesterday.csv --fleet 120 --plot day.png
      forematch replay trips.csv --fleet 3300
    """
    from forematch.cli.common.inputs import unit_of
    from forematch.cli.trials.days import Day, Rules
    from forematch.cli.trials.records import read_record
    from forematch.cli.trials.replaying import replay_policies
    from forematch.cli.trials.routing import trial_service
    from forematch.client.wire import present
    from forematch.simulation.figures import too_short
    from forematch.simulation.live import PATIENCE, SPEED
    from forematch.simulation.scenario import TRIPS, make_scenario
    from forematch.simulation.sizing import usual_fleet, usual_speed

    source = _history(history)
    habits = present(follow=follow, decline=decline, ignore=ignore, book_ahead=book_ahead, notice=notice)
    of_a_day = (patience, lookahead, moves, effort, *habits.values(), target_wait, roads, plot)
    day = day or isinstance(source, Path) or any(each is not None for each in of_a_day)
    if effort and moves is False:
        raise typer.BadParameter("Pass --effort or --no-moves, not both.")
    if (decline or 0) + (ignore or 0) > 1:
        raise typer.BadParameter("--decline and --ignore must add up to 1 or less.")
    if notice and not book_ahead:
        raise typer.BadParameter("It needs a --book-ahead above 0.", param_hint="--notice")
    if target_wait and target_wait >= (patience or PATIENCE):
        raise typer.BadParameter("It must be below --patience.", param_hint="--target-wait")
    if plot:
        check_plot(plot)

    past, played, rest = read_record(path, source, trips or (None if day else TRIPS), reading)
    fleet = fleet or usual_fleet(played)
    speed = speed or (usual_speed(played) if day else SPEED)
    most = min(LARGEST_GROWTH * fleet, LARGEST_FLEET) if target_wait else fleet
    scenario = make_scenario(played, most, history=past, count=len(played), seed=seed)
    unit = unit_of(played[0].pickup)
    tell(
        f"Replaying {counted(len(played), 'trip')} with {counted(fleet, 'server')}"
        + " at first" * bool(target_wait)
        + f", after {len(past):,} of history."
        + f" They drive {speed:g} {unit or 'units'} a second." * (day and not roads)
        + " Nobody waits or moves; --day changes that." * (not day)
        + f" Raise --trips for the other {rest:,}." * bool(rest)
    )
    method = {"servers": fleet, "history": len(past), "requests": len(played), "speed": speed, "seed": seed}
    zone = reading.time_zone
    given = present(patience=patience, lookahead=lookahead, effort=effort, time_zone=zone) | habits
    if moves is False:
        given["effort"] = None
    rules = Rules(policy=policy, speed=speed, seed=seed, **given)

    with ExitStack() as outputs:
        picture = outputs.enter_context(replacing(plot)) if plot else None
        result: Any
        with progress_bar() as progress, trial_service(url, roads, played[0].pickup) as (client, by_road):
            if day:
                result = Day(client, scenario, rules, by_road, progress).compare(target_wait, fleet)
                result = vars(rules) | {"target_wait": target_wait, "roads": bool(roads)} | result
            else:
                result = replay_policies(
                    client,
                    scenario,
                    policies=[policy],
                    speed=speed,
                    seed=seed,
                    time_zone=zone,
                    progress=progress,
                )
        outcomes, notes = result["policies"], result["notes"]
        notes += filter(None, [too_short(played, outcomes[policy].get("servers", fleet))])
        for note in notes:
            tell(f"Note: {note}")
        if as_json:
            show_json({"unit": unit or None, **method, **result})
        else:
            tell("")
            (_show_waits if day else _show_pickups)(outcomes, unit)
            if outcomes[policy].get("bookings"):
                print()
                _show_bookings(outcomes)
        if picture:
            from forematch.cli.trials.day_plot import draw_day

            draw_day(outcomes, unit, rules.time_zone, picture)
