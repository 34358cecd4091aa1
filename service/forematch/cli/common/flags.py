"""Options that several commands take."""

import inspect
import math
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

DEFAULT_URL = "http://127.0.0.1:8000"
LARGEST_SEED = 2**32 - 1

PolicyName = Literal["guided", "rs", "bbgn", "greedy"]
Url = Annotated[
    str,
    typer.Option(
        envvar="FOREMATCH_URL", metavar="URL", help="The service. Its key, if any, is FOREMATCH_API_KEY."
    ),
]
TrialUrl = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Run on this service.", show_default="a temporary one"),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw a PNG, SVG or PDF.")]
RoadMap = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Go by road time, on this OpenStreetMap file.")
]

Flags = dict[str, tuple[str, str, str]]  # For each field of ReadOptions: its flag, its value and its help.


def _position(end: str = "", what: str = "Position") -> Flags:
    field, flag = (f"{end}_", f"--{end}-") if end else ("", "--")
    return {
        f"{field}lat": (f"{flag}lat-column", "NAME", f"{what}: latitude."),
        f"{field}lon": (f"{flag}lon-column", "NAME", f"{what}: longitude."),
        f"{field}location": (f"{flag}location-column", "NAME", f"{what} in one column."),
        f"{field}coordinates": (f"{flag}coordinate-columns", "A,B,...", f"{what}: Euclidean axes."),
    }


_SPELLING: Flags = {
    "location_order": ("--location-order", "ORDER", "lat-lon, lon-lat or x-y, within one column."),
    "time_zone": ("--time-zone", "NAME", "The fleet's, such as Europe/Paris. Also for times with no offset."),
    "date_order": ("--date-order", "ORDER", "dmy, mdy or ymd."),
    "decimal_mark": ("--decimal-mark", "MARK", "point or comma."),
    "encoding": ("--encoding", "NAME", "A code page, such as cp1250."),
    "sheet": ("--sheet", "NAME", "A workbook's sheet, by name or number."),
}
POINT_FLAGS: Flags = {
    **_position(),
    "id": ("--id-column", "NAME", "Ids."),
    "tags": ("--tags-column", "NAME", "Tags."),
    "time": ("--time-column", "NAME", "When a sample or a request came."),
    **_position("pickup", "A trip's pickup"),
    "route": ("--route-column", "NAME", "A trip's route, which starts at its pickup."),
    **_SPELLING,
}
TRIP_FLAGS: Flags = {
    **_position("pickup", "Pickup"),
    **_position("dropoff", "Drop-off"),
    "pickup_time": ("--pickup-time-column", "NAME", "When a trip starts."),
    "dropoff_time": ("--dropoff-time-column", "NAME", "When it ends."),
    "duration": ("--duration-column", "NAME", "Or how long it takes."),
    "duration_unit": ("--duration-unit", "UNIT", "ms, s, min or h."),
    "route": ("--route-column", "NAME", "A trip's route, from its pickup to its drop-off."),
    "seconds_between_points": ("--seconds-between-points", "SECONDS", "Times a route by its points."),
    **_SPELLING,
}
FILES_HELP = "Most files need none of the column flags. A column is given by name, or by number from 1."


def option(meaning: str, default: str, **more: Any) -> Any:
    """One whose default is told in words."""
    return typer.Option(help=meaning, show_default=default, **more)


def positive(value: float | None) -> float | None:
    """An option's callback."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("It must be a number above 0.")
    return value


def not_nan(value: float | None) -> float | None:
    """An option's callback. NaN passes any `min` and `max`."""
    if value is not None and math.isnan(value):
        raise typer.BadParameter("It must be a number.")
    return value


def reads_files(flags: Flags) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Offer `flags`, and pass them to the command as one `ReadOptions`, named `reading`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**given: Any) -> None:
            from forematch.files import FileError, ReadOptions

            fields = {field: given.pop(f"file_{field}") for field in flags}
            for field, value in fields.items():
                if value and field.endswith("coordinates"):
                    fields[field] = [name.strip() for name in value.split(",")]
            try:
                reading = ReadOptions(**fields)
            except FileError as error:
                raise typer.BadParameter(str(error)) from None
            command(**given, reading=reading)

        parameters = [
            each for each in inspect.signature(command).parameters.values() if each.name != "reading"
        ]
        for field, (flag, value, meaning) in flags.items():
            kind = float if value == "SECONDS" else str
            parameters.append(
                inspect.Parameter(
                    f"file_{field}",
                    inspect.Parameter.KEYWORD_ONLY,
                    default=None,
                    annotation=Annotated[kind | None, typer.Option(flag, metavar=value, help=meaning)],
                )
            )
        run.__doc__ = f"{inspect.getdoc(command)}\n\n{FILES_HELP}"
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate
