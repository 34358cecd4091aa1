"""Every released name can still be used as it was, and nothing becomes public unless it is listed."""

import inspect

import pytest

from tests.public import listing, names

RELEASES = ("4b62bfd", "be2361f", "ba5f414")

# Differences that no signature can avoid, by entry and fault, each with its reason.
EXCUSED = {
    ("files.times:Stamp(day, clock, offset=...)", "offset has moved"): (
        "Releases disagree on the third parameter's name. It is `zone`, and `offset` is a keyword for the "
        "same value, so every released call works. tests/files/test_parts.py makes those calls."
    ),
}

Parameter = inspect.Parameter
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def parsed(parameters):
    return list(inspect.signature(eval(f"lambda {parameters[1:-1]}: None")).parameters.values())


def parameter_faults(released, current):
    """Why a call that fits the `released` parameters might not fit the `current` ones."""
    before = parsed(released)
    after = parsed(current)
    by_position = [each for each in after if each.kind in POSITIONAL]
    by_name = {each.name: each for each in after if each.kind in NAMED}
    kept = set()
    for position, old in enumerate(before):
        if old.kind in VARIADIC:
            if old.kind not in [each.kind for each in after]:
                yield f"{old} is gone"
            continue
        in_its_place = by_position[position] if position < len(by_position) else None
        new = by_name.get(old.name) if old.kind in NAMED else in_its_place
        if new is None:
            yield f"{old.name} is gone"
            continue
        kept.add(new.name)
        if old.kind in POSITIONAL and new is not in_its_place:
            yield f"{old.name} has moved"
        if new.default is new.empty and old.default is not old.empty:
            yield f"{old.name} has lost its default"
    for new in after:
        if new.name not in kept and new.kind not in VARIADIC and new.default is new.empty:
            yield f"{new.name} is new and required"


def faults(entry):
    name = name_of(entry)
    released = entry.removeprefix(name)
    current = names.current_parameters(name)
    if current is None:
        return ["it is gone"]
    if released and not current:
        return ["it can no longer be called"]
    return list(parameter_faults(released, current)) if released else []


def name_of(entry):
    return entry.partition("(")[0]


def listed():
    paths = [*(listing.LISTINGS / f"{commit}.txt" for commit in RELEASES), listing.UNRELEASED]
    return [entry for path in paths for entry in listing.read(path)]


def test_listed_names_and_arguments_are_kept():
    found = {(entry, fault) for entry in listed() for fault in faults(entry)}
    assert sorted(found) == sorted(EXCUSED)


def test_nothing_is_public_by_accident():
    unlisted = set(map(name_of, names.public_names())) - set(map(name_of, listed()))
    assert not unlisted, (
        f"Start these names with an underscore: {sorted(unlisted)}. "
        "Or, if users need them, list them with `python -m tests.public.listing`."
    )


@pytest.mark.parametrize(
    ("released", "current", "expected"),
    [
        ("(a, b=...)", "(a=..., b=..., c=..., *, d=...)", []),
        ("(a, /, *, b)", "(renamed, b)", []),
        ("(day, offset=...)", "(day, zone=...)", ["offset is gone"]),
        ("(a, b)", "(b, a)", ["a has moved", "b has moved"]),
        ("(a, b)", "(a, *, b)", ["b has moved"]),
        ("(a)", "(a, /)", ["a is gone", "a is new and required"]),
        ("(a=...)", "(a)", ["a has lost its default"]),
        ("(a)", "(a, *, b)", ["b is new and required"]),
        ("(*rest, **options)", "(*others)", ["**options is gone"]),
    ],
)
def test_which_changes_of_parameters_are_breaks(released, current, expected):
    assert list(parameter_faults(released, current)) == expected


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("files.absent:", ["it is gone"]),
        ("files.times:ABSENT", ["it is gone"]),
        ("files.times:Stamp.absent", ["it is gone"]),
        ("files.times:DAY()", ["it can no longer be called"]),
        ("files.table:Table.where(row, absent=...)", ["absent is gone"]),
        ("client.calls:Client.session(session_id, *, absent=...)", ["absent is gone"]),
    ],
)
def test_a_name_that_the_code_lacks_is_a_break(entry, expected):
    assert faults(entry) == expected
