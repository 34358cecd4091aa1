"""`forematch export`."""

import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from itertools import islice, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TextIO, cast

import typer

from forematch.cli.common.flags import DEFAULT_URL, Url
from forematch.cli.common.outputs import replacing
from forematch.cli.common.terminal import counted, tell

if TYPE_CHECKING:
    from forematch.client import Client, Session


class _Contents(NamedTuple):
    """What an export is to hold. It ends at `total`, or a busy session would never let it end."""

    noun: str
    items: Iterable[Mapping[str, Any]]
    total: int  # That the session had when the export began, those past retention included.
    writers: Mapping[str, Callable[[Iterable[Mapping[str, Any]], TextIO], int]]  # By format.
    kept: str  # What retention keeps, in words.


def _assignments(client: "Client", session: "Session") -> _Contents:
    from forematch.files import write_csv, write_geojson

    total = session["assigned"]
    listed = client.assignments(session["id"], timed=True)
    return _Contents(
        noun="assignment",
        items=takewhile(lambda each: each["sequence"] <= total, listed),
        total=total,
        writers={"csv": write_csv, "geojson": write_geojson},
        kept=f"the latest {session['retention']:,}, and older ones whose jobs are open",
    )


def _rides(client: "Client", session: "Session") -> _Contents:
    from forematch.files import write_rides_csv, write_rides_geojson

    total = sum(cast(Mapping[str, int], session["ride_counts"]).values())
    return _Contents(
        noun="ride",
        items=islice(client.rides(session["id"]), total),
        total=total,
        writers={"csv": write_rides_csv, "geojson": write_rides_geojson},
        kept=f"those that are open, and the latest {session['retention']:,} that have ended",
    )


def export(
    session_id: Annotated[str, typer.Argument(metavar="SESSION", help="The session's id.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write here.", show_default="standard output"),
    ] = None,
    format: Annotated[
        Literal["csv", "geojson"] | None,
        typer.Option(help="What to write.", show_default="geojson for a .geojson or .json file, else csv"),
    ] = None,
    rides: Annotated[bool, typer.Option("--rides", help="Write its rides, not its assignments.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Write a session's assignments or rides as CSV or GeoJSON.

    \b
    Example:
      forematch export downtown --output pickups.geojson
    """
    from forematch.cli.common.connection import connect

    if output == Path("-"):
        output = None
    if format is None:
        format = "geojson" if output and output.suffix.lower() in (".geojson", ".json") else "csv"
    with connect(url) as client, ExitStack() as opened:
        session = client.session(session_id)
        contents = _rides(client, session) if rides else _assignments(client, session)
        target = opened.enter_context(replacing(output)) if output else sys.stdout.fileno()
        with open(target, "w", encoding="utf-8", newline="", closefd=bool(output)) as stream:
            written = contents.writers[format](contents.items, stream)
    if output:
        tell(f"Wrote {counted(written, contents.noun)} to {output}.")
    if written < contents.total:
        dropped = f"{contents.total - written:,} of the {contents.total:,} {contents.noun}s"
        tell(f"Warning: retention has dropped {dropped}. The session keeps {contents.kept}.")
