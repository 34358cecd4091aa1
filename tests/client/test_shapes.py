"""The client's shapes and methods against the service's own."""

import inspect
import re
from pathlib import Path
from typing import Annotated, Literal, NotRequired, get_args, get_origin, get_type_hints

import pytest
import yaml

from forematch.api import event_shapes, fields, inputs, outputs, ride_inputs, ride_outputs
from forematch.client import Client, ride_shapes, shapes
from forematch.client.drivers import call, listing

RENAMED = {"PositionCounts": "Tracked", "SkippedPosition": "Skipped", "ServerUpdate": "ServerChange"}
RENAMED |= {"NewRequest": "BatchRequest", "SessionOptions": "NewSession", "Demand": "ExpectedRequests"}
OURS = vars(shapes) | vars(ride_shapes)
THEIRS = (
    vars(event_shapes) | vars(ride_outputs) | vars(ride_inputs) | vars(fields) | vars(outputs) | vars(inputs)
)
SHAPES = [name for name, shape in OURS.items() if hasattr(shape, "__total__") and name[0] != "_"]


def choices(hint):
    """The words that a field may hold, and None if it may be null."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Literal:
        return set(parts)
    if origin in (Annotated, NotRequired):
        return choices(parts[0])
    if origin in (list, dict):
        return set()
    return {None} if hint is type(None) else set().union(*map(choices, parts))


def outline(shape):
    if hasattr(shape, "model_fields"):
        return {
            f.alias or name: (f.is_required(), choices(f.annotation))
            for name, f in shape.model_fields.items()
        }
    return {name: (name in shape.__required_keys__, choices(h)) for name, h in get_type_hints(shape).items()}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_has_the_services_fields_and_choices(name):
    theirs = outline(THEIRS[RENAMED.get(name, name)])
    if name == "SessionOptions":
        del theirs["servers"], theirs["samples"]
    assert outline(OURS[name]) == theirs


@pytest.mark.parametrize(
    ("method", "body"),
    [
        ("assign", inputs.NewRequest),
        ("assign_all", inputs.Batch),
        ("quote", inputs.NewQuote),
        ("put_server", inputs.ServerUpdate),
        ("release", inputs.Release),
        ("book_ride", ride_inputs.NewRide),
        ("accept_ride", ride_inputs.DriverStep),
        ("decline_ride", ride_inputs.DriverStep),
        ("pick_up_ride", ride_inputs.DriverStep),
        ("drop_off_ride", ride_inputs.DropoffStep),
    ],
)
def test_every_field_of_a_body_is_an_argument(method, body):
    arguments = inspect.signature(getattr(Client, method)).parameters
    theirs = {
        name: words - {None}
        for name, (_, words) in outline(body).items()
        if name != "id" or method in ("assign", "book_ride")
    }
    assert {name: choices(arguments[name].annotation) - {None} for name in theirs} == theirs


def test_every_route_has_a_method():
    document = yaml.load((Path(__file__).parents[2] / "openapi.yaml").read_bytes(), yaml.CSafeLoader)
    routes = {
        (verb.upper(), re.sub(r"\{.*?\}", "x", path))
        for path, verbs in document["paths"].items()
        for verb in verbs
    }
    reached = set()
    with Client() as client:
        for name in dir(Client):
            if isinstance(inspect.getattr_static(Client, name), call | listing):
                describe = getattr(Client, name)
                needed = [p for p in inspect.signature(describe).parameters.values() if p.default is p.empty]
                given = [
                    "x" if p.name.endswith("_id") else [{}] for p in needed[1:] if p.kind != p.VAR_KEYWORD
                ]
                request = next(describe(client, *given)).request
                reached.add((request.method, request.url.path))
    assert reached == routes
