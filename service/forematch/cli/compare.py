"""`forematch compare`."""

from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forematch.cli.common.exits import CommandError
from forematch.cli.common.flags import LARGEST_SEED, POINT_FLAGS, AsJson, TrialUrl, reads_files
from forematch.cli.common.outputs import replacing
from forematch.cli.common.terminal import length, percent, progress_bar, show_json, show_table, tell

if TYPE_CHECKING:
    from forematch.cli.trials.comparison import Comparison
    from forematch.files import ReadOptions

PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in PLOT_SUFFIXES:
        raise typer.BadParameter(f"The name must end in {', '.join(PLOT_SUFFIXES)}.", param_hint="--plot")
    if find_spec("matplotlib") is None:
        raise CommandError("--plot needs matplotlib. Install it with `pip install matplotlib`.")


def _show(comparison: "Comparison", unit: str, seeds: int) -> None:
    rows = []
    for policy in comparison.runs:
        figures = comparison.figures(policy)
        lengths = [length(figures[name], unit) for name in ("total_distance", "mean_pickup", "p95_pickup")]
        ratio = "-" if figures["ratio"] is None else f"{figures['ratio']:,.3f}"
        rows.append([policy, *lengths, ratio, "" if policy == "greedy" else percent(figures["saving"])])
    if (optimum := comparison.optimum) is not None:
        mean = optimum / (comparison.requests - comparison.unserved)
        rows.append(["optimum", length(optimum, unit), length(mean, unit), "", "", ""])
    show_table(["Policy", "Total", "Mean", "p95", "Ratio to optimum", "Saving vs greedy"], rows)
    if seeds > 1:
        print(f"Figures are means of {seeds} seeds.")


@reads_files(POINT_FLAGS)
def compare(
    servers: Annotated[Path, typer.Argument(metavar="SERVERS", help="The fleet. Each server is used once.")],
    samples: Annotated[Path, typer.Argument(metavar="SAMPLES", help="Past requests, to plan from.")],
    requests: Annotated[Path, typer.Argument(metavar="REQUESTS", help="The requests, in order of arrival.")],
    *,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this one, and greedy. Repeatable.", show_default="all four"),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=LARGEST_SEED, metavar="N", help="The first seed.")] = 0,
    seeds: Annotated[int, typer.Option(min=1, max=1000, metavar="N", help="Average this many seeds.")] = 1,
    as_json: AsJson = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw a PNG, SVG or PDF.")] = None,
    url: TrialUrl = None,
    reading: "ReadOptions",
) -> None:
    """Run every policy on your files, against the optimum.

    No service is needed: the command runs a temporary one.

    \b
    Example:
      forematch compare fleet.csv yesterday.csv today.csv --seeds 5 --plot result.png
    """
    from forematch.cli.common.inputs import as_servers, read_point_files, unit_of
    from forematch.cli.trials.comparison import POLICIES, compare_policies
    from forematch.cli.trials.venue import service_at

    if not set(policy or ()) <= set(POLICIES):
        raise typer.BadParameter(f"Choose from {', '.join(POLICIES)}.", param_hint="--policy")
    if plot:
        _check_plot(plot)
    files = read_point_files({"server": servers, "sample": samples, "request": requests}, reading)
    for noun, path in (("server", servers), ("request", requests)):
        if not files[noun].locations:
            raise CommandError(f"{path} has no {noun}s, so there is nothing to compare.")
    if any(files["request"].tags):
        tell("Note: The requests' tags are not used. In a comparison, any server may take any request.")
    unit = unit_of(files["server"].locations[0])

    with ExitStack() as outputs:
        picture = outputs.enter_context(replacing(plot)) if plot else None
        with progress_bar() as progress, service_at(url) as client:
            comparison = compare_policies(
                client,
                as_servers(files["server"]),
                files["sample"].locations,
                files["request"].locations,
                policies=[name for name in POLICIES if not policy or name in policy],
                seeds=range(seed, seed + seeds),
                progress=progress,
            )
        for note in comparison.notes:
            tell(f"Note: {note}")
        if as_json:
            show_json({"unit": unit or None, **comparison.document()})
        else:
            tell("")
            _show(comparison, unit, seeds)
        if picture:
            from forematch.cli.trials.plot import draw

            draw(comparison, unit, picture)
