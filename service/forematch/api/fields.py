"""The fields that the API's bodies are made of."""

import re
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Annotated, Any
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    AliasChoices,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainValidator,
    StringConstraints,
    Tag,
    WithJsonSchema,
    with_config,
)
from pydantic_core import PydanticCustomError
from typing_extensions import TypedDict

from forematch.dispatch.sessions.catalogue import LONGEST_ID
from forematch.store.records import MAX_DIMENSION

STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
LARGEST_COORDINATE = 1e150  # Squares of larger numbers overflow.
LATEST_TIME = 32_503_680_000  # The year 3000. A time in milliseconds is far beyond it.
LONGEST_INTEGER_BITS = 1024  # Far past the longest id. Writing out a longer integer is slow.
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:[0-5]\d)", re.ASCII)


def _integer_as_text(value: Any) -> Any:
    return str(value) if type(value) is int and value.bit_length() <= LONGEST_INTEGER_BITS else value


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


def _unix_seconds(value: Any) -> float:
    if type(value) is str and _RFC_3339.fullmatch(text := value.upper()):
        leap = text[17:19] == "60"
        with suppress(ValueError):
            value = datetime.fromisoformat(f"{text[:17]}59{text[19:]}" if leap else text).timestamp() + leap
    if type(value) not in (int, float):
        detail = "A time is RFC 3339 with an offset, such as 2026-01-05T08:00:00Z, or Unix seconds"
        raise PydanticCustomError("time", detail)
    if not 0 <= value <= LATEST_TIME:
        raise PydanticCustomError(
            "time", "A time lies between the years 1970 and 3000. Is it in milliseconds?"
        )
    return float(value)


Time = Annotated[
    float,
    PlainValidator(_unix_seconds),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "string", "format": "date-time"},
                {"type": "number", "minimum": 0, "maximum": LATEST_TIME},
            ],
            "description": "RFC 3339 with an offset, or Unix seconds.",
        }
    ),
]

_zone_names = cache(available_timezones)


def _known_zone(name: str) -> str:
    if name not in _zone_names() or name == "localtime":
        raise PydanticCustomError("time_zone", "This is no IANA time zone, such as America/New_York")
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]

LATITUDES, LONGITUDES = ("lat", "latitude"), ("lon", "lng", "longitude")


def _with_other_names(schema: dict[str, Any]) -> None:
    known = schema["properties"]
    schema["properties"] = {name: known[names[0]] for names in (LATITUDES, LONGITUDES) for name in names}
    schema["allOf"] = [
        {"oneOf": [{"required": [name], "properties": {name: {}}} for name in names]}
        for names in (LATITUDES, LONGITUDES)
    ]
    del schema["required"]


@with_config(STRICT | ConfigDict(json_schema_extra=_with_other_names))
class LatLon(TypedDict):
    """A place on the Earth, in degrees. Distances are great-circle metres. Answers say `lat` and `lon`."""

    lat: Annotated[float, Field(ge=-90, le=90, validation_alias=AliasChoices(*LATITUDES))]
    lon: Annotated[float, Field(ge=-180, le=180, validation_alias=AliasChoices(*LONGITUDES))]


Coordinates = Annotated[
    list[Annotated[float, Field(ge=-LARGEST_COORDINATE, le=LARGEST_COORDINATE)]],
    Field(
        min_length=1, max_length=MAX_DIMENSION, description="A point in Euclidean space, in your own units."
    ),
]

# pydantic puts a union's tag into the paths of its errors; parsing.py takes these out again.
UNION_TAGS = {dict: "<lat-lon>", list: "<coordinates>", None: "<timed>"}
_NO_LOCATION: dict[str, Any] = {
    "custom_error_type": "location_type",
    "custom_error_message": 'A location is {"lat": ..., "lon": ...} or a list of coordinates',
}
_OnEarth = Annotated[LatLon, Tag(UNION_TAGS[dict])]
_InSpace = Annotated[Coordinates, Tag(UNION_TAGS[list])]

Location = Annotated[
    _OnEarth | _InSpace, Discriminator(lambda value: UNION_TAGS.get(type(value)), **_NO_LOCATION)
]


@with_config(STRICT)
class TimedSample(TypedDict):
    """A past request and when it came."""

    location: Location
    time: Time


def _kind_of_sample(value: Any) -> str | None:
    is_timed = type(value) is dict and ("location" in value or "time" in value)
    return UNION_TAGS.get(None if is_timed else type(value))


Sample = Annotated[
    _OnEarth | _InSpace | Annotated[TimedSample, Tag(UNION_TAGS[None])],
    Discriminator(_kind_of_sample, **_NO_LOCATION),
]
