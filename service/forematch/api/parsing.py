"""Validates JSON bodies, and words pydantic's errors as problems that point at the field."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any, Literal, TypeVar

from pydantic import TypeAdapter, ValidationError

from forematch.api.bulk import too_deep
from forematch.api.compression import GZIP_MAGIC
from forematch.api.fields import LATITUDES, LONGITUDES, UNION_TAGS
from forematch.api.inputs import NewSession
from forematch.api.mending import mend
from forematch.api.structure import depth_of
from forematch.dispatch.sessions.specs import Spec, make_spec
from forematch.dispatch.solving.process import Context
from forematch.problems import Problem, invalid
from forematch.settings import Settings

T = TypeVar("T")

MOST_ERRORS_SHOWN = 20
MOST_ERRORS_READ = 50_000
BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_SESSION = TypeAdapter(NewSession)


def _pointer(path: Iterable[int | str]) -> str:
    steps = (str(step)[:200] for step in path if step not in UNION_TAGS.values())
    return "".join("/" + step.replace("~", "~0").replace("/", "~1") for step in steps)


def _detail(error: Mapping[str, Any]) -> str:
    kind, field, limits = error["type"], error["loc"][-1] if error["loc"] else "", error.get("ctx", {})
    if kind in ("greater_than_equal", "less_than_equal"):
        if field in LATITUDES:
            return "Latitude must be between -90 and 90. Are lat and lon swapped?"
        if field in LONGITUDES:
            return "Longitude must be between -180 and 180"
        if isinstance(field, int):
            return f"A coordinate's magnitude must be at most {abs(limits.get('ge') or limits['le']):g}"
    if kind == "extra_forbidden" and field in (*LATITUDES, *LONGITUDES) and UNION_TAGS[dict] in error["loc"]:
        return "This coordinate is given twice, under two names"
    plain = {"extra_forbidden": "Unknown field", "string_pattern_mismatch": "A tag cannot hold a line break"}
    return plain.get(kind, str(error["msg"]).replace(" after validation", ""))


def describe_errors(errors: Iterable[Mapping[str, Any]]) -> Problem:
    shown = islice(errors, MOST_ERRORS_SHOWN)
    listed = [{"pointer": _pointer(error["loc"]), "detail": _detail(error)} for error in shown]
    return invalid(**listed[0]).adding(errors=listed)


def _refusal(error: ValidationError, body: bytes, settings: Settings) -> Problem:
    """No valid body is deep, so only one that has failed is measured. The parser itself stops at 200."""
    if body.startswith(GZIP_MAGIC):
        return invalid("", "The body is gzipped. Send the header Content-Encoding: gzip", "malformed_json")
    if problem := too_deep(depth_of(body), settings):
        return problem
    if error.error_count() > MOST_ERRORS_READ:
        return invalid("", f"The body has {error.error_count():,} unknown or bad fields")
    errors = error.errors(include_url=False, include_input=False)
    if errors[0]["type"] == "json_invalid":
        return invalid("", errors[0]["msg"], "malformed_json")
    return describe_errors(errors)


def parse(schema: TypeAdapter[T], body: bytes, settings: Settings) -> T:
    try:
        return schema.validate_json(body.removeprefix(BYTE_ORDER_MARK))
    except ValidationError as error:
        raise _refusal(error, body, settings) from None


def parse_items(
    schema: TypeAdapter[T], body: bytes, settings: Settings, extra: Literal["ignore"] | None = None
) -> T:
    """`parse` for a body whose items are judged one by one, where an unreadable value spoils only its own."""
    body = body.removeprefix(BYTE_ORDER_MARK)
    try:
        return schema.validate_json(body, extra=extra)
    except ValidationError as error:
        problem = _refusal(error, body, settings)
    if problem.code != "invalid_input" and (mended := mend(body)):
        with suppress(ValidationError):
            return schema.validate_json(mended, extra=extra)
    raise problem


def parse_session(body: bytes, settings: Settings) -> Spec:
    return make_spec(parse(_SESSION, body, settings), settings)


async def parse_large_session(context: Context, body: bytes) -> Spec:
    """`parse_session` as a job for a solver process."""
    return parse_session(body, context.database.settings)
