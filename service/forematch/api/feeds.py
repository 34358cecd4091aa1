"""Reads a tracker's feed, in which a bad item or an unknown field must not spoil the rest."""

from collections.abc import Sequence
from typing import Annotated, NotRequired

from pydantic import Field, GetPydanticSchema, StringConstraints, TypeAdapter, with_config
from pydantic_core import core_schema
from typing_extensions import TypedDict

from forematch.api.fields import LATEST_TIME, STRICT, Coordinates, Id, LatLon, Time
from forematch.api.inputs import MOST_IN_UPDATE, Position
from forematch.api.parsing import parse_items
from forematch.settings import Settings

# A union with `Any` would do the same, but would first build each bad item in Python, however large.
_NONE_IF_INVALID = GetPydanticSchema(
    lambda shape, schema_of: core_schema.with_default_schema(
        schema_of(shape), default=None, on_error="default"
    )
)

_FIRST_THAT_FITS = Field(union_mode="left_to_right")
_LONGEST_USUAL_ID = 64  # Characters. A UUID has 36.

# `Id` and `Time` run Python code for each value. These take the usual values without any, and leave every
# other value for `Id` or `Time` to judge.
_UsualId = Annotated[str, StringConstraints(max_length=_LONGEST_USUAL_ID, pattern=r"[^.]")]
_UsualTime = Annotated[float, Field(ge=0, le=LATEST_TIME)]


@with_config(STRICT)
class _Report(TypedDict):
    """Accepts just what `Position` does, but faster, since a feed's answer need not say what was wrong."""

    id: Annotated[_UsualId | Id, _FIRST_THAT_FITS]
    location: Annotated[LatLon | Coordinates, _FIRST_THAT_FITS]
    reported_at: NotRequired[Annotated[_UsualTime | Time, _FIRST_THAT_FITS] | None]


@with_config(STRICT)
class _Feed(TypedDict):
    """The body of a feed as it is parsed, with None for each bad report."""

    positions: Annotated[list[Annotated[_Report | None, _NONE_IF_INVALID]], Field(max_length=MOST_IN_UPDATE)]


_FEED = TypeAdapter(_Feed)


def parse_feed(body: bytes, settings: Settings) -> Sequence[Position | None]:
    """None stands for each item that is not a position."""
    return parse_items(_FEED, body, settings, extra="ignore")["positions"]
