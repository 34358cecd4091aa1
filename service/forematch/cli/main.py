"""The `forematch` command."""

import typer

from forematch.cli.serve import serve

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(serve)


@app.callback()
def forematch() -> None:
    """A dispatch service: shorter pickups than nearest-driver, with a proven bound."""


def main() -> None:
    app()
