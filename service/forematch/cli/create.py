"""`forematch create`."""

import secrets
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from forematch.cli.common.flags import DEFAULT_URL, POINT_FLAGS, PolicyName, Url, option, reads_files
from forematch.cli.common.terminal import progress_bar, show_json, tell

if TYPE_CHECKING:
    from forematch.client.shapes import Bounds
    from forematch.files import ReadOptions


def _bounds(text: str, geographic: bool) -> "Bounds":
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    half = len(numbers) // 2
    if not half or len(numbers) % 2 or (geographic and half != 2):
        example = "40.5,-74.3,40.9,-73.7 (south, west, north, east)" if geographic else "0,0,100,100"
        raise typer.BadParameter(f"Give the low corner, then the high one: {example}.", param_hint="--bounds")
    if geographic:
        return {"min": {"lat": numbers[0], "lon": numbers[1]}, "max": {"lat": numbers[2], "lon": numbers[3]}}
    return {"min": numbers[:half], "max": numbers[half:]}


def _time(text: str | None) -> float | str | None:
    with suppress(ValueError):
        return None if text is None else float(text)
    return text


@reads_files(POINT_FLAGS)
def create(
    servers: Annotated[
        Path, typer.Argument(metavar="SERVERS", help="The fleet: CSV, Excel, Parquet, JSON, KML or GPX.")
    ],
    *,
    samples: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Past requests, with their times or in the order that they came."),
    ] = None,
    url: Url = DEFAULT_URL,
    policy: Annotated[PolicyName | None, option("How servers are chosen.", "guided")] = None,
    id: Annotated[str | None, option("With one, the command is safe to repeat.", "generated")] = None,
    expected_requests: Annotated[
        int | None, option("How many requests to plan for.", "as many as samples", min=0)
    ] = None,
    seed: Annotated[int | None, option("For the policy's random choices.", "random", min=0)] = None,
    height: Annotated[int | None, option("The tree's height.", "the paper's", min=0)] = None,
    bounds: Annotated[
        str | None, option("The tree's box: two corners.", "the data's", metavar="S,W,N,E")
    ] = None,
    reduction: Annotated[
        Literal["auto", "exact", "fast"] | None, option("How stand-ins get partners.", "auto")
    ] = None,
    replanning: Annotated[
        Literal["background", "blocking"] | None, option("Whether requests wait for plans.", "background")
    ] = None,
    ttl_seconds: Annotated[float | None, option("Delete it after this long with no write.", "never")] = None,
    max_location_age_seconds: Annotated[
        float | None, option("Pass over servers silent for this long.", "never")
    ] = None,
    retention: Annotated[
        int | None, option("Assignments and events to keep.", "the service's", min=1)
    ] = None,
    speed: Annotated[
        float | None, option("For ETAs, in metres or your units a second.", "6 for latitude and longitude")
    ] = None,
    max_distance: Annotated[float | None, option("For requests that give none.", "no limit")] = None,
    router: Annotated[
        str | None, option("Go by road, with this router of the service.", "none", metavar="NAME")
    ] = None,
    time_factor: Annotated[float | None, option("Multiplies the router's seconds.", "1")] = None,
    lookahead_seconds: Annotated[
        float | None, option("A server that is free this soon may get a next job.", "0, or 300 for rides")
    ] = None,
    manual_clock: Annotated[
        str | None, option("Start a clock that moves only when it is set.", "real time", metavar="TIME")
    ] = None,
    rides: Annotated[
        bool,
        typer.Option(
            "--rides", help="Set it up for rides, and read the fleet's seats. The next four imply it."
        ),
    ] = False,
    round_seconds: Annotated[float | None, option("How often waiting rides are matched.", "1")] = None,
    offer_seconds: Annotated[float | None, option("How long a driver has to answer.", "20")] = None,
    max_wait_seconds: Annotated[float | None, option("The longest wait for a pickup.", "900")] = None,
    moves: Annotated[
        Literal["off", "low", "normal", "high"] | None, option("How far idle servers are sent.", "normal")
    ] = None,
    reading: "ReadOptions",
) -> None:
    """Create a session from files, and print it as JSON.

    \b
    Example:
      forematch create fleet.csv --samples yesterday.csv --id downtown
    """
    from forematch.cli.common.connection import connect, discard
    from forematch.cli.common.inputs import as_samples, as_servers, read_point_files
    from forematch.client import RideRules, SessionOptions

    rules = RideRules(
        round_seconds=round_seconds,
        offer_seconds=offer_seconds,
        max_wait_seconds=max_wait_seconds,
        moves=moves,
    )
    has_rides = rides or any(rule is not None for rule in rules.values())
    # Seats come only with rides, so a command that was run on an earlier release can still be repeated.
    files = read_point_files({"server": servers, "sample": samples}, reading, seated=has_rides)
    geographic = any(isinstance(file.locations[0], dict) for file in files.values() if file.locations)
    box = None if bounds is None else _bounds(bounds, geographic)
    session_id = secrets.token_hex(8) if id is None else id
    options = SessionOptions(
        id=session_id,
        policy=policy,
        expected_requests=expected_requests,
        seed=seed,
        height=height,
        bounds=box,
        reduction=reduction,
        replanning=replanning,
        ttl_seconds=ttl_seconds,
        max_location_age_seconds=max_location_age_seconds,
        retention=retention,
        speed=speed,
        max_distance=max_distance,
        router=router,
        time_factor=time_factor,
        time_zone=reading.time_zone,
        lookahead_seconds=lookahead_seconds,
        manual_clock=_time(manual_clock),
    )
    if has_rides:
        options["rides"] = rules
    with connect(url) as client, progress_bar() as progress:
        try:
            session = client.create_session(
                as_servers(files["server"]),
                as_samples(files["sample"]) if samples else (),
                progress=lambda done: progress("Creating", done),
                **options,
            )
        except BaseException:
            if id is None:  # Nobody would know the session's name. One that was named may be in use.
                discard(client, session_id)
            raise
    for warning in session["warnings"]:
        tell(f"Warning: {warning}")
    show_json(session)
