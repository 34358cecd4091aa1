"""Reaches the service that a command was pointed at."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import typer

from forematch.cli.common.exits import NO_SERVICE, CommandError
from forematch.client import Client, ConnectionFailed, ForematchError

TIMEOUT_SECONDS = 600.0  # A batch may wait for many plans.
BRIEF_SECONDS = 5.0


@contextmanager
def connect(url: str) -> Iterator[Client]:
    """A patient client, once the service has answered. A wrong address fails at once."""
    try:
        client = Client(url, api_key=os.environ.get("FOREMATCH_API_KEY"), timeout=TIMEOUT_SECONDS)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    with client:
        try:
            client.within(BRIEF_SECONDS).check_alive()
        except ForematchError as error:
            silent = isinstance(error, ConnectionFailed)
            cause = str(error) if silent else f"What answers at {client.url} is not a Forematch service."
            advice = "Start the service with `forematch serve`, or correct --url."
            raise CommandError(f"{cause} {advice}", NO_SERVICE) from None
        yield client


def discard(client: Client, session_id: str) -> None:
    """Delete a session if that can be done promptly. The command may be ending because it cannot."""
    with suppress(ForematchError):
        client.within(BRIEF_SECONDS).delete_session(session_id)
