"""The fields that the API's bodies are made of."""

from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StringConstraints,
    Tag,
    WithJsonSchema,
    with_config,
)
from pydantic_core import PydanticCustomError
from typing_extensions import TypedDict

from forematch.dispatch.sessions import LONGEST_ID
from forematch.store.records import MAX_DIMENSION

STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
LARGEST_COORDINATE = 1e150  # Squares of larger numbers overflow.


def _integer_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _addressable(value: str) -> str:
    if value in (".", ".."):
        raise PydanticCustomError("dot_segment", "An id cannot be '.' or '..', which no URL can name")
    return value


Id = Annotated[
    str,
    StringConstraints(min_length=1, max_length=LONGEST_ID),
    BeforeValidator(_integer_as_text),
    AfterValidator(_addressable),
    WithJsonSchema(
        {
            "anyOf": [{"type": "string", "minLength": 1, "maxLength": LONGEST_ID}, {"type": "integer"}],
            "description": "Any text but '.' and '..'. An integer is taken as its decimal text.",
        }
    ),
]

Tags = Annotated[
    list[Annotated[str, StringConstraints(min_length=1, max_length=64, pattern=r"^[^\n]*$")]],
    Field(fail_fast=True),
]


@with_config(STRICT)
class LatLon(TypedDict):
    """A place on the Earth, in degrees. Distances are great-circle metres."""

    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]


Coordinates = Annotated[
    list[Annotated[float, Field(ge=-LARGEST_COORDINATE, le=LARGEST_COORDINATE)]],
    Field(
        min_length=1, max_length=MAX_DIMENSION, description="A point in Euclidean space, in your own units."
    ),
]

# pydantic puts a union's tag into the paths of its errors; parsing.py takes these out again.
UNION_TAGS = {dict: "<lat-lon>", list: "<coordinates>"}

Location = Annotated[
    Annotated[LatLon, Tag(UNION_TAGS[dict])] | Annotated[Coordinates, Tag(UNION_TAGS[list])],
    Discriminator(
        lambda value: UNION_TAGS.get(type(value)),
        custom_error_type="location_type",
        custom_error_message='A location is {"lat": ..., "lon": ...} or a list of coordinates',
    ),
]
