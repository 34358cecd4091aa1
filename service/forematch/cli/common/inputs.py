"""Reads a command's point files, and says what was found in them."""

from collections.abc import Mapping
from pathlib import Path

from forematch.cli.common.exits import CommandError
from forematch.cli.common.terminal import counted, tell
from forematch.client import Location, NewServer, TimedSample
from forematch.files import PointFile, ReadOptions, read_points, require_named_columns


def tell_contents(path: Path, count: int, noun: str, notes: list[str]) -> None:
    tell(f"{path}: {counted(count, noun)}")
    for note in notes:
        tell(f"  {note}")


def _form(location: Location) -> str:
    return "latitude and longitude" if isinstance(location, dict) else counted(len(location), "coordinate")


def unit_of(location: Location) -> str:
    return "m" if isinstance(location, dict) else ""


def require_one_form(examples: Mapping[Path, Location]) -> None:
    forms = {_form(location): path for path, location in examples.items()}
    if len(forms) > 1:
        found = ", but ".join(f"{path} has {form}" for form, path in forms.items())
        raise CommandError(f"{found}. All the files must have one kind of position.")


def read_point_files(
    paths: Mapping[str, Path | None], options: ReadOptions, *, seated: bool = False
) -> dict[str, PointFile]:
    """`paths` gives the file, if any, for each of "server", "sample" and "request".

    With `seated`, the servers' seats are read too.
    """
    files, examples = {}, {}
    for noun, path in paths.items():
        if path:
            is_fleet = noun == "server"
            files[noun] = file = read_points(
                path, options, timed=not is_fleet, fleet=is_fleet, seated=seated and is_fleet
            )
            tell_contents(path, len(file.locations), noun, file.notes)
            if file.locations:
                examples[path] = file.locations[0]
    require_named_columns(files.values())
    require_one_form(examples)
    return files


def as_samples(file: PointFile) -> list[Location] | list[TimedSample]:
    if file.times is None:
        return file.locations
    return [
        TimedSample(location=place, time=time) for place, time in zip(file.locations, file.times, strict=True)
    ]


def as_servers(file: PointFile) -> list[NewServer]:
    """A file without ids gets s1, s2 and so on, in its order."""
    ids = file.ids or [f"s{number}" for number in range(1, len(file.locations) + 1)]
    seats = file.seats or [None] * len(ids)
    servers = []
    for name, location, tags, seat_count in zip(ids, file.locations, file.tags, seats, strict=True):
        server = NewServer(id=name, location=location)
        if tags:
            server["tags"] = tags
        if seat_count:
            server["seats"] = seat_count
        servers.append(server)
    return servers
