"""Reads a tracker's feed, in which a bad item or an unknown field must not spoil the rest."""

from typing import Annotated

from pydantic import Field, GetPydanticSchema, TypeAdapter, with_config
from pydantic_core import core_schema
from typing_extensions import TypedDict

from forematch.api.fields import STRICT
from forematch.api.inputs import MOST_IN_UPDATE, Position
from forematch.api.parsing import parse_items
from forematch.settings import Settings

# A union with `Any` would do the same, but would first build each bad item in Python, however large.
_NONE_IF_INVALID = GetPydanticSchema(
    lambda shape, schema_of: core_schema.with_default_schema(
        schema_of(shape), default=None, on_error="default"
    )
)


@with_config(STRICT)
class _Feed(TypedDict):
    """The body of a feed as it is parsed, with None for each bad report."""

    positions: Annotated[list[Annotated[Position | None, _NONE_IF_INVALID]], Field(max_length=MOST_IN_UPDATE)]


_FEED = TypeAdapter(_Feed)


def parse_feed(body: bytes, settings: Settings) -> list[Position | None]:
    """None stands for each item that is not a position."""
    return parse_items(_FEED, body, settings, extra="ignore")["positions"]
