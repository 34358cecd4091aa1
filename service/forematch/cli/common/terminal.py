"""Results go to standard output; notes and progress to standard error. Nothing is read as markup."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

Progress = Callable[[str, float], None]  # What is under way, and the fraction of the whole that is done.

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def tell(message: str) -> None:
    """Control characters are escaped: an id in the message must not drive the terminal."""
    print(_CONTROL.sub(lambda found: repr(found[0])[1:-1], message), file=sys.stderr)


def show_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is aligned left and the others right. No figure is cut to fit the window."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for first, *others in lines:
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def length(value: float | None, unit: str) -> str:
    if value is None:
        return "-"
    digits = f"{value:,.0f}" if 100 <= value < 1e15 else f"{value:.3g}"
    return f"{digits} {unit}".rstrip()


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:,.1%}"


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Drawn only on a terminal, and erased at the end."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description:<20}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_interactive,
    ) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda what, done: bar.update(task, description=what, completed=done)
