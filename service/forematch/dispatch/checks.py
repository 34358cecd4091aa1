"""Checks input in ways that a schema cannot: against the settings, the rest of the body, or the session."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from forematch.problems import Problem, invalid, past_limit
from forematch.settings import Settings
from forematch.store.records import Location, describe_form, form_of


def wrong_form(form: int, location: Location, pointer: str) -> Problem:
    """The problem with a location whose form is not its session's."""
    found = describe_form(form_of(location))
    return invalid(pointer, f"This is {found}, but each location in this session is {describe_form(form)}")


def no_speed(pointer: str) -> Problem:
    """The problem with the `max_eta` of the request at `pointer`, in a session that has no ETAs."""
    return invalid(f"{pointer}/max_eta", "This session has no ETAs. Give it a speed")


def rides_need_a_speed() -> Problem:
    return invalid("/speed", "Rides need ETAs, so a Euclidean session that takes them needs a speed")


def check_form(locations: Iterable[Location], form: int, pointer: str) -> None:
    """`form` is that of the body's first location. `pointer` has {} where a location's index goes."""
    for index, location in enumerate(locations):
        if form_of(location) != form:
            found = describe_form(form_of(location))
            detail = f"This is {found}, but the first location is {describe_form(form)}"
            raise invalid(pointer.format(index), detail)


def check_tags(tags: Sequence[str] | None, pointer: str, settings: Settings) -> None:
    if tags and len(tags) > settings.max_tags:
        raise past_limit(pointer, f"There are {len(tags):,} tags", "max_tags", settings.max_tags)


def locations_in(servers: Sequence[Mapping[str, Any]], pointer: str) -> Iterator[tuple[Location, str]]:
    """Every location in some servers, with its pointer. `pointer` has {} where a server's index goes."""
    for index, server in enumerate(servers):
        if server.get("location"):
            yield server["location"], pointer.format(index) + "/location"
        if server.get("next_free"):
            yield server["next_free"]["location"], pointer.format(index) + "/next_free/location"


def check_one_form(servers: Sequence[Mapping[str, Any]], pointer: str) -> None:
    # Pointers take long to make, so they are made only once a fault is known to be there.
    parts = (*servers, *(server["next_free"] for server in servers if server.get("next_free")))
    forms = {form_of(part["location"]) for part in parts if part.get("location")}
    if len(forms) > 1:
        first, _ = next(locations_in(servers, pointer))
        for location, own_pointer in locations_in(servers, pointer):
            check_form([location], form_of(first), own_pointer)


def check_servers(servers: Sequence[Mapping[str, Any]], settings: Settings) -> None:
    """The list at /servers has no id twice, no more tags than allowed, and one form of location."""
    first_with_id: dict[str, int] = {}
    for index, server in enumerate(servers):
        first = first_with_id.setdefault(server["id"], index)
        if first != index:
            detail = f"The server id {server['id']!r} is a duplicate of /servers/{first}/id"
            raise invalid(f"/servers/{index}/id", detail)
        if "tags" in server:
            check_tags(server["tags"], f"/servers/{index}/tags", settings)
    check_one_form(servers, "/servers/{}")
