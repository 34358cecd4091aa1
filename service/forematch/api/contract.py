"""Describes the routes for OpenAPI: bodies, examples, and every problem that each can answer with."""

from collections import defaultdict
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, TypeAdapter

from forematch.api import examples, inputs, ride_inputs
from forematch.api.event_shapes import Event
from forematch.problems import KINDS, Problem

_SCHEMAS = "#/components/schemas/"
_BODIES = (
    inputs.NewSession,
    inputs.NewRequest,
    inputs.Batch,
    inputs.ServerUpdate,
    inputs.FleetUpdate,
    inputs.Release,
    inputs.NewQuote,
    inputs.Positions,
    inputs.ClockSetting,
    inputs.SessionChange,
    ride_inputs.NewRide,
    ride_inputs.RideChange,
    ride_inputs.DriverStep,
    ride_inputs.DropoffStep,
)

GUARDED = ("unauthorized", "forbidden_host", "forbidden_origin", "read_only_key", "internal_error")
STORED = (*GUARDED, "invalid_input", "store_unavailable")
ON_SESSION = (*STORED, "not_found", "session_not_found", "session_not_ready", "unsupported_format")
WRITING = ("overloaded", "store_full", "not_replicated")
SOLVING = ("overloaded", "solve_timeout", "solver_failed")
_READING_HEAD = ("headers_timeout", "headers_too_large")
_READING_BODY = (
    "malformed_json",
    "malformed_gzip",
    "body_timeout",
    "body_too_large",
    "unsupported_media_type",
    "unsupported_encoding",
    "limit_exceeded",
)


def describe(
    answers: dict[int, tuple[str, type[BaseModel] | None]], *problems: str, body: type | None = None
) -> dict[str, Any]:
    """Arguments for a route's decorator. The first answer is the usual one."""
    responses: dict[int, dict[str, Any]] = {}
    for status, (meaning, model) in answers.items():
        responses[status] = {"description": meaning}
        if model:
            responses[status]["model"] = model

    by_status = defaultdict(list)
    for code in dict.fromkeys(problems + _READING_HEAD + (_READING_BODY if body else ())):
        by_status[KINDS[code].status].append(code)
    for status, codes in sorted(by_status.items()):
        content = {
            "schema": {"$ref": f"{_SCHEMAS}Problem"},
            "examples": {code: {"$ref": f"#/components/examples/{code}"} for code in codes},
        }
        meaning = ", ".join(f"`{code}`" for code in codes)
        responses[status] = {"description": meaning, "content": {"application/problem+json": content}}
        if status in (429, 503):
            responses[status]["headers"] = {"Retry-After": {"schema": {"type": "integer"}}}

    extra: dict[str, Any] = {} if "unauthorized" in problems else {"security": []}
    if body:
        content = {"schema": {"$ref": _SCHEMAS + body.__name__}}
        extra["requestBody"] = {"required": True, "content": {"application/json": content}}
    return {"status_code": next(iter(answers)), "responses": responses, "openapi_extra": extra}


def _complete(operation: dict[str, Any]) -> None:
    """Add what FastAPI would spoil: it drops an example's nulls, and takes any stream for a string."""
    known = {_SCHEMAS + shape.__name__: each for shape, each in (examples.BODIES | examples.ANSWERS).items()}
    for message in (operation.get("requestBody", {}), *operation["responses"].values()):
        for media_type, content in message.get("content", {}).items():
            if media_type == "application/json":
                content["example"] = known[content["schema"]["$ref"]]
            elif media_type == "text/event-stream":
                content["schema"] = {"$ref": _SCHEMAS + Event.__name__}


def _schemas(*shapes: type) -> dict[str, Any]:
    adapters: list[Any] = [(shape, "validation", TypeAdapter(shape)) for shape in shapes]
    _, definitions = TypeAdapter.json_schemas(adapters, ref_template=_SCHEMAS + "{model}")
    return dict(definitions["$defs"])


def document(app: FastAPI) -> dict[str, Any]:
    spec = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        servers=[{"url": ".", "description": "Wherever this document is served, with any proxy's prefix."}],
    )
    spec["security"] = [{"apiKey": []}, {}]  # The empty one makes the key optional.
    for operations in spec["paths"].values():
        for operation in operations.values():
            _complete(operation)
    components = spec["components"]
    schemas = _schemas(Event) | components["schemas"] | _schemas(*_BODIES)
    components["schemas"] = dict(sorted(schemas.items()))
    components["examples"] = {
        code: {"value": Problem(code, kind.title + ".", examples.MEMBERS.get(code)).document()}
        for code, kind in KINDS.items()
    }
    components["securitySchemes"] = {
        "apiKey": {"type": "http", "scheme": "bearer", "description": "Needed if FOREMATCH_API_KEYS is set."}
    }
    return spec
